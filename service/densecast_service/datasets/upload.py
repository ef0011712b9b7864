"""A table's bytes, from the body of a request or from a form."""

from typing import Annotated, Any

from fastapi import Depends, Request
from pydantic import BaseModel, Field
from starlette.datastructures import UploadFile

from densecast.errors import InputError
from densecast.tables import DateOrder, DecimalMark, Kind, Limits, ReturnType, Table, Unit, read_table
from densecast_service.platform.options import parse_assets
from densecast_service.platform.settings import Settings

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
        return read_table(content, limits=limits, **meaning, **hints)


class TableOptions(FileOptions):
    kind: Kind | None = Field(None, description="Unless told, taken from the values.")
    unit: Unit | None = Field(None, description="The unit of returns. Only money amounts need it.")
    returns: ReturnType = Field("log", description="How prices become returns.")

    def read(self, content: bytes, settings: Settings) -> Table:
        return self.read_as(content, settings, kind=self.kind, unit=self.unit, returns=self.returns)


async def _upload(request: Request) -> bytes:
    body = await request.body()
    labelled_as_form = request.headers.get("content-type", "").lower().startswith("multipart/form-data")
    if not (labelled_as_form and body.lstrip().startswith(b"--")):
        return body
    async with request.form() as form:
        parts = form.multi_items()
        if len(parts) != 1:
            names = ", ".join(repr(name) for name, _ in parts) or "none"
            raise InputError(
                "bad-form",
                f"A form must hold one file and nothing else, but its parts are: {names}. "
                "Give options in the query, as in ?kind=prices.",
            )
        [(_, part)] = parts
        return await part.read() if isinstance(part, UploadFile) else part.encode()


Upload = Annotated[bytes, Depends(_upload)]
