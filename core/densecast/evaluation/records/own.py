"""A backtest's tests, on a caller's own figures."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.evaluation.backtests.plan import checked_levels
from densecast.evaluation.backtests.summary import Label
from densecast.evaluation.records.figures import Figures
from densecast.evaluation.statistics.breaches import Zone
from densecast.evaluation.statistics.levels import judge_level
from densecast.evaluation.statistics.scores import pinball
from densecast.evaluation.verdicts import Verdict
from densecast.forecasting.inputs import levels_of
from densecast.numerics.threads import one_blas_thread

_OTHER_UNIT = 20.0  # VaR is about 2 standard deviations, and percent is 100 times a decimal


@dataclass(frozen=True)
class Evaluation:
    """The tests of a series of VaR, and of ES if it was given, against the profit and loss that followed.

    `rows` counts those tested. `zone` is Basel's, over the latest 250. `pinball` is the mean quantile loss.
    """

    verdict: str
    notes: tuple[str, ...]
    level: float
    rows: int
    first_date: Label
    last_date: Label
    breaches: int
    due: float
    zone: Zone
    pinball: float
    breach_dates: tuple[Label, ...]
    tests: tuple[Verdict, ...]


def one_level(level: Any) -> float:
    if level is None or levels_of(level).ndim:
        raise InputError("invalid-levels", "Give the VaR's level as one number, such as level=0.99.")
    return checked_levels(level)[0]


def evaluate_figures(figures: Figures, level: float) -> Evaluation:
    held = (figures.var != 0.0) | (figures.pnl != 0.0)
    pnl, var, es = figures.pnl[held], figures.var[held], None if figures.es is None else figures.es[held]
    with one_blas_thread():
        result = judge_level(pnl, level, var, es)
    of_es = "" if es is None else f" {result.tests[-1].verdict}"
    return Evaluation(
        verdict=result.verdict + ("" if result.verdict.endswith(of_es) else of_es),
        notes=(*figures.notes, *_notes(pnl, var, len(held))),
        level=level,
        rows=len(pnl),
        first_date=figures.labels[0],
        last_date=figures.labels[-1],
        breaches=result.breaches,
        due=result.due,
        zone=result.zone,
        pinball=float(pinball(pnl, var, level).mean()),
        breach_dates=tuple(figures.labels[row] for row in np.flatnonzero(figures.pnl < -figures.var)),
        tests=result.tests,
    )


def _notes(pnl: Array, var: Array, given: int) -> Iterator[str]:
    if flat := given - len(pnl):
        yield f"pnl and var are both 0 in {flat} of {given} rows. The tests leave those out, as flat."
    usual, size = float(np.median(np.abs(var))), float(np.sqrt(np.mean(pnl**2)))
    if not size / _OTHER_UNIT <= usual <= size * _OTHER_UNIT:
        yield f"var is typically {usual:.3g}, and pnl {size:.3g}. Check that they have the same unit."
