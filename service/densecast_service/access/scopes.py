"""The scope that each route requires of a key. A route that is not named here needs a write key."""

from typing import Any, Literal

RequiredScope = Literal["nothing", "read", "write"]

# They hold no data, and a browser or a probe cannot send a key to them.
_PUBLIC = (
    "/healthz",
    "/readyz",
    "/docs",
    "/docs/oauth2-redirect",
    "/openapi.json",
    "/static-offline-docs",
)

# They store nothing and queue nothing. The one-call route is not among them: it stores a table for a while,
# and its fits take the workers from the models.
_READS = {
    "GET": (
        "/metrics",
        "/v1/presets",
        "/v1/datasets",
        "/v1/datasets/{name}",
        "/v1/datasets/{name}/observations",
        "/v1/datasets/{name}/corrections",
        "/v1/models",
        "/v1/models/{name}",
        "/v1/models/{name}/fits",
        "/v1/models/{name}/fits/{version}",
        "/v1/models/{name}/forecast",
        "/v1/models/{name}/pit",
        "/v1/models/{name}/history",
        "/v1/models/{name}/diagnostics",
        "/v1/models/{name}/news-impact",
        "/v1/models/{name}/hedge",
        "/v1/backtests",
        "/v1/backtests/{id}",
        "/v1/backtests/{id}/series",
        "/v1/backtests/{id}/report",
        "/v1/jobs/{id}",
    ),
    "POST": (
        "/v1/models/{name}/forecast",
        "/v1/evaluations",
        "/v1/models/{name}/record",
        "/v1/models/{name}/risk",
        "/v1/models/{name}/density",
        "/v1/models/{name}/joint",
        "/v1/models/{name}/pit",
        "/v1/models/{name}/scenarios",
        "/v1/models/{name}/hedge",
        "/v1/models/{name}/stress",
    ),
}
_SCHEME = {
    "type": "http",
    "scheme": "bearer",
    "description": "A key from `densecast keys create`. On loopback none is needed until one is made.",
}


class RouteScopes:
    """The required scope by method and route template. `pages` are more templates that anyone may load."""

    def __init__(self, pages: list[str]) -> None:
        self._declared: dict[tuple[str, str], RequiredScope] = {
            **{(method, route): "read" for method, routes in _READS.items() for route in routes},
            **{(method, route): "nothing" for method in ("GET", "HEAD") for route in (*_PUBLIC, *pages)},
        }

    def of(self, method: str, route: str | None) -> RequiredScope:
        """With no route the answer is a 404 or a 405, which any key may have."""
        return "read" if route is None else self._declared.get((method, route), "write")

    def writes(self, method: str, route: str | None) -> bool:
        return self.of(method, route) == "write"


def describe_keys(scopes: RouteScopes, document: dict[str, Any]) -> None:
    """Add each route's scope to the OpenAPI document, which gives `/docs` its Authorize button."""
    document["components"]["securitySchemes"] = {"key": _SCHEME}
    for route, operations in document["paths"].items():
        for method, operation in operations.items():
            if (required := scopes.of(method.upper(), route)) != "nothing":
                operation["security"] = [{"key": [required]}]
