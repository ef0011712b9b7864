"""The forecasts that a live model served, made again as `risk` made them, and a backtest's tests of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast.evaluation.backtests.summary import PortfolioResult
from densecast.evaluation.statistics.levels import judge_level, judge_pits
from densecast.evaluation.statistics.shortfall import Tail, deeper_levels
from densecast.forecasting import Forecast
from densecast.numerics.threads import one_blas_thread


class Served(NamedTuple):
    """A portfolio's return in one row, and the forecast before it. If flat, all is 0 but a PIT of 0.5."""

    outcome: float
    volatility: float
    pit: float
    tail: Tail
    deeper: Tail


def served_by(forecast: Forecast, weights: Array, outcome: float, levels: Array) -> Served:
    if not weights.any():
        nothing = Tail(np.zeros(len(levels)), np.zeros(len(levels)))
        return Served(0.0, 0.0, 0.5, nothing, nothing)
    portfolio, count = forecast.portfolio(weights), len(levels)
    both = np.append(levels, deeper_levels(levels))
    var, es = portfolio.var(both), portfolio.es(both)
    tail, deeper = Tail(var[:count], es[:count]), Tail(var[count:], es[count:])
    return Served(outcome, portfolio.volatility, portfolio.cdf(outcome), tail, deeper)


def judge_served(rows: Sequence[Served], levels: Sequence[float]) -> PortfolioResult:
    held = [row for row in rows if row.volatility > 0.0]
    returns, pits = np.array([row.outcome for row in held]), np.array([row.pit for row in held])
    tails = np.array([(*row.tail, *row.deeper) for row in held]).reshape(len(held), 4, len(levels))
    with one_blas_thread():
        results = tuple(
            judge_level(returns, level, var, es, Tail(deeper_var, deeper_es))
            for level, (var, es, deeper_var, deeper_es) in zip(levels, tails.T, strict=True)
        )
        return PortfolioResult("", judge_pits(pits), results)
