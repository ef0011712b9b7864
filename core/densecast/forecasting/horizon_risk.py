"""The risk of a portfolio's return summed over several rows, by seeded simulation."""

import math
from functools import partial

import numpy as np

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.forecasting.calibration.paths import calibrate_shocks
from densecast.forecasting.calibration.shape import Shapes
from densecast.forecasting.calibration.standing import Standing
from densecast.forecasting.filter import Filter
from densecast.forecasting.inputs import check_count
from densecast.forecasting.portfolio import Risks
from densecast.forecasting.simulation import Adjust, Simulation

_LEAST_TAIL_PATHS = 10
_MOST_CELLS = 50_000_000  # paths x assets, and paths x portfolios


def horizon_risks(
    state: Filter,
    weights: Array,
    levels: Array,
    horizon: int,
    paths: int,
    seed: int,
    calibration: tuple[Standing, int] | None,
) -> Risks:
    """With `calibration` (their standing, and the window's length), each portfolio has its own paths."""
    check_count("paths", paths, 100, min(1_000_000, _MOST_CELLS // max(weights.shape)))
    check_count("seed", seed, 0, 2**63 - 1)
    if not len(levels):
        raise InputError("invalid-levels", "There are no levels. Give at least one, such as 0.99.")
    if paths < (needed := math.ceil(_LEAST_TAIL_PATHS / (1.0 - levels.max()) - 1e-6)):
        raise InputError(
            "invalid-paths",
            f"The level {levels.max():g} needs at least {needed:,} paths. Raise 'paths', or lower it.",
        )
    simulation = Simulation(state, horizon, paths)
    simulation.check(repeats=1 if calibration is None else len(weights))

    def summed(adjust: Adjust | None = None) -> Array:
        sums = np.zeros((paths, weights.shape[1]))
        for step in simulation.steps(seed, adjust):
            sums[step.paths] += step.returns
        return sums

    if calibration is None:
        shared = summed()
        results = [_summarise(shared * each, levels) for each in weights]
    else:
        results = [
            _summarise(summed(_calibrating(each, *calibration, i)) * each, levels)
            for i, each in enumerate(weights)
        ]
    mean, volatility, var, es, var_parts, es_parts, var_error, es_error = map(
        np.array, zip(*results, strict=True)
    )
    return Risks(weights, mean, volatility, var, es, var_parts, es_parts, None, var_error, es_error)


def _calibrating(weights: Array, standing: Standing, window: int, which: int) -> Adjust:
    shape = Shapes(standing.shapes[which : which + 1], window)
    return partial(calibrate_shocks, weights, shape, float(standing.variances[which]))


def _summarise(parts: Array, levels: Array) -> tuple[Array, ...]:
    """From each asset's part of the portfolio's return, one row a path."""
    totals = parts.sum(axis=1)
    order, count, tails = np.argsort(totals), len(totals), 1.0 - levels
    # The share of paths below the true quantile has this standard error.
    blur = np.sqrt(tails * levels / count)
    var, worse, better = -np.quantile(totals[order], [tails, tails - blur, tails + blur])
    excesses = np.maximum(-totals - var[:, None], 0.0)
    es = var + excesses.mean(axis=1) / tails
    var_parts, es_parts = np.empty((2, len(levels), parts.shape[1]))
    of_variance = (totals - totals.mean()) @ parts / (count * totals.var())
    for k, rank in enumerate(np.rint(tails * count).astype(int)):
        # The mean of the paths near the quantile, or beyond it, moved along the regression to the total.
        near = -parts[order[rank // 2 : rank + rank // 2]].mean(axis=0)
        beyond = -parts[order[:rank]].mean(axis=0)
        var_parts[k] = near + of_variance * (var[k] - near.sum())
        es_parts[k] = beyond + of_variance * (es[k] - beyond.sum())
    es_error = excesses.std(axis=1) / (tails * math.sqrt(count))
    return totals.mean(), totals.std(), var, es, var_parts, es_parts, 0.5 * (worse - better), es_error
