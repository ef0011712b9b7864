"""Strict routing: unknown or repeated query parameters and oversized bodies are refused, never ignored."""

import inspect
from collections.abc import AsyncGenerator, Callable, Coroutine
from typing import Any, cast, get_origin

from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute
from pydantic import BaseModel
from starlette.requests import ClientDisconnect

from densecast_service.platform.callers import CALLER
from densecast_service.platform.http.schemas import PROBLEMS
from densecast_service.platform.options import parse_json
from densecast_service.platform.problems import Problem

# A JSON body is parsed on the event loop. Tables are not, and have a limit of their own.
_MAX_JSON_BYTES = 16 * 2**20

_Handler = Callable[[Request], Coroutine[Any, Any, Response]]


def feature_router(tag: str) -> APIRouter:
    return APIRouter(
        tags=[tag],
        route_class=_StrictRoute,
        responses=PROBLEMS,
        strict_content_type=False,
        generate_unique_id_function=lambda route: route.name,
    )


class _BoundedRequest(Request):
    """A request whose body may hold at most `limit` bytes, and whose JSON is parsed strictly."""

    limit: int

    async def stream(self) -> AsyncGenerator[bytes, None]:
        self._check_size(int(self.headers.get("content-length", 0)))
        size = 0
        async for piece in super().stream():
            size += len(piece)
            self._check_size(size)
            yield piece

    def _check_size(self, size: int) -> None:
        if size > self.limit:
            detail = (
                f"The body is larger than the {self.limit:,} bytes that this route takes. Send less at once."
            )
            raise Problem(413, "too-large", detail)

    async def body(self) -> bytes:
        """Most bodies come in one message, for which a stream would cost more than the parsing."""
        if not hasattr(self, "_body"):
            self._check_size(int(self.headers.get("content-length", 0)))
            pieces, size, more = [], 0, True
            while more:
                message = await self.receive()
                if message["type"] == "http.disconnect":
                    raise ClientDisconnect
                pieces.append(message.get("body", b""))
                size, more = size + len(pieces[-1]), message.get("more_body", False)
                self._check_size(size)
            self._body = b"".join(pieces)
        return self._body

    async def json(self) -> Any:
        return parse_json(await self.body(), "The body")


class _StrictRoute(APIRoute):
    """A route that checks its query's names and its body's size.

    Its endpoint is async, and declares its query as one pydantic model in which all is optional.
    """

    def get_route_handler(self) -> _Handler:
        handle = super().get_route_handler()
        takes_json = self.body_field is not None
        queries = {
            query.name: cast(type[BaseModel], query.field_info.annotation)
            for query in self.dependant.query_params
        }
        repeatable = {
            name: get_origin(field.annotation) is list
            for query in queries.values()
            for name, field in query.model_fields.items()
        }
        handle_without_query = self._with_defaults(queries) if queries else handle

        async def handle_strictly(original: Request) -> Response:
            scope = original.scope
            if takes_json:
                # `curl -d` labels JSON as a form. With no label, the body is read as JSON.
                scope["headers"] = [header for header in scope["headers"] if header[0] != b"content-type"]
            request = _BoundedRequest(scope, original.receive)
            CALLER.set(original.receive)
            settings = request.app.state.backend.settings
            request.limit = _MAX_JSON_BYTES if takes_json else settings.max_body_bytes
            if not scope["query_string"]:
                return await handle_without_query(request)
            _check_query(request, repeatable)
            return await handle(request)

        return handle_strictly

    def _with_defaults(self, queries: dict[str, type[BaseModel]]) -> _Handler:
        """A handler that skips FastAPI's reading of an empty query, which is a third of a cached read."""
        defaults = {name: query() for name, query in queries.items()}

        async def endpoint(**arguments: Any) -> Any:
            return await self.endpoint(**arguments, **defaults)

        whole = inspect.signature(self.endpoint)
        rest = [parameter for name, parameter in whole.parameters.items() if name not in defaults]
        endpoint.__signature__ = whole.replace(parameters=rest)  # type: ignore[attr-defined]
        handle = APIRoute(self.path, endpoint, strict_content_type=False).get_route_handler()
        plain = {parameter.name for parameter in rest} - {"body"} == {"request", "name"}
        return self._directly(defaults, handle) if plain and whole.return_annotation is Response else handle

    def _directly(self, defaults: dict[str, BaseModel], handle: _Handler) -> _Handler:
        """A handler that calls a model's read route itself. Whatever is invalid is left to `handle`."""
        [name_field], body_field = self.dependant.path_params, self.body_field

        async def handle_directly(request: Request) -> Response:
            name, errors = name_field.validate(request.path_params["name"])
            arguments: dict[str, Any] = {"request": request, "name": name, **defaults}
            if body_field is not None and not errors:
                if not await request.body() or (document := await request.json()) is None:
                    return await handle(request)
                arguments["body"], errors = body_field.validate(document)
            return await (handle(request) if errors else self.endpoint(**arguments))

        return handle_directly


def _check_query(request: Request, repeatable: dict[str, bool]) -> None:
    query = request.query_params
    for name in query:
        if name not in repeatable:
            known = ", ".join(repeatable) or "none"
            detail = f"There is no query parameter {name!r}. This route takes: {known}."
            raise Problem(422, "unknown-parameter", detail)
        if not repeatable[name] and len(query.getlist(name)) > 1:
            raise Problem(422, "repeated-parameter", f"The query gives {name!r} more than once. Keep one.")
