"""Exception handlers, which turn whatever a route raises into a problem document."""

import json
import logging
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Match, Route
from starlette.types import Scope

from densecast.errors import InputError
from densecast_service.platform.logs import without_keys
from densecast_service.platform.postgres.database import UNAVAILABLE
from densecast_service.platform.problems import Problem, database_unavailable

MEDIA_TYPE = "application/problem+json"
# The key in a request's scope under which its log line finds the problem.
PROBLEM_CODE = "densecast.problem"

_MOST_ERRORS_LISTED = 10
_log = logging.getLogger(__name__)


def install_handlers(app: FastAPI) -> None:
    refusals = (Problem, InputError, RequestValidationError, HTTPException, ClientDisconnect)
    for kind in (*refusals, *UNAVAILABLE, Exception):
        app.add_exception_handler(kind, _answer)


async def _answer(request: Request, error: Exception) -> Response:
    return problem_response(request.scope, _as_problem(request, error))


def problem_response(scope: Scope, problem: Problem) -> Response:
    scope[PROBLEM_CODE] = problem.code
    # The standard encoder escapes text that is not valid Unicode, which a detail may quote.
    body = without_keys(json.dumps(problem.document()))
    return Response(body, problem.status, problem.headers, MEDIA_TYPE)


def _as_problem(request: Request, error: BaseException) -> Problem:
    match error:
        case Problem():
            return error
        case InputError():
            return Problem.from_input(error)
        case RequestValidationError():
            return _invalid_request(error)
        case ClientDisconnect():
            return Problem(400, "incomplete-body", "The connection closed before the body had all arrived.")
        case HTTPException(__cause__=Problem() | InputError() | ClientDisconnect() as cause):
            return _as_problem(request, cause)  # FastAPI wraps whatever is raised while it reads a body.
        case HTTPException():
            return _http_problem(request, error)
    if isinstance(error, UNAVAILABLE):
        _log.warning("Postgres is unavailable: %s", getattr(error, "orig", error))
        return database_unavailable()
    detail = "The service failed on this request. Its log has the cause, under this answer's X-Request-ID."
    return Problem(500, "internal-error", detail)


def _http_problem(request: Request, error: HTTPException) -> Problem:
    path = request.scope["path"]
    if error.status_code == HTTPStatus.NOT_FOUND:
        return Problem(404, "route-not-found", f"Nothing is served at {path}. /docs lists the routes.")
    if error.status_code == HTTPStatus.METHOD_NOT_ALLOWED:
        allowed = ", ".join(_allowed_methods(request))
        detail = f"{path} does not take {request.method}. Use {allowed}."
        return Problem(405, "method-not-allowed", detail, headers={"Allow": allowed})
    code = HTTPStatus(error.status_code).phrase.lower().replace(" ", "-")
    return Problem(error.status_code, code, error.detail, headers=error.headers)


def _allowed_methods(request: Request) -> list[str]:
    routes = [route for route in request.app.routes if isinstance(route, Route)]
    matching = [route for route in routes if route.matches(request.scope)[0] != Match.NONE]
    return sorted({method for route in matching for method in route.methods or ()}) or ["GET"]


def _invalid_request(error: RequestValidationError) -> Problem:
    errors = [_describe(entry) for entry in error.errors()[:_MOST_ERRORS_LISTED]]
    detail = " ".join(f"{entry['field']}: {entry['detail']}." for entry in errors)
    return Problem(422, "invalid-request", detail, errors=errors)


def _describe(entry: Mapping[str, Any]) -> dict[str, str]:
    location, *path = entry["loc"]
    field = ".".join(str(step) for step in path) or location
    detail = entry["msg"].removeprefix("Value error, ").rstrip(".")
    if entry["type"] == "extra_forbidden":
        detail = "There is no such field. Correct or remove it; /docs lists the fields"
    elif entry["type"] == "missing" and not path:
        detail = "Send a JSON object as the body"
    return {"field": field, "detail": detail}
