"""A portfolio's forecast for one period of several rows, from the paths that `risk(horizon=)` simulates."""

import numpy as np

from densecast.arrays import Array
from densecast.evaluation.backtests.plan import BacktestPlan
from densecast.evaluation.statistics.shortfall import deeper_levels
from densecast.forecasting import FilteredModel
from densecast.forecasting.multistep.simulation import Simulation
from densecast.risk.measures import measure_sample


def period_columns(plan: BacktestPlan, before: FilteredModel, first: int, weights: Array) -> dict[str, Array]:
    """Of the period that starts at row `first`. A holding with no return in it is left out."""
    realised, count = plan.sample.values[first : first + plan.horizon], len(plan.levels)
    weights = np.where(np.isnan(realised).all(axis=0), 0.0, weights)
    outcome = float(np.nansum(realised, axis=0) @ weights)
    mean, volatility, pit, (var, es) = 0.0, 0.0, 0.5, np.zeros((2, 2 * count))
    if weights.any():
        totals, levels = _simulated(plan, before, weights), np.array(plan.levels)
        risk = measure_sample(totals[:, None], np.append(levels, deeper_levels(levels)), np.ones(1))
        mean, volatility, var, es = risk.mean, risk.volatility, risk.losses.var, risk.losses.es
        pit = (np.count_nonzero(totals < outcome) + 0.5) / (plan.paths + 1)
    figures = {"returns": outcome, "mean": mean, "volatility": volatility, "pit": pit}
    tails = {"var": var[:count], "es": es[:count], "deeper_var": var[count:], "deeper_es": es[count:]}
    return {name: np.array([figure]) for name, figure in figures.items()} | {
        name: losses[None] for name, losses in tails.items()
    }


def _simulated(plan: BacktestPlan, before: FilteredModel, weights: Array) -> Array:
    simulation = Simulation(before.state, plan.horizon, plan.paths)
    held = simulation.columns_for(weights[None], summed=True)
    adjust = before._for_portfolio(weights) if before.calibrated else None
    return simulation.sums(plan.seed, adjust, held) @ weights[held]
