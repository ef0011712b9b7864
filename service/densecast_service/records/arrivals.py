"""The rows that arrived while one fit served: each with the last row before it, and its returns."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.model import Model
from densecast_service.ledger.editions import Edition
from densecast_service.ledger.rows import KeyedReturns
from densecast_service.models.store import get_fit
from densecast_service.models.warnings import fit_sample, later_sample
from densecast_service.records.terms import Term, Terms, are_alike


class Arrival(NamedTuple):
    """A row, and the last one that the serving fit had used before it. `returns` are as stored now."""

    key: int
    as_of: int
    returns: Array


@dataclass(frozen=True)
class Arrivals:
    """One term's arrivals, with the parameters and the rows, as they were then, that forecast them."""

    version: int
    model: Model
    used: KeyedReturns
    window_key: int
    rows: tuple[Arrival, ...]


def read_arrivals(connection: Connection, terms: Terms, place: int, first: int, last: int) -> Arrivals | None:
    """Those of the term in that place whose keys lie from `first` to `last`."""
    term = terms.terms[place]
    fit = term.fit
    if fit.last_key < first and (after := _next(terms, place)) is not None and after.fit.last_key < first:
        return None
    if fit.window_key >= last:
        return None
    used = fit_sample(connection, fit, replace(term.edition, revision=fit.revision), fit.last_key)
    is_corrected = term.edition.corrected_revision > fit.revision
    stored = _sample(connection, term, term.edition, fit.last_key) if is_corrected else used
    own = range(used.count_until(_unseen_after(connection, terms, place, used)), len(used.keys))
    found = [_arrival(stored, int(used.keys[row]), int(used.keys[row - 1])) for row in own]
    rows = [
        row for row in (*found, *_handed_over(connection, terms, place)) if row and first <= row.key <= last
    ]
    if not rows:
        return None
    if term.edition.id != terms.edition.id and are_alike(term.edition, terms.edition):
        # A replacement may correct a row too, but one that follows another row is another return.
        newest = _sample(connection, term, terms.edition, rows[-1].key)
        rows = [_arrival(newest, row.key, row.as_of, adjacent=True) or row for row in rows]
    model = get_fit(connection, terms.model, fit.version).load_model()
    return Arrivals(fit.version, model, used, fit.window_key, tuple(rows))


def _next(terms: Terms, place: int) -> Term | None:
    return terms.terms[place + 1] if place + 1 < len(terms.terms) else None


def _first_as_of(connection: Connection, term: Term) -> int:
    """The last row behind the term's first answer. A refit that lands late has caught up with some."""
    fit = term.fit
    if term.began is None:
        return fit.window_key
    if term.began >= fit.revision:
        return fit.last_key
    caught_up = later_sample(connection, fit, replace(term.edition, revision=term.began), fit.window_key)
    return int(caught_up.keys.max(initial=fit.window_key))


def _unseen_after(connection: Connection, terms: Terms, place: int, used: KeyedReturns) -> int:
    """The key after which the rows that a term used are its own.

    Of new rows that came with a correction, the first was forecast by the fit before, and the rest by this.
    """
    term, before = terms.terms[place], terms.terms[place - 1] if place else None
    as_of = _first_as_of(connection, term)
    if before and before.edition.id == term.edition.id and (term.began or 0) > before.fit.revision:
        new = used.keys[used.count_until(before.fit.last_key) :]
        return max(int(new.min(initial=as_of)), term.fit.window_key)
    return as_of


def _handed_over(connection: Connection, terms: Terms, place: int) -> Iterator[Arrival | None]:
    """The row that the term's last forecast was for, if it came with a correction or in a new table."""
    term, after = terms.terms[place], _next(terms, place)
    edition, as_of = terms.edition if after is None else after.edition, term.fit.last_key
    replaced = edition.id != term.edition.id
    if (after is None and not replaced) or not are_alike(edition, term.edition):
        return
    until = edition.last_key if after is None else _first_as_of(connection, after)
    if until > as_of and (sample := _sample(connection, term, edition, until)) is not None:
        for key in sample.keys[sample.count_until(as_of) :][:1]:
            yield _arrival(sample, int(key), as_of, adjacent=replaced)


def _sample(connection: Connection, term: Term, edition: Edition, last: int) -> KeyedReturns | None:
    """The returns of the term's assets as that edition has them now. None if it lacks them."""
    with suppress(InputError):
        return fit_sample(connection, term.fit, edition, last)
    return None


def _arrival(sample: KeyedReturns | None, key: int, as_of: int, adjacent: bool = False) -> Arrival | None:
    """None if the sample lacks that row or, with `adjacent`, if the one before it is not `as_of`."""
    if sample is None or not (row := sample.count_until(key)) or sample.keys[row - 1] != key:
        return None
    if adjacent and (row < 2 or sample.keys[row - 2] != as_of):
        return None
    return Arrival(key, as_of, np.array(sample.returns.values[row - 1]))
