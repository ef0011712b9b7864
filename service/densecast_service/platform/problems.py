"""Errors as RFC 9457 problem documents."""

from collections.abc import Mapping
from typing import Any

from densecast.errors import InputError
from densecast.warnings import UNRELIABLE

TYPE_PREFIX = "urn:densecast:problem:"
_STATUSES = {"too-large": 413, UNRELIABLE: 409}


class Problem(Exception):
    """An HTTP error with a stable code. For a fault in the caller's data or arguments, raise `InputError`."""

    def __init__(
        self, status: int, code: str, detail: str, *, headers: Mapping[str, str] | None = None, **members: Any
    ) -> None:
        super().__init__(detail)
        self.status = status
        self.code = code
        self.detail = detail
        self.headers = headers
        self.members = members

    @classmethod
    def from_input(cls, error: InputError) -> "Problem":
        return cls(_STATUSES.get(error.code, 422), error.code, error.message)

    @classmethod
    def from_document(cls, document: Mapping[str, Any], **members: Any) -> "Problem":
        code = document["type"].removeprefix(TYPE_PREFIX)
        return cls(document["status"], code, document["detail"], **members)

    def document(self) -> dict[str, Any]:
        return {
            "type": TYPE_PREFIX + self.code,
            "title": self.code.replace("-", " ").capitalize(),
            "status": self.status,
            "detail": self.detail,
            **self.members,
        }


def database_unavailable() -> Problem:
    detail = "The database is busy or out of reach. Try again shortly."
    return Problem(503, "database-unavailable", detail, headers={"Retry-After": "1"})


def not_found(kind: str, name: str, remedy: str) -> Problem:
    return Problem(404, f"{kind}-not-found", f"There is no {kind} {name!r}. {remedy}")
