"""A dense model's paths. They take each step together, as further columns of its own filters."""

from collections.abc import Iterator

import numpy as np

from densecast.dynamics.base import Residuals
from densecast.forecasting.filtering.dense import DenseState, VolatilityAndCorrelation
from densecast.forecasting.multistep.steps import CELLS_AT_ONCE, Adjust, SimulatedStep
from densecast.numerics.simd.tiles import to_tiles

MANY_ASSETS = 30  # beyond this, correlations follow their expected path where the dynamics gives one


class DensePaths:
    """Paths from a dense model's state. A step of one holds `cells` numbers and takes `nanoseconds`."""

    def __init__(self, state: DenseState, horizon: int) -> None:
        self._state, self._horizon = state, horizon
        model, dynamics = state.model, state.model.structure.dynamics
        size = len(model.assets)
        # The matrices are then the same on every path, and are factorised once a step.
        self.shares_correlation = horizon == 1 or (
            (size > MANY_ASSETS or not dynamics.products)
            and not dynamics.models_covariance
            and dynamics.expected(model.recursion, state.matrix, 0) is not None
        )
        self.cells = 2 * size if self.shares_correlation else size * size + state.carry.size + 4 * size
        self.nanoseconds = self.cells * (15.0 if model.structure.density.elliptical else 75.0)
        if self.shares_correlation:
            # The products with the matrix; and a path's share in making and factorising it, for each batch.
            of_matrix = (25.0 * size**2 + size**3 / 100.0) * self.cells / CELLS_AT_ONCE
            self.nanoseconds = 25.0 * self.cells + size**2 / 12.0 + of_matrix

    def run(self, paths: slice, rng: np.random.Generator, adjust: Adjust | None) -> Iterator[SimulatedStep]:
        first, model, count = self._state, self._state.model, paths.stop - paths.start
        dynamics, density = model.structure.dynamics, model.structure.density
        margins, state = model.margins.tile(count), first.margins.tile(count)
        carry, matrices = np.tile(first.carry, count), first.matrix[None]
        for ahead in range(self._horizon):
            variance = margins.variance(state)
            variances = variance.reshape(count, -1)
            scaled = VolatilityAndCorrelation.of(model, to_tiles(matrices), variances[: len(matrices)])
            volatility = scaled.volatility if dynamics.models_covariance else np.sqrt(variances)
            volatility, correlation = np.broadcast_to(volatility, variances.shape), scaled.correlation(model)
            shocks = density.joint(model.density_point, correlation).draw(count, rng)
            in_unit = volatility * model.scales
            reported, fed = adjust(ahead, in_unit, correlation, shocks, rng) if adjust else (shocks, shocks)
            residual = (volatility * reported).reshape(1, -1)
            returns = margins.mean(state) + residual
            yield SimulatedStep(paths, ahead, returns.reshape(count, -1) * model.scales, in_unit, correlation)
            if ahead + 1 == self._horizon:
                return
            # The mean goes on from the reported returns: it cannot explode, and must correct those errors.
            news = residual if fed is reported else (volatility * fed).reshape(1, -1)
            state = margins.step(state, returns, residual, news).state
            if self.shares_correlation:
                matrices = np.asarray(dynamics.expected(model.recursion, first.matrix, ahead + 1))[None]
            else:
                residuals = Residuals(news, news / np.sqrt(variance))
                drivers, carry = dynamics.drivers(model.dynamics_point, residuals, carry)
                by_path = np.hstack([driver.reshape(count, -1) for driver in drivers])
                matrices = dynamics.scanner.step(model.table, matrices, by_path)
