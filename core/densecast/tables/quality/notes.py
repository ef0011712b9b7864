"""Notes for whoever sends a table, or rows that continue one, on the values that look wrong."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from densecast.tables.quality import calendar
from densecast.tables.quality.moves import TELLING_ROWS, Finding, Moves
from densecast.tables.quality.review import Confirmation
from densecast.tables.quality.suspects import distinct, find_suspects
from densecast.tables.return_kinds import is_relative
from densecast.tables.table import Table
from densecast.wording import listed, quoted

_MOST_NAMED = 3
_TWINS, _TWIN_ROWS = 0.999, 500
_UNIT_RATIO = 40


def describe_suspects(table: Table) -> list[str]:
    """Of a whole table. A finding that warns only for a few rows is left to the answers of models."""
    if not len(table.values):
        return []
    moves = Moves.of(table)
    lasting = [
        found
        for found in find_in_rows(moves, 0)
        if found.lasts is None or found.cause in ("stuck", "hole") or found.rows[1] == moves.end - 1
    ]
    paces = calendar.describe_paces(moves)
    return [
        *filter(None, [paces]),
        *summarise([found for found in lasting if not (paces and found.asset is None)]),
        *summarise_columns(moves).values(),
    ]


def find_in_rows(moves: Moves, first: int) -> list[Finding]:
    """The findings that reach into the rows from `first` on, judged against those before them."""
    found = find_suspects(moves)
    if len(moves.keys) >= TELLING_ROWS:
        found += calendar.odd_steps(moves, calendar.usual_step(moves.keys), first)
    return [each for each in distinct(found) if each.rows[each.cause == "stuck"] >= first]


def summarise(findings: list[Finding]) -> Iterator[str]:
    """For each cause, the first finding of the first few assets."""
    by_cause: dict[str, dict[str | None, Finding]] = {}
    for found in findings:
        by_cause.setdefault(found.cause, {}).setdefault(found.asset, found)
    for by_asset in by_cause.values():
        *others, last = [found.message for found in by_asset.values()][:_MOST_NAMED]
        rest = list(by_asset)[_MOST_NAMED:]
        yield from (*others, f"{last} The like was seen in {listed(rest)}." if rest else last)


@np.errstate(all="ignore")
def summarise_columns(moves: Moves) -> dict[tuple[str | None, ...], str]:
    """Notes on whole columns, each under what it is about, so that those of two sets of rows compare."""
    still = list(calendar.Stillness.of(moves).warnings(moves.assets))
    notes: dict[tuple[str | None, ...], str] = {
        ("still", warning.asset): warning.message for warning in still[-_MOST_NAMED - 1 :]
    }
    if len(moves.assets) > 1 and len(moves.values) >= TELLING_ROWS:
        notes |= _mixed_units(moves) | _twins(moves)
    return notes


def describe_later_rows(moves: Moves, first: int, confirmed: Collection[Confirmation]) -> list[str]:
    """The notes on whole columns that the rows from `first` on have brought about."""
    known = set(summarise_columns(replace(moves, values=moves.values[:first], keys=moves.keys[:first])))
    known |= {("still", asset) for asset, key in confirmed if key is None}
    return [note for about, note in summarise_columns(moves).items() if about not in known]


def _mixed_units(moves: Moves) -> dict[tuple[str | None, ...], str]:
    if moves.measure.kind != "returns":
        return {}
    in_unit = isinstance(moves.measure.returns, str) | is_relative(moves.kinds)
    # A series that is never negative is a rate, and may well be small.
    if not len(signed := np.flatnonzero(in_unit & (moves.values < 0).any(axis=0))):
        return {}
    sizes = np.array([np.nanmean(np.abs(moves.values[:, column])) for column in signed])
    if not sizes.max() > _UNIT_RATIO * sizes.min():
        return {}
    small, large = (moves.assets[signed[place]] for place in (sizes.argmin(), sizes.argmax()))
    return {
        ("units",): f"The returns of {quoted(large)} are {sizes.max() / sizes.min():.0f} times the size of "
        f"those of {quoted(small)}. Check that percent and decimals are not mixed."
    }


def _twins(moves: Moves) -> dict[tuple[str | None, ...], str]:
    first = max(len(moves.values) - _TWIN_ROWS, 0)
    counts = np.count_nonzero(~np.isnan(moves.values[first:]), axis=0)
    recent = moves.values[first:] - np.nansum(moves.values[first:], axis=0) / counts
    recent = np.where(np.isnan(recent) | (counts < TELLING_ROWS - 1), 0.0, recent)
    recent /= np.linalg.norm(recent, axis=0)
    correlation, names = np.triu(np.nan_to_num(recent.T @ recent), 1), moves.assets
    return {
        (
            "twins",
            names[one],
            names[other],
        ): f"{quoted(names[one])} and {quoted(names[other])} move almost "
        f"as one: their correlation is {correlation[one, other]:.4f}, starting {moves.when(first)}. "
        "Keep one, if they are one asset."
        for one, other in np.argwhere(np.abs(correlation) > _TWINS)[:_MOST_NAMED]
    }
