"""Each asset's own calibration along simulated paths. Every shock keeps its rank, and so its copula."""

from collections.abc import Callable

import numpy as np

from densecast.arrays import Array, Indices
from densecast.forecasting.calibration.semiparametric import SemiparametricLaw
from densecast.forecasting.calibration.shocks import LARGEST_FED_SHOCK, faded_scale
from densecast.forecasting.calibration.state import CalibrationState
from densecast.forecasting.forecast import Forecast
from densecast.forecasting.multistep.steps import Shocks
from densecast.numerics.linalg.covariance import Covariance

_GRID = np.sinh(np.linspace(-5.5, 5.5, 441))  # of shocks, between which the map is interpolated
_ASSETS_AT_ONCE = 64


class AssetCalibration:
    """An `Adjust` that maps the shocks in `columns` from their laws in `own` to their calibrated laws."""

    def __init__(
        self, own: Forecast, columns: Indices, calibrate: Callable[[Array], CalibrationState], window: int
    ) -> None:
        self._columns, parts = columns, []
        for start in range(0, len(columns), _ASSETS_AT_ONCE):
            some = columns[start : start + _ASSETS_AT_ONCE]
            units = (some[:, None] == np.arange(len(own.assets))).astype(float)
            state, law = calibrate(units), own._portfolios(units).law
            shape = SemiparametricLaw(state.shapes, window)
            grid = _GRID[None].repeat(1 if own._family.elliptical else len(some), axis=0)
            ranks = np.broadcast_to(np.clip(law.cdf(grid), 1e-12, 1.0 - 1e-12), (len(some), len(_GRID)))
            parts.append((shape.quantile(ranks), shape.mean, shape.deviation, state.variances))
        self._maps, self._means, self._deviations, self._variances = map(
            np.concatenate, zip(*parts, strict=True)
        )

    def __call__(
        self, ahead: int, volatility: Array, correlation: Covariance, shocks: Array, rng: np.random.Generator
    ) -> Shocks:
        columns, reported, fed = self._columns, shocks.copy(), shocks.copy()
        for column, values in zip(columns, self._maps, strict=True):
            fed[:, column] = np.interp(shocks[:, column], _GRID, values)
        shaped = self._means + self._deviations * fed[:, columns]
        reported[:, columns] = faded_scale(self._variances, ahead) * shaped
        return Shocks(reported, np.clip(fed, -LARGEST_FED_SHOCK, LARGEST_FED_SHOCK))
