"""Check rows that are about to be stored against the rows before them."""

import time

import numpy as np
from sqlalchemy import Connection

from densecast.arrays import Indices
from densecast.errors import InputError
from densecast.tables.quality.calendar import DAY, is_weekend, usual_step
from densecast.tables.quality.moves import ROWS_AFTER, ROWS_BEFORE
from densecast.tables.quality.notes import describe_later_rows, find_in_rows, summarise
from densecast.tables.quality.review import is_confirmed
from densecast.wording import listed
from densecast_service.ledger.catalogue import Dataset
from densecast_service.ledger.confirmations import confirmed_now
from densecast_service.ledger.editions import read_last_rows, read_rows
from densecast_service.ledger.rows import KeyedRows, Layout

# A date may lie so far past both today and the row before it.
_DAYS_AHEAD, _STEPS_AHEAD = 60, 3


def screen_rows(connection: Connection, dataset: Dataset, rows: KeyedRows) -> list[str]:
    """A sentence for each suspicion that these rows raise. They take the place of any with their keys."""
    edition, first_key, last_key = dataset.edition, int(rows.keys[0]), int(rows.keys[-1])
    # One more, for the price from which the first move is taken.
    before = read_last_rows(connection, edition, first_key - 1, ROWS_BEFORE + ROWS_AFTER + 1)
    if first_key <= edition.last_key:
        rows = read_rows(connection, edition, first_key, last_key).overlaid(rows)
    together = before.overlaid(rows)
    check_dates(
        edition.layout, together.keys, max(int(together.keys.searchsorted(edition.last_key, "right")), 1)
    )
    moves, confirmed = edition.layout.moves(together), confirmed_now(connection, dataset.id)
    found = [each for each in find_in_rows(moves, len(before)) if not is_confirmed(each, confirmed)]
    notes = [*summarise(found), *describe_later_rows(moves, len(before), confirmed)]
    if edition.layout.dated and len(before) > ROWS_BEFORE and not is_weekend(before.keys).any():
        odd = edition.layout.labels(rows.keys[is_weekend(rows.keys)])
        notes += [f"The rows of {listed(odd)} fall on a weekend, and those before them never do."] * bool(odd)
    return notes


def check_dates(layout: Layout, keys: Indices, first: int = 1) -> None:
    """Refuse a mistyped year, after which no true date could be appended."""
    if not layout.dated or len(keys) <= first:
        return
    step = usual_step(keys[:-1]) if len(keys) > 2 else 365.0 / _STEPS_AHEAD
    limits = (
        np.maximum(keys[first - 1 : -1], int(time.time() * 1e6)) + max(_DAYS_AHEAD, _STEPS_AHEAD * step) * DAY
    )
    if len(far := np.flatnonzero(keys[first:] > limits)):
        before, date = layout.labels(keys[first + far[0] - 1 :][:2])
        raise InputError(
            "future-date",
            f"The date {date} lies far past both today and the row before it, {before}. Correct it.",
        )
