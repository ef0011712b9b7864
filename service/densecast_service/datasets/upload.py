"""A table's bytes, from the body of a request or from a form."""

import io
from collections.abc import AsyncIterator
from typing import Annotated, Any

from fastapi import Depends, Request
from pydantic import BaseModel, Field, FiniteFloat
from starlette.concurrency import run_in_threadpool

from densecast.tables import DateOrder, DecimalMark, Kind, Limits, ReturnType, RowOrder, Table, Unit, Weekends
from densecast_service.datasets.forms import file_of_form, is_form
from densecast_service.datasets.parsing import SMALL_BYTES, parse_table, too_many_uploads
from densecast_service.platform.backend import UseBackend
from densecast_service.platform.options import parse_assets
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


class FileOptions(BaseModel):
    """What settles a doubt about a file, or overrides a guess."""

    date_order: DateOrder | None = Field(None, description="What `01/02/03` means.")
    decimal: DecimalMark | None = Field(None, description="The decimal mark: what `1,234` means.")
    row_order: RowOrder | None = Field(None, description="The order of rows that have no dates.")
    gap_code: FiniteFloat | None = Field(None, description="The number that stands for a gap, as in `-99`.")
    weekends: Weekends | None = Field(None, description="`drop` leaves out Saturdays and Sundays.")
    date_column: str | None = Field(None, description="The heading of the dates.")
    asset_column: str | None = Field(None, description="In a long table, the heading of the assets' names.")
    field: str | None = Field(None, description="The field of a quote that holds the values, as in `close`.")
    columns: str | None = Field(None, description="The columns to read, as in `USD,JPY`.")
    first_line: int | None = Field(None, ge=1, lt=2**31, description="Where the header starts.")
    last_line: int | None = Field(None, ge=1, lt=2**31, description="Where the values end.")
    sheet: str | None = Field(None, description="The sheet of a workbook.")
    encoding: str | None = Field(None, description="The text's encoding, as in `cp1250`.")

    def read_as(self, content: bytes, settings: Settings, **meaning: Any) -> Table:
        hints = {
            **self.model_dump(include=set(FileOptions.model_fields)),
            "columns": parse_assets(self.columns),
        }
        limits = Limits(settings.max_body_bytes, settings.max_rows, settings.max_assets, settings.max_cells)
        return parse_table(content, limits, **meaning, **hints)


class TableOptions(FileOptions):
    kind: Kind | None = Field(None, description="Unless told, taken from the values.")
    unit: Unit | None = Field(None, description="The unit of returns. Only money amounts need it.")
    returns: ReturnType = Field(
        "log", description="How prices become returns, or which kind the returns are."
    )

    def read(self, content: bytes, settings: Settings) -> Table:
        return self.read_as(content, settings, kind=self.kind, unit=self.unit, returns=self.returns)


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
