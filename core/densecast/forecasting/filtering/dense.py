"""The filter of the dense models: each asset's margin, and a recursion for a whole matrix."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast.dynamics.base import Residuals
from densecast.forecasting.filtering.block import FilteredBlock, too_extreme
from densecast.forecasting.filtering.driver_trace import DriverTrace
from densecast.forecasting.filtering.gaps import Gaps, infer
from densecast.forecasting.filtering.standardised import Trace
from densecast.forecasting.filtering.tile_trace import TileTrace
from densecast.forecasting.forecast import Forecast
from densecast.margins.fitted import MarginState
from densecast.model import DenseModel
from densecast.numerics.autodiff import concatenate
from densecast.numerics.linalg.covariance import Covariance, DenseCovariance
from densecast.numerics.pausing import checkpoint
from densecast.numerics.simd.lanes import WIDTH
from densecast.numerics.simd.tiles import from_tiles, to_tiles

_CELLS_AT_ONCE = 1 << 17  # rows x assets x assets
_CELLS_A_TRACE = 1 << 19  # Each trace costs every new portfolio a call.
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


class _Run(NamedTuple):
    """The same for a part of those rows, with the correlations packed and not in tiles."""

    mean: Array
    volatility: Array
    correlation: Array


@dataclass(frozen=True, eq=False)
class DenseState:
    """A dense model's recursions after some rows."""

    model: DenseModel
    margins: MarginState
    carry: Array  # what the dynamics' drivers remember
    matrix: Array  # the dynamics' Q, packed
    gaps: Gaps | None = None  # None after a whole row

    @staticmethod
    def start(model: DenseModel) -> "DenseState":
        unseen = Gaps.after(np.inf, len(model.assets)) if model.spec.advances else None
        return DenseState(model, model.margins.start, model.first_carry, model.recursion.first, unseen)

    @staticmethod
    def from_arrays(model: DenseModel, arrays: Mapping[str, Array]) -> "DenseState":
        margins, gaps = MarginState.from_arrays(arrays), Gaps.from_arrays(arrays)
        return DenseState(model, margins, arrays["carry"], arrays["state"], gaps)

    def to_arrays(self) -> dict[str, Array]:
        gaps = {} if self.gaps is None else self.gaps.to_arrays()
        return {**self.margins.to_arrays(), "carry": self.carry, "state": self.matrix, **gaps}

    @property
    def block_rows(self) -> int:
        return max(min(_CELLS_AT_ONCE // len(self.model.assets) ** 2, 1024) // WIDTH, 1) * WIDTH

    def advance(self, rows: Array) -> "DenseState":
        return self._step(rows, keep=False)[0]

    def without_spans(self) -> "DenseState":
        if self.gaps is None:
            return self
        return replace(self, gaps=replace(Gaps.after(0.0, len(self.model.assets)), rows=self.gaps.rows))

    def block(self, rows: Array) -> tuple["DenseState", FilteredBlock]:
        following, forecasts = self._step(rows, keep=True)
        assert forecasts is not None
        model, (mean, scaled) = self.model, forecasts
        volatility = scaled.volatility * model.scales
        return following, FilteredBlock(model, rows, mean, volatility, partial(scaled.correlation, model))

    def traces(self, rows: Array) -> Iterator[Trace]:
        if DriverTrace.suits(self.model):
            yield self._driver_trace(rows)
            return
        current, length = self, max(_CELLS_A_TRACE // len(self.model.assets) ** 2 // WIDTH, 1) * WIDTH
        for start in range(0, len(rows), length):
            some = rows[start : start + length]
            current, forecasts = current._step(some, keep=True)
            assert forecasts is not None
            mean, scaled = forecasts
            residuals, volatility = some - mean, scaled.volatility * self.model.scales
            if self.model.spec.advances:
                absent = np.isnan(some)
                residuals[absent] = volatility[absent] = 0.0
            yield TileTrace(len(some), to_tiles(residuals), to_tiles(volatility), scaled.tiles)

    @np.errstate(all="ignore")
    def _driver_trace(self, rows: Array) -> DriverTrace:
        model = self.model
        step = model.margins.step(self.margins, rows / model.scales)
        variances = step.variances[:-1]
        residuals = Residuals(step.residuals, step.residuals / np.sqrt(variances))
        drivers = model.structure.dynamics.drivers(model.dynamics_point, residuals, self.carry)[0]
        surprises = rows - model.margins.means(self.margins, step) * model.scales
        return DriverTrace.of(model, self.matrix, surprises, variances, concatenate(drivers, axis=1))

    def forecast(self) -> Forecast:
        """Of the next row's own returns, whatever gaps are open."""
        model = self.model
        mean, variance = model.margins.mean(self.margins), model.margins.variance(self.margins)
        scaled = VolatilityAndCorrelation.of(model, to_tiles(self.matrix[None]), variance[None])
        moments = mean * model.scales, scaled.volatility[0] * model.scales, scaled.correlation(model)
        return Forecast(model.assets, *moments, model.spec, model.density_point)

    def _step(self, rows: Array, keep: bool) -> tuple["DenseState", _Forecasts | None]:
        if self._owes or (self.model.spec.advances and np.isnan(rows).any()):
            return self._step_ragged(rows, keep)
        return self._step_whole(rows, keep)

    @property
    def _owes(self) -> bool:
        return self.gaps is not None and bool(self.gaps.spanned.any())

    def _step_ragged(self, rows: Array, keep: bool) -> tuple["DenseState", _Forecasts | None]:
        """Each row that opens, continues or closes a gap goes alone, and the runs between them at once."""
        if keep and len(rows) == 1:
            following, only = self._step_gap(rows[0], keep)
            assert only is not None
            scaled = VolatilityAndCorrelation(only.volatility, to_tiles(only.correlation))
            return following, _Forecasts(only.mean, scaled)
        stops = np.append(np.flatnonzero(np.isnan(rows).any(axis=1)), len(rows))
        current, start, runs = self, 0, list[_Run | None]()
        while start < len(rows):
            checkpoint()
            stop = int(stops[stops.searchsorted(start)])
            if stop == start or current._owes:
                (current, run), stop = current._step_gap(rows[start], keep), start + 1
            else:
                (current, found), run = current._step_whole(rows[start:stop], keep), None
                if found is not None:
                    mean, (volatility, tiles) = found
                    run = _Run(mean, volatility, from_tiles(tiles)[: len(mean)])
            runs.append(run)
            start = stop
        if not keep:
            return current, None
        mean, volatility, packed = map(np.concatenate, zip(*filter(None, runs), strict=True))
        return current, _Forecasts(mean, VolatilityAndCorrelation(volatility, to_tiles(packed)))

    @np.errstate(all="ignore")
    def _step_gap(self, row: Array, keep: bool) -> tuple["DenseState", _Run | None]:
        model, dynamics, pairs = (
            self.model,
            self.model.structure.dynamics,
            self.model.structure.dynamics.pairs,
        )
        gaps = self.gaps or Gaps.after(0.0, len(row))
        mean, variance = model.margins.mean(self.margins), model.margins.variance(self.margins)
        (volatility,), tiles = VolatilityAndCorrelation.of(model, to_tiles(self.matrix[None]), variance[None])
        covariance = pairs.unpack(tiles[0, :, 0]) * (volatility[:, None] * volatility)
        widening = partial(model.density.conditional_scale, model.density_point)
        residual, news, doubt, left = infer(
            gaps, row / model.scales, mean, covariance, widening, model.spanning
        )

        absent, root = np.isnan(row), np.sqrt(variance)
        shocks, blind = news / root, absent & gaps.long
        products, carry = dynamics.expected_products(
            model.dynamics_point, shocks, doubt / (root[:, None] * root), self.carry
        )
        matrix = dynamics.scanner.step_on(model.table, self.matrix, [pairs.pack(each) for each in products])
        fed = np.where(blind, 0.0, news), np.where(blind, variance, np.maximum(doubt.diagonal(), 0.0))
        margins = model.margins.expected_step(self.margins, residual, *fed, absent & np.isinf(gaps.rows))
        _check(matrix, model.margins.variance(margins), shocks)
        following = DenseState(model, margins, carry, matrix, left)
        if not keep:
            return following, None

        covariance += gaps.unexplained * ~(absent[:, None] | absent)
        mean = (mean + np.where(absent, 0.0, gaps.expected)) * model.scales
        volatility = np.sqrt(covariance.diagonal())
        correlation = pairs.pack(covariance) / pairs.outer(volatility)
        correlation[pairs.diagonal] = 1.0
        return following, _Run(mean[None], volatility[None], correlation[None])

    @np.errstate(all="ignore")
    def _step_whole(self, rows: Array, keep: bool) -> tuple["DenseState", _Forecasts | None]:
        model, dynamics = self.model, self.model.structure.dynamics
        step = model.margins.step(self.margins, rows / model.scales)
        variances = step.variances[:-1]
        residuals = Residuals(step.residuals, step.residuals / np.sqrt(variances))
        drivers, carry = dynamics.drivers(model.dynamics_point, residuals, self.carry)
        inputs = model.table, self.matrix, to_tiles(concatenate(drivers, axis=1)), len(rows), True
        matrices, matrix = dynamics.scanner.run(*inputs) if keep else (None, dynamics.scanner.skip(*inputs))
        _check(matrix, step.variances[-1], residuals.standardised)
        following = DenseState(model, step.state, carry, matrix)
        if matrices is None:
            return following, None
        mean = model.margins.means(self.margins, step) * model.scales
        return following, _Forecasts(mean, VolatilityAndCorrelation.of(model, matrices, variances))


def _check(matrix: Array, variance: Array, shocks: Array) -> None:
    finite = np.isfinite(matrix).all() and np.isfinite(variance).all()
    if not (finite and np.abs(shocks).max() < _LARGEST_SHOCK):
        raise too_extreme()
