"""Choose what a spec is fitted on, and what `auto` stands for on those rows."""

from dataclasses import replace

import numpy as np

from densecast.estimation.resolving import resolve_parsed, resolve_spec
from densecast.spec import Spec, SpecLike, parse_spec
from densecast.tables import Returns
from densecast.tables.ragged import RaggedReturns, check_values, describe_gaps
from densecast.wording import counted

LEAST_ROWS = 100
_MOST_DENSE_ASSETS, _ROWS_AN_ASSET = 30, 5
_MOST_LOST, _MOST_ROWS_EARLY = 0.25, 5


def choose(sample: Returns, spec: SpecLike, window: int | None = None) -> tuple[Returns, Spec]:
    """The rows that the spec's model takes, with notes; and the spec in full, for the last `window` rows."""
    check_listed(sample)
    settled, notes = settle_auto(sample, spec, window)
    taken = sample if settled.advances else sample.whole()
    return replace(taken, notes=(*taken.notes, *describe_gaps(taken), *notes)), settled


def settle_auto(
    sample: Returns, spec: SpecLike, window: int | None = None, backtest: bool = False
) -> tuple[Spec, tuple[str, ...]]:
    """The spec in full and, if it was `auto`, a note on the choice. A `backtest` uses all the rows."""
    if (asked := parse_spec(spec)).dynamics != "auto":
        return resolve_parsed(asked, tuple(sample.assets)), ()
    asked = resolve_spec(asked)
    if reason := _reason_for_factor(sample, window, backtest):
        return replace(asked, dynamics="factor"), (f"The spec 'auto' chose 'factor', because {reason}.",)
    note = "The spec 'auto' chose 'default', because there are few assets, with enough whole rows."
    return resolve_spec(replace(asked, dynamics="dcc", factors=None), sample.assets), (note,)


def _reason_for_factor(sample: Returns, window: int | None, backtest: bool) -> str | None:
    size, whole = len(sample.assets), sample.whole()
    if size > _MOST_DENSE_ASSETS:
        return f"there are {size} assets"
    rows = len(whole.values)
    if rows < len(sample.values):
        kept = rows if backtest or window is None else window
        if rows < max((window or 0) + backtest, LEAST_ROWS) or not np.ptp(whole.values[-kept:], axis=0).all():
            return f"gaps leave only {counted(rows, 'whole row')}"
        first = (
            0 if backtest or window is None else int(sample.positions.searchsorted(whole.positions[-kept]))
        )
        offered = len(sample.values) - first
        if kept <= (1.0 - _MOST_LOST) * offered:
            return f"gaps would cost {offered - kept} of {offered} rows"
        if (early := int((sample.positions > whole.positions[-1]).sum())) > _MOST_ROWS_EARLY:
            return f"the last whole row is {early} rows before the end"
    rows = min(window or rows, rows)
    return f"{rows} rows are few for {size} assets" if rows < _ROWS_AN_ASSET * size else None


def check_listed(sample: Returns) -> None:
    if isinstance(sample, RaggedReturns):
        check_values(sample.source)
