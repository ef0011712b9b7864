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
from densecast.margins.fitted import MarginState
from densecast.model import Model
from densecast.numerics.autodiff import concatenate
from densecast.numerics.simd.lanes import WIDTH
from densecast.numerics.simd.tiles import to_tiles

_CELLS_AT_ONCE = 1 << 17  # rows x assets x assets
# Past this, one row swamps all the others to rounding error, and the covariance is singular.
_LARGEST_SHOCK = 1e7


@dataclass(frozen=True, eq=False)
class FilterState:
    """A model's state after some rows.

    It is all that the next row's forecast depends on. Rows one by one give the same bits as rows
    at once.
    """

    model: Model
    margins: MarginState
    carry: Array  # what the dynamics' drivers remember
    matrix: Array  # the dynamics' Q, packed

    @staticmethod
    def start(model: Model) -> "FilterState":
        """Before the first row of the fit's window."""
        return FilterState(model, model.margins.start, model.first_carry, model.recursion.first)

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
        mean, variance = model.margins.mean(self.margins), model.margins.variance(self.margins)
        scaled = VolatilityAndCorrelation.of(model, to_tiles(self.matrix[None]), variance[None])
        moments = mean * model.scales, scaled.volatility[0] * model.scales, scaled.correlation(model)
        return Forecast(model.assets, *moments, model.spec, model.density_point)

    @np.errstate(all="ignore")
    def _step(self, rows: Array, keep: bool) -> tuple["FilterState", FilteredBlock | None]:
        model, dynamics = self.model, self.model.structure.dynamics
        step = model.margins.step(self.margins, rows / model.scales)
        variances = step.variances[:-1]
        residuals = Residuals(step.residuals, step.residuals / np.sqrt(variances))
        drivers, carry = dynamics.drivers(model.dynamics_point, residuals, self.carry)
        inputs = model.table, self.matrix, to_tiles(concatenate(drivers, axis=1)), len(rows), True
        matrices, matrix = dynamics.scanner.run(*inputs) if keep else (None, dynamics.scanner.skip(*inputs))
        finite = np.isfinite(matrix).all() and np.isfinite(step.variances[-1]).all()
        if not (finite and np.abs(residuals.standardised).max() < _LARGEST_SHOCK):
            raise too_extreme()
        following = FilterState(model, step.state, carry, matrix)
        if matrices is None:
            return following, None
        mean = model.margins.means(self.margins, step) * model.scales
        return following, FilteredBlock(
            model, rows, mean, VolatilityAndCorrelation.of(model, matrices, variances)
        )
