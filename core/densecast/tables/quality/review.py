"""Incremental data review: the warnings on a model's rows, kept up to date as rows are appended."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from densecast.arrays import Array, Indices
from densecast.tables.quality import calendar, gaps
from densecast.tables.quality.leads import asynchronous
from densecast.tables.quality.listings import Listings
from densecast.tables.quality.moves import ROWS_AFTER, ROWS_BEFORE, Finding, Measure, Moves
from densecast.tables.quality.suspects import distinct, find_suspects, prolong
from densecast.tables.returns import LeftOut, Returns, row_keys
from densecast.warnings import FitWarning

RULES = 4  # Raise it with any change to the checks, so that stored reviews are made anew.

# An asset, and the key of a row. Each is None for a warning that names none.
Confirmation = tuple[str | None, int | None]

_MANY_ASSETS, _ROWS_AN_ASSET = 15, 10
_MOST_AN_ASSET = 3
_ROWS_AS_INFO = ROWS_BEFORE  # after a finding has ceased to move the forecast


@dataclass(frozen=True, eq=False)
class Review:
    """What the checks have found in a model's rows. Rows one by one give the same as rows at once.

    It holds only the latest rows, so the cost of an append does not grow with the history.
    """

    latest: Moves
    findings: tuple[Finding, ...]
    stillness: calendar.Stillness
    listings: Listings
    absences: Array
    usual_step: float
    of_window: tuple[FitWarning, ...]
    stale: FitWarning | None

    @staticmethod
    def start(window: Returns, keys: Indices | None = None, handled: Collection[str] = ()) -> "Review":
        """`keys` name the rows, if not as their dates or positions do. `handled` warnings are left out."""
        assets, keys = window.assets, row_keys(window.dates, window.positions) if keys is None else keys
        measure = Measure.of(window.kind, window.returns, window.unit, window.values)
        moves = Moves(assets, window.values, keys, window.dates is not None, measure)
        step, nothing = calendar.usual_step(keys), moves.last(0)
        paces = calendar.describe_paces(moves)
        found = (
            None if paces is None else FitWarning("suspect-data", paces),
            None if "overnight-gap" in handled else calendar.overnight_gap(moves, step),
            None if "asynchronous" in handled else asynchronous(moves),
            None if "many-assets" in handled else _many_assets(*window.values.shape),
        )
        empty = Review(
            replace(nothing, start=0),
            (),
            calendar.Stillness.of(nothing),
            Listings.start(len(assets)),
            np.zeros(len(assets) + 1),
            step,
            tuple(filter(None, found)),
            None,
        )
        return empty.append(window.values, keys, window.left_out)

    def append(self, values: Array, keys: Indices | None, left_out: LeftOut | None = None) -> "Review":
        """After more rows, and those left out since the last. Rows with no `keys` go by number."""
        latest, first = self.latest, len(self.latest.values)
        if keys is None:
            numbers = np.arange(latest.start, latest.end) + 1
            latest = replace(latest, dated=False, keys=numbers) if latest.dated else latest
            keys = latest.keys[-1] + 1 + np.arange(len(values))
        skipped = np.zeros(first + len(values), dtype=np.int64)
        if left_out is not None:
            skipped = np.bincount(first + left_out.before, minlength=len(skipped) + 1)[:-1]
        periods = np.ones(len(skipped)) + skipped * (latest.measure.kind == "prices")
        periods[:first] = 1.0 if latest.periods is None else latest.periods
        rows, keys = np.vstack([latest.values, values]), np.append(latest.keys, keys)
        moves = replace(latest, values=rows, keys=keys, periods=periods)
        # What the last few rows are depends on those that follow, so they are judged again.
        again = max(first - ROWS_AFTER, 0)
        findings = [
            prolong(found, moves)
            for found in self.findings
            if found.rows[0] < moves.start + again or found.cause in ("gap", "hole", "short-step")
        ]
        findings += find_suspects(moves, again)
        absences = self.absences
        if left_out is not None:
            findings += gaps.find_gaps(moves, first, left_out)
            absences = absences + gaps.count_absences(left_out, len(values))
        findings += calendar.odd_steps(moves, self.usual_step, first, skipped > 0)
        return replace(
            self,
            latest=moves.last(ROWS_BEFORE + ROWS_AFTER),
            findings=tuple(found for found in findings if _rows_over(found, moves.end) <= 2 * _ROWS_AS_INFO),
            stillness=self.stillness + calendar.Stillness.of(moves, first),
            listings=self.listings.after(values, keys[first:]),
            absences=absences,
            stale=None if left_out is None else gaps.stale(moves, left_out, len(values)),
        )

    def warnings(self, confirmed: Collection[Confirmation] = ()) -> tuple[FitWarning, ...]:
        """All but the suspicions that were `confirmed` to be true values."""
        latest = self.latest
        paces = calendar.describe_paces(latest.last(3 * ROWS_AFTER + 1), self.usual_step)
        mixed = any(warning.code == "suspect-data" for warning in self.of_window)
        general = (
            *self.of_window,
            None if paces is None or mixed else FitWarning("suspect-data", paces),
            *self.stillness.warnings(latest.assets),
            gaps.many_rows_lost(latest.assets, self.absences, latest.end),
        )
        return (
            *filter(None, [self.stale]),
            *self._of_findings(confirmed),
            *self.listings.warnings(latest),
            *(w for w in general if w and not (w.code == "suspect-data" and (w.asset, None) in confirmed)),
        )

    def _of_findings(self, confirmed: Collection[Confirmation]) -> Iterator[FitWarning]:
        """Newest first. Of each asset only the first few, and those that still move the forecast go first."""
        shown: Counter[tuple[str, str | None]] = Counter()
        unconfirmed = [found for found in distinct(self.findings) if not is_confirmed(found, confirmed)]
        ages = {found: _rows_over(found, self.latest.end) for found in reversed(unconfirmed)}
        for found in sorted(ages, key=lambda each: ages[each] > 0):
            code = "history-cut" if found.cause == "gap" else "suspect-data"
            shown[code, found.asset] += 1
            if shown[code, found.asset] > _MOST_AN_ASSET or ages[found] > _ROWS_AS_INFO:
                continue
            if ages[found] > 0:
                yield FitWarning(code, found.message, "info", found.asset, found.date)
            else:
                remedy = "" if found.cause == "gap" else " If the data are right, confirm that."
                yield FitWarning(code, found.message + remedy, "warning", found.asset, found.date)


def is_confirmed(found: Finding, confirmed: Collection[Confirmation]) -> bool:
    """Any of a finding's rows may be named."""
    keys = (key for asset, key in confirmed if asset == found.asset and key is not None)
    return found.cause != "gap" and any(found.keys[0] <= key <= found.keys[1] for key in keys)


def _many_assets(rows: int, assets: int) -> FitWarning | None:
    thin = rows < _ROWS_AN_ASSET * assets
    if assets <= _MANY_ASSETS and not thin:
        return None
    message = (
        f"With {assets} assets and {rows} rows, the correlations hold noise that an optimiser will find. A "
        "portfolio chosen by this covariance gets too low a risk; others are not affected. To optimise, use "
        "the preset 'factor'."
    )
    return FitWarning("many-assets", message, "warning" if thin or assets > 2 * _MANY_ASSETS else "info")


def _rows_over(found: Finding, end: int) -> float:
    """How many rows ago it ceased to move the forecast. Not above 0 while it does."""
    return -np.inf if found.lasts is None else end - 1 - found.rows[1] - found.lasts
