"""An edition is one uploaded table and the rows appended to it, stored in binary chunks.

Each write is a new revision. A chunk is never altered, only superseded, so the rows can be read as they
stood at any revision. Writers hold the dataset's lock.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, Connection, delete, exists, func, insert, or_, select, update

from densecast.arrays import Indices
from densecast.tables import Table
from densecast.tables.returns import last_prices
from densecast_service.ledger.rows import KeyedReturns, KeyedRows, Layout
from densecast_service.platform.postgres.database import AnyRow
from densecast_service.platform.postgres.schema import (
    backtests,
    chunks,
    corrections,
    datasets,
    editions,
    fits,
)

# Large enough to load a table in few pieces, small enough that reading its tail costs little.
_CHUNK_ROWS = 256
_FIRST_LOOK = 16  # rows, in which to look for the price before a gap
_KEY_BYTES, _BEYOND = 8, 2**62


@dataclass(frozen=True)
class Edition:
    """A row of `editions`: one uploaded table and the rows appended to it, at one revision."""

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
    def of(cls, row: AnyRow) -> "Edition":
        fields = {column.name: row._mapping[column] for column in editions.c}
        return cls(**{**fields, "layout": Layout.from_dict(fields["layout"])})


def get_edition(connection: Connection, edition_id: int, revision: int | None = None) -> Edition:
    """An edition, to be read as it stands, or as it stood at `revision`."""
    edition = Edition.of(connection.execute(select(editions).where(editions.c.id == edition_id)).one())
    return edition if revision is None else replace(edition, revision=revision)


def create_edition(connection: Connection, table: Table) -> Edition:
    rows = KeyedRows.of(table)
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
) -> KeyedRows:
    """The rows whose keys lie from `first` to `last`, both included."""
    # Not the edition's own first and last: an earlier revision may have had rows beyond them.
    first, last = -_BEYOND if first is None else first, _BEYOND if last is None else last
    rows = _read_chunks(connection, edition, _overlapping(edition, first, last))
    return rows[np.searchsorted(rows.keys, first) : np.searchsorted(rows.keys, last, side="right")]


def read_last_rows(connection: Connection, edition: Edition, last: int, count: int) -> KeyedRows:
    """So many rows up to the key `last`, or all if there are fewer."""
    # The first chunk may straddle `last`, and so hold fewer of them than its length.
    query = select(chunks.c.first_key, func.length(chunks.c["keys"]) // _KEY_BYTES, chunks.c.last_key <= last)
    latest = (
        query.where(_overlapping(edition, -_BEYOND, last)).order_by(chunks.c.last_key.desc()).limit(count)
    )
    first, found = last, 0
    for key, length, whole in connection.execute(latest):
        first, found = (key, found + (length if whole else 1)) if found < count else (first, found)
    return read_rows(connection, edition, first, last)[-count:]


def read_sample(
    connection: Connection,
    edition: Edition,
    assets: Sequence[str],
    gaps: bool,
    first: int,
    last: int | None = None,
    earliest: int | None = None,
) -> KeyedReturns:
    """These assets' returns, from the rows whose keys lie from `first` to `last`.

    With `gaps`, a price that is missing at `first` is taken from the rows before it, back to `earliest`.
    """
    layout, rows = edition.layout, read_rows(connection, edition, first, last)
    if gaps and earliest is not None and layout.kind == "prices" and len(rows):
        columns, count = np.array(layout.columns(assets)), _FIRST_LOOK
        wanted = columns[np.isnan(rows.values[0, columns]) & np.isfinite(rows.values[:, columns]).any(axis=0)]
        while len(wanted):
            before = read_last_rows(connection, edition, first, count)
            before = before[before.keys >= earliest]
            rows.values[0, wanted] = last_prices(before.values[:, wanted])[-1]
            wanted, count = wanted[np.isnan(rows.values[0, wanted]) & (len(before) == count)], 16 * count
    return layout.sample(rows, assets, gaps)


def add_assets(connection: Connection, edition: Edition, layout: Layout) -> Edition:
    """Give the edition a layout with further assets at its end. The stored rows stay as they are."""
    connection.execute(update(editions).where(editions.c.id == edition.id).values(layout=layout.to_dict()))
    return replace(edition, layout=layout)


def write_rows(
    connection: Connection, edition: Edition, rows: KeyedRows, withdrawn: Indices | None = None
) -> Edition:
    """Store rows as the next revision, in place of any that have their keys. Those `withdrawn` go."""
    keys = rows.keys if withdrawn is None else np.union1d(rows.keys, withdrawn)
    first, last = int(keys[0]), int(keys[-1])
    written = replace(edition, revision=edition.revision + 1)
    changes: dict[str, Any] = {
        "revision": written.revision,
        "row_count": edition.row_count + len(rows),
        "last_key": last,
    }
    if first <= edition.last_key:
        affected = _overlapping(edition, first, last)
        stored = _read_chunks(connection, edition, affected)
        connection.execute(update(chunks).where(affected).values(superseded_revision=written.revision))
        span = {"first_key": first, "last_key": min(last, edition.last_key)}
        connection.execute(
            insert(corrections), {"edition_id": edition.id, "revision": written.revision, **span}
        )
        rows = stored[~np.isin(stored.keys, keys)].overlaid(rows)
        remaining = _overlapping(written, -_BEYOND, _BEYOND)
        changes |= {
            "corrected_revision": written.revision,
            "row_count": edition.row_count + len(rows) - len(stored),
            "first_key": select(func.min(chunks.c.first_key)).where(remaining).scalar_subquery(),
            "last_key": select(func.max(chunks.c.last_key)).where(remaining).scalar_subquery(),
        }
    _add_chunks(connection, written, rows)
    statement = update(editions).where(editions.c.id == edition.id).values(updated_at=func.now(), **changes)
    return Edition.of(connection.execute(statement.returning(editions)).one())


def first_corrected_key(connection: Connection, edition: Edition, since: int) -> int | None:
    """The earliest key that a correction after the revision `since` has reached back to."""
    if edition.corrected_revision <= since:
        return None
    later = (corrections.c.edition_id == edition.id) & (corrections.c.revision > since)
    key: int = connection.execute(select(func.min(corrections.c.first_key)).where(later)).scalar_one()
    return key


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


def _read_chunks(connection: Connection, edition: Edition, which: ColumnElement[bool]) -> KeyedRows:
    query = select(chunks.c["keys"], chunks.c.cells).where(which).order_by(chunks.c.last_key)
    return KeyedRows.unpack(connection.execute(query).all(), len(edition.layout.assets))


def _add_chunks(connection: Connection, edition: Edition, rows: KeyedRows) -> None:
    for start in range(0, len(rows), _CHUNK_ROWS):
        piece = rows[start : start + _CHUNK_ROWS]
        keys, cells = piece.pack()
        columns = {
            "first_key": int(piece.keys[0]),
            "last_key": int(piece.keys[-1]),
            "keys": keys,
            "cells": cells,
        }
        connection.execute(
            insert(chunks), {"edition_id": edition.id, "added_revision": edition.revision, **columns}
        )
