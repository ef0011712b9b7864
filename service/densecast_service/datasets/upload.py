"""A table's bytes, from the body of a request or from a form."""

import io
from collections.abc import AsyncIterator
from typing import Annotated, Any

from fastapi import Depends, Request
from pydantic import AfterValidator, BaseModel, Field
from starlette.concurrency import run_in_threadpool

from densecast.errors import InputError
from densecast.tables import Limits, Table
from densecast.tables.options import HINTS, MEANINGS, Option
from densecast_service.datasets.forms import file_of_form, is_form
from densecast_service.datasets.parsing import SMALL_BYTES, parse_table, too_many_uploads
from densecast_service.platform.backend import UseBackend
from densecast_service.platform.http.derived_fields import with_fields
from densecast_service.platform.options import parse_reader_options
from densecast_service.platform.settings import Settings

# One API process holds at most so many times the largest body.
_BODIES_AT_ONCE = 4

_CSV = "date,USD,GBP\n2026-01-02,1.1721,0.8719\n2026-01-05,1.1664,0.8676\n"
_FILE = {"type": "string", "format": "binary"}
_JSON_TABLE = {
    "type": "object",
    "required": ["values"],
    "properties": {
        "dates": {"type": "array", "items": {"type": "string"}},
        "assets": {"type": "array", "items": {"type": "string"}},
        "values": {"type": "array", "items": {"type": "array", "items": {"type": ["number", "null"]}}},
    },
}
TABLE_BODY: dict[str, Any] = {
    "requestBody": {
        "required": True,
        "description": "A table, one row a date and one column an asset. It is recognised by its content.",
        "content": {
            "multipart/form-data": {"schema": {"type": "object", "properties": {"file": _FILE}}},
            "text/csv": {"schema": {"type": "string"}, "example": _CSV},
            "application/json": {
                "schema": _JSON_TABLE,
                "example": {"dates": ["2026-01-05"], "assets": ["USD", "GBP"], "values": [[1.1664, 0.8676]]},
            },
        },
    }
}


def query_type(option: Option) -> Any:
    """An option's type in a query, widened to any text that it parses."""
    if (parse := option.parse) is None:
        return option.value_type

    def checked(text: str) -> str:
        try:
            parse(text)
        except InputError as error:
            raise ValueError(str(error).removesuffix(".")) from None
        return text

    return Annotated[option.value_type | str, AfterValidator(checked)]


def _query_field(option: Option) -> tuple[Any, Any]:
    bounds: dict[str, Any] = {}
    if option.value_type is int:
        bounds = {"ge": option.minimum, "lt": 2**31}
    elif option.value_type is float:
        bounds = {"allow_inf_nan": False}
    kind = query_type(option) if option.parse else option.text_type
    return kind, Field(option.default, description=option.description, **bounds)


@with_fields({name: _query_field(option) for name, option in HINTS.items()})
class FileOptions(BaseModel):
    """The reader's hints as query parameters: what settles a doubt about a file, or overrides a guess."""

    def read_as(self, content: bytes, settings: Settings, **meaning: Any) -> Table:
        hints = parse_reader_options(self.model_dump(include=set(HINTS)))
        limits = Limits(settings.max_body_bytes, settings.max_rows, settings.max_assets, settings.max_cells)
        return parse_table(content, limits, **meaning, **hints)


@with_fields({name: _query_field(option) for name, option in MEANINGS.items()})
class TableOptions(FileOptions):
    """All the reader's options as query parameters, for a table that continues no other."""

    def read(self, content: bytes, settings: Settings) -> Table:
        return self.read_as(content, settings, **self.model_dump(include=set(MEANINGS)))


class _Uploads:
    """Counts bytes as they arrive, so that a slow sender holds no more room than it has filled."""

    def __init__(self) -> None:
        self._held = 0

    async def receive(self, request: Request, backend: UseBackend) -> AsyncIterator[bytes]:
        room, size = _BODIES_AT_ONCE * backend.settings.max_body_bytes, 0
        try:
            with io.BytesIO() as file:  # it grows in place, where a join would copy all at once
                async for piece in request.stream():
                    size += file.write(piece)
                    self._held += len(piece)
                    if self._held > room and size > SMALL_BYTES:
                        raise too_many_uploads()
                content = file.getvalue()
            if is_form(content, content_type := request.headers.get("content-type", "")):
                content = await run_in_threadpool(file_of_form, content, content_type)
            yield content
        finally:
            self._held -= size


Upload = Annotated[bytes, Depends(_Uploads().receive, scope="function")]
