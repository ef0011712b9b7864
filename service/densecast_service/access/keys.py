"""Keys in Postgres. A key is `dc_`, its id, `_` and its secret; only the id and a digest are stored."""

import hashlib
import re
import secrets
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Literal, Self

from sqlalchemy import Connection, delete, exists, func, insert, select, update

from densecast.errors import InputError
from densecast_service.platform.postgres.database import AnyRow, row_fields
from densecast_service.platform.postgres.schema import api_keys

KeyScope = Literal["read", "write"]

KEY = re.compile(r"dc_(?P<id>[0-9a-f]{12})_[0-9a-f]{48}")

_LONGEST_NAME = 100
_PUBLIC = api_keys.c["id", "name", "scope", "created_at", "revoked_at"]


@dataclass(frozen=True)
class StoredKey:
    """A row of `api_keys` without its digest."""

    id: str
    name: str | None
    scope: KeyScope
    created_at: datetime
    revoked_at: datetime | None

    @classmethod
    def of(cls, row: AnyRow) -> Self:
        return cls(**row_fields(cls, row))


def digest(key: bytes) -> str:
    """A secret of 192 random bits cannot be guessed, so it needs neither a salt nor a slow hash."""
    return hashlib.sha256(key).hexdigest()


def check_name(name: str | None) -> None:
    if name is not None and not (name.strip() and name.isprintable() and len(name) <= _LONGEST_NAME):
        raise InputError("bad-name", f"A key's name takes 1 to {_LONGEST_NAME} printable characters.")


def create_key(connection: Connection, scope: KeyScope, name: str | None = None) -> tuple[str, str]:
    """The new key's id, and the key."""
    key_id = secrets.token_hex(6)
    key = f"dc_{key_id}_{secrets.token_hex(24)}"
    row = {"id": key_id, "name": name, "scope": scope, "digest": digest(key.encode())}
    connection.execute(insert(api_keys), row)
    return key_id, key


def list_keys(connection: Connection) -> list[dict[str, Any]]:
    return [_describe(key) for key in _read_keys(connection)]


def revoke_key(connection: Connection, which: str) -> dict[str, Any]:
    """`which` is a key's id, the key itself, or a name that one key in use has. Repeating it is harmless."""
    keys = _read_keys(connection)
    wanted = whole["id"] if (whole := KEY.fullmatch(which.strip())) else which
    named = [key for key in keys if key.name == which]
    found = [key for key in keys if key.id == wanted] or [key for key in named if not key.revoked_at]
    # No message repeats `which`, for it may be a mistyped key.
    if len(found) > 1:
        ids = ", ".join(key.id for key in found)
        raise InputError("ambiguous-key", f"Several keys have that name. Give one of their ids: {ids}.")
    if not (found or named):
        raise InputError("key-not-found", "No key has that id or name. `densecast keys list` shows them.")
    revoked = update(api_keys).values(revoked_at=func.coalesce(api_keys.c.revoked_at, func.now()))
    this = api_keys.c.id == (found or named)[-1].id
    return _describe(StoredKey.of(connection.execute(revoked.where(this).returning(*_PUBLIC)).one()))


def erase_key(connection: Connection, key_id: str) -> None:
    """For a key that was lent for a moment. Unlike a revoked one, it does not keep the service closed."""
    connection.execute(delete(api_keys).where(api_keys.c.id == key_id))


def has_keys(connection: Connection) -> bool:
    """Whether one was ever made."""
    return bool(connection.scalar(select(exists(select(api_keys.c.id)))))


def _read_keys(connection: Connection) -> list[StoredKey]:
    return [StoredKey.of(row) for row in connection.execute(select(*_PUBLIC).order_by(api_keys.c.created_at))]


def _describe(key: StoredKey) -> dict[str, Any]:
    times = {"created_at": key.created_at, "revoked_at": key.revoked_at}
    texts = {name: time and f"{time.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}" for name, time in times.items()}
    return {"id": key.id, "name": key.name, "scope": key.scope, **texts}
