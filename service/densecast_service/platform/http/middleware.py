"""The API's one middleware: request ids, authentication, metrics and the access log.

Every cached read pays for it, so it is plain ASGI and does as little as it can for a request that succeeds.
"""

import logging
import random
import re
import time
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence

from starlette.routing import BaseRoute, Mount, Route
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from densecast_service.platform.http.handlers import PROBLEM_CODE, problem_response
from densecast_service.platform.logs import request_id
from densecast_service.platform.problems import Problem

# Keys in a request's scope.
KEY_ID = "densecast.key_id"
WITHOUT_DATABASE = "densecast.without_database"

Headers = Mapping[bytes, bytes]
Admit = Callable[[Scope, str | None, Headers], Awaitable[None]]
# Takes the method, the route, the status, the seconds and the answer's `X-Cache`.
Observe = Callable[[str, str | None, int, float, bytes | None], None]

_METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS")
_SANE_ID = re.compile(rb"[A-Za-z0-9._:/+=-]{1,128}")
_LONGEST_LOGGED_PATH = 300

_log = logging.getLogger(__name__)


class RouteTable:
    """Finds the route that the router will take, in one match: its own patterns, in its own order."""

    def __init__(self, routes: Iterable[BaseRoute]) -> None:
        by_method: dict[str, list[Route | Mount]] = {method: [] for method in _METHODS}
        for route in routes:
            # Any other kind would be served without the check of its scope.
            assert isinstance(route, Route | Mount), route
            for method in getattr(route, "methods", None) or _METHODS:
                by_method[method].append(route)
        self._tables = {method: (_any_of(found), found) for method, found in by_method.items() if found}

    def template(self, method: str, path: str) -> str | None:
        if method not in self._tables:
            return None
        pattern, routes = self._tables[method]
        match = pattern.match(path)
        return routes[match.lastindex - 1].path if match and match.lastindex else None


def _any_of(routes: Sequence[Route | Mount]) -> re.Pattern[str]:
    """Its group number n matches for route number n."""
    patterns = (re.sub(r"\(\?P<\w+>|(?<!\\)\((?!\?)", "(?:", route.path_regex.pattern) for route in routes)
    return re.compile("|".join(f"{pattern}()" for pattern in patterns))


class RequestMiddleware:
    """ASGI middleware that gives each request an id, has it admitted, and times and logs it."""

    def __init__(
        self,
        app: ASGIApp,
        routes: RouteTable,
        admit: Admit,
        observe: Observe,
        changes: Callable[[str, str | None], bool],
    ) -> None:
        """`changes` tells by method and route whether a request writes."""
        self._app = app
        self._routes = routes
        self._admit = admit
        self._observe = observe
        self._changes = changes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started, method, headers = time.perf_counter(), scope["method"], dict(scope["headers"])
        route = self._routes.template(method, scope["path"])
        name = headers.get(b"x-request-id")
        if name is None or not _SANE_ID.fullmatch(name):
            name = b"%016x" % random.getrandbits(64)
        naming = request_id.set(name)
        status, answered, failure = 500, {}, None

        def send_named(message: Message) -> Awaitable[None]:
            nonlocal status, answered
            if message["type"] == "http.response.start":
                status, answered = message["status"], dict(message["headers"])
                message["headers"] = [*message["headers"], (b"x-request-id", name)]
            return send(message)

        try:
            try:
                await self._admit(scope, route, headers)
            except Problem as refusal:
                await problem_response(scope, refusal)(scope, receive, send_named)
            else:
                await self._app(scope, receive, send_named)
        except Exception as error:
            # The application has answered 500. The server would log the cause again, without the id.
            failure = error
        finally:
            seconds = time.perf_counter() - started
            self._observe(method if route else "other", route, status, seconds, answered.get(b"x-cache"))
            level = self._level(method, route, status, failure)
            if _log.isEnabledFor(level):
                facts = _facts(scope, route, status, seconds, answered)
                _log.log(level, "Request", extra=facts, exc_info=failure)
            request_id.reset(naming)

    def _level(self, method: str, route: str | None, status: int, failure: Exception | None) -> int:
        if failure is not None:
            return logging.ERROR
        if status < 400:
            # A line for each read would cost as much as half a cached one.
            return logging.INFO if method != "GET" and self._changes(method, route) else logging.DEBUG
        if status == 503 and route == "/readyz":
            return logging.DEBUG  # It is the answer that a probe asked for.
        return logging.INFO if status < 500 else logging.WARNING


def _facts(
    scope: Scope, route: str | None, status: int, seconds: float, answered: Headers
) -> dict[str, object]:
    """Never the query, the body or a header of the request, which hold callers' data and secrets."""
    job = re.fullmatch(rb"/v1/jobs/(\w+)", answered.get(b"location", b""))
    facts = {
        "method": scope["method"],
        "path": scope["path"][:_LONGEST_LOGGED_PATH],
        "route": route,
        "status": status,
        "seconds": round(seconds, 6),
        "problem": scope.get(PROBLEM_CODE),
        "job_id": job and job[1].decode(),
        "key_id": scope.get(KEY_ID),
        "client": (scope["client"] or [None])[0],
    }
    return {name: value for name, value in facts.items() if value is not None}
