"""Keys in the OpenAPI document, which gives `/docs` its Authorize button."""

from typing import Any

from densecast_service.access.scopes import Needs

_SCHEME = {
    "type": "http",
    "scheme": "bearer",
    "description": "A key from `densecast keys create`. On loopback none is needed until one is made.",
}


def describe_keys(needs: Needs, document: dict[str, Any]) -> None:
    document["components"]["securitySchemes"] = {"key": _SCHEME}
    for route, operations in document["paths"].items():
        for method, operation in operations.items():
            if (need := needs.of(method.upper(), route)) != "nothing":
                operation["security"] = [{"key": [need]}]
