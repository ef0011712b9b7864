"""What the fast paths look up, where the general ones draw or rank: a row's scale and calibrated shock."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtr, stdtr

from densecast.arrays import Array, Indices
from densecast.forecasting.calibration.shocks import PortfolioShocks, faded_scale
from densecast.model import Model
from densecast.numerics.kernels import inlined, kernel

_POINTS = 2049
_MOST_SCORE, _MOST_ROOT = 7.0, 20.0  # the tables' ends: a normal score, and the root of a shock's size


class ShockTables(NamedTuple):
    """How a path's shocks follow from normal draws.

    `mixing` gives the root of Student's common scale by a normal score. If `weights` are calibrated,
    `standard` gives their shock in the calibrated shape, by the signed root of its own. The step's return
    then takes `shifts` plus `stretches` times that.
    """

    mixing: Array
    weights: Array
    standard: Array
    shifts: Array
    stretches: Array

    @staticmethod
    def of(
        model: Model, horizon: int, columns: Indices, calibration: PortfolioShocks | None
    ) -> "ShockTables":
        mixing, ranks = _of_density(model.density.describe(model.density_point).get("nu"))
        if calibration is None:
            return ShockTables(mixing, *(np.empty(0),) * 4)
        weights, shape, variance = calibration.weights, calibration.shape, calibration.variance
        scales = np.array([faded_scale(variance, ahead) for ahead in range(horizon)])
        standard = np.ascontiguousarray(shape.quantile(ranks[None])[0])
        return ShockTables(mixing, weights[columns], standard, scales * shape.mean, scales * shape.deviation)


@lru_cache(maxsize=32)
def _of_density(nu: float | None) -> tuple[Array, Array]:
    """The table of the mixing; and the probabilities below the shocks of the other table."""
    grid = np.linspace(-1.0, 1.0, _POINTS)
    shocks = _MOST_ROOT**2 * grid * np.abs(grid)
    if nu is None:
        return np.ones(_POINTS), ndtr(shocks).clip(1e-12, 1.0 - 1e-12)
    ranks = stdtr(nu, shocks * np.sqrt(nu / (nu - 2.0))).clip(1e-12, 1.0 - 1e-12)
    return np.sqrt((nu - 2.0) / chdtri(nu, ndtr(_MOST_SCORE * grid))), ranks


@inlined
def mixing_at(tables: ShockTables, score: float) -> float:
    return _interpolated(tables.mixing, score / _MOST_SCORE)


@inlined
def standard_at(tables: ShockTables, shock: float) -> float:
    return _interpolated(tables.standard, np.copysign(np.sqrt(abs(shock)), shock) / _MOST_ROOT)


@inlined
def _interpolated(table: Array, place: float) -> float:
    """The table runs from -1 to 1. NaN stays NaN."""
    at = (place + 1.0) * (0.5 * (_POINTS - 1))
    if not 0.0 < at < _POINTS - 1:
        return float(table[0] if at <= 0.0 else table[_POINTS - 1] if at > 0.0 else at)
    below = int(at)
    return float(table[below] + (at - below) * (table[below + 1] - table[below]))


@kernel
def look_up(tables: ShockTables, values: Array, of_mixing: bool) -> Array:
    results = np.empty(len(values))
    for at in range(len(values)):
        results[at] = mixing_at(tables, values[at]) if of_mixing else standard_at(tables, values[at])
    return results
