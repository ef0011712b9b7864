"""A model's state after some rows, and the pure step that takes in more."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from densecast.arrays import Array
from densecast.dynamics.base import Residuals
from densecast.forecasting.filtering.block import (
    FilteredBlock,
    Scores,
    VolatilityAndCorrelation,
    join_scores,
    too_extreme,
)
from densecast.forecasting.forecast import Forecast
from densecast.forecasting.inputs import Weights, return_rows, weight_vector
from densecast.margins.recursions import conditional_means, filter_residuals, filter_variances
from densecast.model import Model
from densecast.numerics.autodiff import concatenate
from densecast.numerics.simd.lanes import WIDTH
from densecast.numerics.simd.tiles import to_tiles

_CELLS_AT_ONCE = 1 << 17  # rows x assets x assets


@dataclass(frozen=True, eq=False)
class FilterState:
    """All that the next row's forecast depends on. Rows one by one give the same bits as rows at once."""

    model: Model
    regressor: Array
    residual: Array
    variance: Array
    carry: Array
    state: Array

    @staticmethod
    def start(model: Model) -> "FilterState":
        """Before the first row of the fit's window."""
        zeros = np.zeros(len(model.assets))
        return FilterState(
            model,
            model.first_regressor,
            zeros,
            model.first_variance,
            model.first_carry,
            model.recursion.first,
        )

    def advance(self, rows: ArrayLike) -> "FilterState":
        returns = return_rows(rows, self.model.assets, "rows")
        return self._step(returns, keep=False)[0] if len(returns) else self

    def blocks(self, rows: Array) -> Iterator[tuple["FilterState", FilteredBlock]]:
        """The rows in short runs, so that nothing holds a matrix for them all; and the filter after each."""
        current, length = self, max(min(_CELLS_AT_ONCE // rows.shape[1] ** 2, 1024) // WIDTH, 1) * WIDTH
        for start in range(0, len(rows), length):
            current, block = current._step(rows[start : start + length], keep=True)
            assert block is not None
            yield current, block

    def score(self, rows: ArrayLike, weights: Weights | None = None) -> tuple["FilterState", Scores]:
        """The filter after these rows, and their scores under the model's own law."""
        assets = self.model.assets
        vector = None if weights is None else weight_vector(weights, assets)[None]
        nothing = np.empty((0, len(assets)))
        last, parts = self, [Scores(nothing, nothing, np.empty(0), None if vector is None else np.empty(0))]
        for following, block in self.blocks(return_rows(rows, assets, "rows")):
            last = following
            parts.append(block.scores(vector))
        return last, join_scores(parts)

    def forecast(self) -> Forecast:
        """The model's own law, never calibrated."""
        model = self.model
        mean = conditional_means(model.coefficients, self.regressor, self.residual) * model.scales
        spread = VolatilityAndCorrelation.of(model, to_tiles(self.state[None]), self.variance[None])
        volatility, correlation = spread.volatility[0] * model.scales, spread.correlation(model)[0]
        return Forecast(model.assets, mean, volatility, correlation, model.spec, model.density_point)

    @np.errstate(all="ignore")
    def _step(self, rows: Array, keep: bool) -> tuple["FilterState", FilteredBlock | None]:
        model, dynamics = self.model, self.model.structure.dynamics
        returns = rows / model.scales
        regressor = model.structure.margin.mean.regressor(model.mean_constants, self.regressor, returns)
        residuals = filter_residuals(model.coefficients, returns, regressor[:-1], self.residual)
        variances = filter_variances(model.coefficients, residuals, self.variance)
        shocks = residuals / np.sqrt(variances[:-1])
        drivers, carry = dynamics.drivers(model.dynamics_point, Residuals(residuals, shocks), self.carry)
        inputs = model.table, self.state, to_tiles(concatenate(drivers, axis=1)), len(rows), True
        states, state = dynamics.scanner.run(*inputs) if keep else (None, dynamics.scanner.skip(*inputs))
        # Past this, one row swamps all the others to rounding error, and the covariance is singular.
        if not (np.abs(shocks).max() < 1e7 and np.isfinite(state).all() and np.isfinite(variances[-1]).all()):
            raise too_extreme()
        following = FilterState(
            model, regressor[-1].copy(), residuals[-1].copy(), variances[-1].copy(), carry, state
        )
        if states is None:
            return following, None
        previous = np.concatenate([self.residual[None], residuals[:-1]])
        mean = conditional_means(model.coefficients, regressor[:-1], previous) * model.scales
        return following, FilteredBlock(
            model, rows, mean, VolatilityAndCorrelation.of(model, states, variances[:-1])
        )
