"""`Idempotency-Key`: a repeated POST gets the outcome of the first, in any process."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from typing import Annotated, Any

from fastapi import Depends, Header, Request
from sqlalchemy import Connection, delete, func, insert, select

from densecast_service.platform.postgres.database import lock_name
from densecast_service.platform.postgres.schema import idempotency_keys
from densecast_service.platform.problems import Problem


@dataclass(frozen=True)
class IdempotentRequest:
    """A request's `Idempotency-Key`, if it has one, and the path and query that it was sent to."""

    key: str | None
    target: str

    def run(
        self, connection: Connection, body: bytes, action: Callable[[], dict[str, Any]]
    ) -> dict[str, Any]:
        """Do `action`, and record its outcome in the same transaction, unless the key has one already."""
        if self.key is None:
            return action()
        digest = hashlib.sha256(self.target.encode() + b"\0")
        digest.update(body)
        fingerprint = digest.hexdigest()
        lock_name(connection, "idempotency", self.key)
        first = connection.execute(select(idempotency_keys).where(idempotency_keys.c.key == self.key)).first()
        if first is None:
            outcome = action()
            columns = {"key": self.key, "fingerprint": fingerprint, "outcome": outcome}
            connection.execute(insert(idempotency_keys), columns)
            return outcome
        if first.fingerprint != fingerprint:
            detail = f"The Idempotency-Key {self.key!r} was used for another request. Give each its own key."
            raise Problem(422, "idempotency-key-reused", detail)
        return dict(first.outcome)


async def _read_key(
    request: Request,
    idempotency_key: Annotated[
        str | None, Header(min_length=1, max_length=255, description="Makes repeating this request harmless.")
    ] = None,
) -> IdempotentRequest:
    return IdempotentRequest(
        idempotency_key, repr((request.scope["path"], sorted(request.query_params.multi_items())))
    )


Idempotent = Annotated[IdempotentRequest, Depends(_read_key)]


def expire_keys(connection: Connection, age: timedelta) -> None:
    connection.execute(delete(idempotency_keys).where(idempotency_keys.c.created_at < func.now() - age))
