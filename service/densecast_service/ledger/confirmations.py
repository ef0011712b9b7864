"""Suspect values that a caller has said are true. Writers hold the dataset's lock."""

import math
from datetime import datetime

import numpy as np
from sqlalchemy import ColumnElement, Connection, func, insert, select, update

from densecast.tables.quality.moves import Moves
from densecast.tables.quality.review import Confirmation
from densecast_service.ledger.catalogue import Dataset
from densecast_service.ledger.editions import read_rows
from densecast_service.platform.postgres.schema import confirmations

# A vendor's adjustment for dividends changes every earlier price, but their moves only by rounding.
_SAME_MOVE = 0.01
_IN_FORCE = confirmations.c.lapsed_at.is_(None)


def confirmed_now(connection: Connection, dataset_id: int) -> set[Confirmation]:
    return _read(connection, dataset_id, _IN_FORCE)


def confirmed_then(
    connection: Connection, dataset_id: int, key: int, fitted_at: datetime
) -> set[Confirmation]:
    """Those in force when the row `key` was the last, under a fit made at that time."""
    in_force = _IN_FORCE | (confirmations.c.lapsed_at > fitted_at)
    return _read(connection, dataset_id, in_force & (confirmations.c.since_key <= key))


def add_confirmation(connection: Connection, dataset: Dataset, confirmed: Confirmation) -> None:
    if confirmed not in confirmed_now(connection, dataset.id):
        asset, key = confirmed
        move = _move_at(_read_moves(connection, dataset), asset, key)
        columns = {"asset": asset, "key": key, "move": move, "since_key": dataset.edition.last_key}
        connection.execute(insert(confirmations), {"dataset_id": dataset.id, **columns})


def lapse_confirmations(connection: Connection, dataset: Dataset, first_key: int | None = None) -> None:
    """End those whose move, in the rows from `first_key` on, is no longer the one that was confirmed."""
    which = (confirmations.c.dataset_id == dataset.id) & _IN_FORCE & confirmations.c.move.is_not(None)
    which &= confirmations.c["key"] >= first_key if first_key is not None else which
    if not (in_force := connection.execute(select(confirmations).where(which)).all()):
        return
    moves = _read_moves(connection, dataset)
    lapsed = [
        each.id
        for each in in_force
        if (move := _move_at(moves, each.asset, each.key)) is None
        or not math.isclose(move, each.move, rel_tol=_SAME_MOVE)
    ]
    connection.execute(
        update(confirmations).where(confirmations.c.id.in_(lapsed)).values(lapsed_at=func.now())
    )


def _read(connection: Connection, dataset_id: int, which: ColumnElement[bool]) -> set[Confirmation]:
    query = select(confirmations.c.asset, confirmations.c["key"])
    return {
        (asset, key)
        for asset, key in connection.execute(query.where(confirmations.c.dataset_id == dataset_id, which))
    }


def _read_moves(connection: Connection, dataset: Dataset) -> Moves:
    return dataset.edition.layout.moves(read_rows(connection, dataset.edition))


def _move_at(moves: Moves, asset: str | None, key: int | None) -> float | None:
    if asset not in moves.assets or not len(rows := np.flatnonzero(moves.keys == key)):
        return None
    move = float(moves.values[rows[0], moves.assets.index(asset)])
    return move if math.isfinite(move) else None
