"""Cursor (keyset) pagination of lists, newest first."""

from collections.abc import Callable
from typing import Annotated, Any

from fastapi import Query
from pydantic import BaseModel, Field
from sqlalchemy import BigInteger, ColumnElement, Connection, Select, literal

from densecast_service.platform.postgres.database import AnyRow


class PageRequest(BaseModel):
    """The query of a list: how many items to send, and after which."""

    limit: int = Field(100, ge=1, le=1000)
    cursor: int | None = Field(None, ge=0, lt=2**63, description="The last page's `next_cursor`.")


Paging = Annotated[PageRequest, Query()]


def fetch_page(
    connection: Connection,
    query: Select[*tuple[Any, ...]],
    order: ColumnElement[int],
    paging: PageRequest,
    describe: Callable[[AnyRow], dict[str, Any]],
) -> dict[str, Any]:
    """One page of `query` by falling `order`, which must be unique."""
    if paging.cursor is not None:
        query = query.where(order < literal(paging.cursor, BigInteger))
    query = query.add_columns(order.label("cursor")).order_by(order.desc()).limit(paging.limit + 1)
    rows = connection.execute(query).all()
    shown = rows[: paging.limit]
    more = len(rows) > len(shown)
    return {"items": [describe(row) for row in shown], "next_cursor": str(shown[-1].cursor) if more else None}
