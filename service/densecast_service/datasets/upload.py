"""A table's bytes, from the body of a request or from a form."""

from typing import Annotated, Any

from fastapi import Depends, Request
from pydantic import BaseModel, Field
from starlette.datastructures import UploadFile

from densecast.errors import InputError
from densecast.tables import Kind, ReturnType, Table, Unit, read_table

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


class TableOptions(BaseModel):
    kind: Kind | None = Field(None, description="Unless told, taken from the values.")
    unit: Unit | None = Field(None, description="The unit of returns. Only money amounts need it.")
    returns: ReturnType = Field("log", description="How prices become returns.")

    def read(self, content: bytes) -> Table:
        return read_table(content, kind=self.kind, unit=self.unit, returns=self.returns)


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
