"""An edition is one uploaded table and the rows appended to it, stored in binary chunks.

Each write is a new revision. A chunk is never altered, only superseded, so the rows can be read as they
stood at any revision. Writers hold the dataset's lock.
"""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
from sqlalchemy import ColumnElement, Connection, delete, exists, func, insert, or_, select, update

from densecast.tables import Table
from densecast_service.ledger.rows import Layout, Rows
from densecast_service.platform.database import Record
from densecast_service.platform.schema import backtests, chunks, datasets, editions, fits

# Large enough to load a table in few pieces, small enough that reading its tail costs little.
_CHUNK_ROWS = 256


@dataclass(frozen=True)
class Edition:
    id: int
    layout: Layout
    notes: list[str]
    revision: int
    corrected_revision: int
    row_count: int
    first_key: int
    last_key: int
    updated_at: datetime

    @classmethod
    def of(cls, record: Record) -> "Edition":
        fields = {column.name: record._mapping[column] for column in editions.c}
        return cls(**{**fields, "layout": Layout.from_dict(fields["layout"])})


def get_edition(connection: Connection, edition_id: int, revision: int | None = None) -> Edition:
    """An edition, to be read as it stands, or as it stood at `revision`."""
    edition = Edition.of(connection.execute(select(editions).where(editions.c.id == edition_id)).one())
    return edition if revision is None else replace(edition, revision=revision)


def create_edition(connection: Connection, table: Table) -> Edition:
    rows = Rows.of(table)
    statement = insert(editions).values(
        layout=Layout.of(table).to_dict(),
        notes=list(table.notes),
        revision=1,
        corrected_revision=0,
        row_count=len(rows),
        first_key=int(rows.keys[0]),
        last_key=int(rows.keys[-1]),
    )
    edition = Edition.of(connection.execute(statement.returning(editions)).one())
    _add_chunks(connection, edition, rows)
    return edition


def read_rows(
    connection: Connection, edition: Edition, first: int | None = None, last: int | None = None
) -> Rows:
    """The rows whose keys lie from `first` to `last`, both included."""
    first = edition.first_key if first is None else first
    last = edition.last_key if last is None else last
    rows = _read_chunks(connection, edition, _overlapping(edition, first, last))
    return rows[np.searchsorted(rows.keys, first) : np.searchsorted(rows.keys, last, side="right")]


def write_rows(connection: Connection, edition: Edition, rows: Rows) -> Edition:
    """Store rows as the next revision, in place of any that have their keys."""
    first, last = int(rows.keys[0]), int(rows.keys[-1])
    revision = edition.revision + 1
    changes = {"revision": revision, "row_count": edition.row_count + len(rows)}
    if first <= edition.last_key:
        affected = _overlapping(edition, first, last)
        stored = _read_chunks(connection, edition, affected)
        connection.execute(update(chunks).where(affected).values(superseded_revision=revision))
        rows = _overlay(stored, rows)
        changes |= {"corrected_revision": revision, "row_count": edition.row_count + len(rows) - len(stored)}
    changes |= {"first_key": min(first, edition.first_key), "last_key": max(last, edition.last_key)}
    statement = update(editions).where(editions.c.id == edition.id).values(updated_at=func.now(), **changes)
    edition = Edition.of(connection.execute(statement.returning(editions)).one())
    _add_chunks(connection, edition, rows)
    return edition


def drop_unused_editions(connection: Connection) -> None:
    unused = select(editions.c.id).where(
        ~exists().where(datasets.c.edition_id == editions.c.id),
        ~exists().where(fits.c.edition_id == editions.c.id),
        ~exists().where(backtests.c.edition_id == editions.c.id),
    )
    connection.execute(delete(editions).where(editions.c.id.in_(unused.with_for_update(skip_locked=True))))


def _overlapping(edition: Edition, first: int, last: int) -> ColumnElement[bool]:
    return (
        (chunks.c.edition_id == edition.id)
        & (chunks.c.last_key >= first)
        & (chunks.c.first_key <= last)
        & (chunks.c.added_revision <= edition.revision)
        & or_(chunks.c.superseded_revision.is_(None), chunks.c.superseded_revision > edition.revision)
    )


def _read_chunks(connection: Connection, edition: Edition, which: ColumnElement[bool]) -> Rows:
    query = select(chunks.c["keys"], chunks.c.cells).where(which).order_by(chunks.c.last_key)
    return Rows.unpack(connection.execute(query).all(), len(edition.layout.assets))


def _overlay(stored: Rows, rows: Rows) -> Rows:
    both = Rows(np.concatenate([rows.keys, stored.keys]), np.concatenate([rows.values, stored.values]))
    _, first_with_key = np.unique(both.keys, return_index=True)
    return both[first_with_key]


def _add_chunks(connection: Connection, edition: Edition, rows: Rows) -> None:
    for start in range(0, len(rows), _CHUNK_ROWS):
        piece = rows[start : start + _CHUNK_ROWS]
        keys, cells = piece.pack()
        record = {
            "first_key": int(piece.keys[0]),
            "last_key": int(piece.keys[-1]),
            "keys": keys,
            "cells": cells,
        }
        connection.execute(
            insert(chunks), {"edition_id": edition.id, "added_revision": edition.revision, **record}
        )
