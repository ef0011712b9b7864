"""Checks on the dates. A model takes each row for one period, so rows must be evenly spaced, and real."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from densecast.arrays import Array, Flags, Indices
from densecast.tables.cells.dates import DATE_TYPE
from densecast.tables.quality.moves import ROWS_AFTER, ROWS_BEFORE, TELLING_ROWS, Finding, Moves
from densecast.tables.table import Dates
from densecast.warnings import FitWarning
from densecast.wording import counted, listed

DAY = 86_400_000_000  # in keys

_HOLE_DAYS, _HOLE_STEPS = 14, 3  # longer than any holiday
_STRETCH, _SPARSER = ROWS_AFTER, 4
_WEEKLY_DAYS, _SHORT, _SHORT_STEP_ROWS = 5, 0.75, 8
_NIGHT_STEPS = 3
_FILLED = 0.9


def date_keys(dates: Dates | None) -> Indices | None:
    """The dates in microseconds."""
    return None if dates is None else dates.astype(DATE_TYPE, copy=False).view(np.int64)


def usual_step(keys: Indices) -> float:
    """The median time from one row to the next, in days."""
    return float(np.median(np.diff(keys))) / DAY if len(keys) > 1 else 1.0


def is_weekend(keys: Indices) -> Flags:
    return (keys // DAY + 3) % 7 >= 5  # day 0 was a Thursday


def odd_steps(moves: Moves, usual: float, first: int = 1, skipped: Flags | None = None) -> list[Finding]:
    """Rows from `first` on that end far more or less than one period. Rows were left out before `skipped`."""
    if not moves.dated:
        return []
    days = np.diff(moves.keys, prepend=moves.keys[0]) / DAY
    holes = days > max(_HOLE_DAYS, _HOLE_STEPS * usual)
    if skipped is not None:
        holes &= ~skipped
    short = (days < _SHORT * usual) & (usual >= _WEEKLY_DAYS)
    found = []
    for row in (np.flatnonzero((holes | short)[max(first, 1) :]) + max(first, 1)).tolist():
        before, after = map(moves.label, moves.keys[row - 1 : row + 1])
        if holes[row]:
            message = (
                f"There are no rows between {before} and {after}. A move across that counts as one period's. "
                "Check for missing rows, or a mistyped date."
            )
            found.append(moves.finding("hole", None, row, row, ROWS_BEFORE, message))
        else:
            message = (
                f"The row of {after} covers {days[row]:.3g} days, where the others cover {usual:.3g}, yet "
                "counts as a whole period. Leave it out until its period has ended."
            )
            found.append(moves.finding("short-step", None, row, row, _SHORT_STEP_ROWS, message))
    return found


def describe_paces(moves: Moves, usual: float | None = None) -> str | None:
    """A sentence, if some run of rows lies far more densely or sparsely than another, or than usual."""
    if not moves.dated or len(moves.keys) < TELLING_ROWS:
        return None
    keys = moves.keys[(len(moves.keys) - 1) % _STRETCH :]
    # The median of each run, which nights, weekends and holidays do not move.
    paces = np.median(np.diff(keys).reshape(-1, _STRETCH), axis=1) / DAY
    low, high = min(paces.min(), usual or np.inf), max(paces.max(), usual or 0.0)
    if high < (sparse := max(_SPARSER * low, 1)):
        return None
    slow = np.flatnonzero(paces >= sparse)
    start, end = (slow[0], slow[-1] + 1) if len(slow) else (0, len(paces))
    first = moves.label(keys[_STRETCH * start] if start else moves.keys[0])
    last = moves.label(keys[_STRETCH * end])
    here, elsewhere = (high, low) if len(slow) else (low, high)
    return (
        f"The rows are not of one frequency: between {first} and {last}, some lie {here:.3g} days "
        f"apart, and elsewhere {elsewhere:.3g}. Each counts as one period, so keep one frequency."
    )


@dataclass(frozen=True, eq=False)
class Stillness:
    """Counts of each asset's rows, and of those in which it did not move: on weekdays, and at weekends."""

    counts: Array  # by weekend or not, then rows or still rows, then asset

    @staticmethod
    def of(moves: Moves, first: int = 0) -> "Stillness":
        values = moves.values[first:]
        weekend = is_weekend(moves.keys[first:]) if moves.dated else np.zeros(len(values), dtype=bool)
        flags = np.stack([~np.isnan(values), values == 0.0])
        at_weekends = flags[:, weekend].sum(axis=1)
        return Stillness(np.array([flags.sum(axis=1) - at_weekends, at_weekends], dtype=float))

    def __add__(self, other: "Stillness") -> "Stillness":
        return Stillness(self.counts + other.counts)

    def warnings(self, assets: tuple[str, ...]) -> Iterator[FitWarning]:
        (weekdays, resting), (weekends, copies) = self.counts
        mostly = (weekdays + weekends >= TELLING_ROWS) & (2 * (resting + copies) > weekdays + weekends)
        for column in np.flatnonzero(mostly).tolist():
            rows, still = self.counts[:, :, column].sum(axis=0).astype(int)
            message = (
                f"{listed([assets[column]])} does not move in {still} of {rows} rows. "
                "Stale or pegged prices understate risk."
            )
            yield FitWarning("suspect-data", message, asset=assets[column])
        filled = (weekends > 0) & (copies >= _FILLED * weekends) & (weekdays >= TELLING_ROWS) & ~mostly
        # One quiet Saturday says little of one asset among several.
        if filled.all() or (filled & (copies > 2)).any():
            names = [assets[column] for column in np.flatnonzero(filled)]
            message = (
                f"In {counted(int(copies[filled].max()), 'weekend row')}, {listed(names)} did not move, "
                "as when a vendor copies Friday's prices. Each counts as a period, which understates risk. "
                "Leave them out with weekends=drop."
            )
            yield FitWarning("suspect-data", message, asset=names[0] if len(names) == 1 else None)


def overnight_gap(moves: Moves, usual: float) -> FitWarning | None:
    """The warning for bars within the day of a market that closes."""
    if not moves.dated or usual >= 0.5:
        return None
    closes = np.count_nonzero(np.diff(moves.keys) >= _NIGHT_STEPS * usual * DAY)
    if closes < 2:
        return None
    nightly = 2 * closes >= len(np.unique(moves.keys // DAY))
    message = (
        f"The rows are bars within the day, and some span a {'night' if nightly else 'weekend'} as well. All "
        "count as alike, so the risk of a bar that spans a close is too low, and that of the others too "
        "high. Use daily rows, or refit on bars that can be scaled by the time of day; see the fit's notes."
    )
    return FitWarning("overnight-gap", message, "warning" if nightly else "info")
