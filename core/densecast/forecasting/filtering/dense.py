"""The filter of the dense models: each asset's margin, and a recursion for a whole matrix."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast.dynamics.base import Residuals
from densecast.forecasting.filtering.block import FilteredBlock, too_extreme
from densecast.forecasting.filtering.standardised import ResidualTiles, Trace
from densecast.forecasting.forecast import Forecast
from densecast.margins.fitted import MarginState
from densecast.model import DenseModel
from densecast.numerics.autodiff import concatenate
from densecast.numerics.linalg.covariance import Covariance, DenseCovariance
from densecast.numerics.simd.lanes import WIDTH
from densecast.numerics.simd.tiles import from_tiles, to_tiles

_CELLS_AT_ONCE = 1 << 17  # rows x assets x assets
# Past this, one row swamps all the others to rounding error, and the covariance is singular.
_LARGEST_SHOCK = 1e7


class VolatilityAndCorrelation(NamedTuple):
    """Each row's volatilities, for the scaled returns, and tiles of its correlations."""

    volatility: Array
    tiles: Array

    @staticmethod
    def of(model: DenseModel, states: Array, variances: Array) -> "VolatilityAndCorrelation":
        """From tiles of Q, and the margins' variances."""
        tiles, scale = model.structure.dynamics.split(states)
        own = (
            np.sqrt(variances) if scale is None else np.ascontiguousarray(from_tiles(scale)[: len(variances)])
        )
        return VolatilityAndCorrelation(own, np.ascontiguousarray(tiles))

    def correlation(self, model: DenseModel) -> Covariance:
        packed = from_tiles(self.tiles)[: len(self.volatility)]
        return DenseCovariance(model.structure.dynamics.pairs.unpack(packed))


class _Forecasts(NamedTuple):
    """What was forecast for some rows. The means are in the data's unit."""

    mean: Array
    scaled: VolatilityAndCorrelation


@dataclass(frozen=True, eq=False)
class DenseState:
    """A dense model's recursions after some rows."""

    model: DenseModel
    margins: MarginState
    carry: Array  # what the dynamics' drivers remember
    matrix: Array  # the dynamics' Q, packed

    @staticmethod
    def start(model: DenseModel) -> "DenseState":
        return DenseState(model, model.margins.start, model.first_carry, model.recursion.first)

    @staticmethod
    def from_arrays(model: DenseModel, arrays: Mapping[str, Array]) -> "DenseState":
        return DenseState(model, MarginState.from_arrays(arrays), arrays["carry"], arrays["state"])

    def to_arrays(self) -> dict[str, Array]:
        return {**self.margins.to_arrays(), "carry": self.carry, "state": self.matrix}

    @property
    def block_rows(self) -> int:
        return max(min(_CELLS_AT_ONCE // len(self.model.assets) ** 2, 1024) // WIDTH, 1) * WIDTH

    def advance(self, rows: Array) -> "DenseState":
        return self._step(rows, keep=False)[0]

    def block(self, rows: Array) -> tuple["DenseState", FilteredBlock]:
        following, forecasts = self._step(rows, keep=True)
        assert forecasts is not None
        model, (mean, scaled) = self.model, forecasts
        volatility = scaled.volatility * model.scales
        return following, FilteredBlock(model, rows, mean, volatility, partial(scaled.correlation, model))

    def traces(self, rows: Array) -> Iterator[Trace]:
        current = self
        for start in range(0, len(rows), self.block_rows):
            some = rows[start : start + self.block_rows]
            current, forecasts = current._step(some, keep=True)
            assert forecasts is not None
            mean, scaled = forecasts
            volatility = to_tiles(scaled.volatility * self.model.scales)
            yield ResidualTiles(len(some), to_tiles(some - mean), volatility, scaled.tiles)

    def forecast(self) -> Forecast:
        model = self.model
        mean, variance = model.margins.mean(self.margins), model.margins.variance(self.margins)
        scaled = VolatilityAndCorrelation.of(model, to_tiles(self.matrix[None]), variance[None])
        moments = mean * model.scales, scaled.volatility[0] * model.scales, scaled.correlation(model)
        return Forecast(model.assets, *moments, model.spec, model.density_point)

    @np.errstate(all="ignore")
    def _step(self, rows: Array, keep: bool) -> tuple["DenseState", _Forecasts | None]:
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
        following = DenseState(model, step.state, carry, matrix)
        if matrices is None:
            return following, None
        mean = model.margins.means(self.margins, step) * model.scales
        return following, _Forecasts(mean, VolatilityAndCorrelation.of(model, matrices, variances))
