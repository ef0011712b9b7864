"""Paths of future returns. They take each step together, as further columns of the model's own filters."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast.dynamics.base import Residuals
from densecast.errors import InputError
from densecast.forecasting.filtering.dense import VolatilityAndCorrelation
from densecast.forecasting.filtering.state import FilterState
from densecast.forecasting.inputs import check_count
from densecast.numerics.linalg.covariance import Covariance
from densecast.numerics.simd.tiles import to_tiles

MOST_HORIZON = 250
_MANY_ASSETS = 30  # beyond this, correlations follow their expected path where the dynamics gives one
_CELLS_AT_ONCE = 1 << 19
_MOST_WORK = 1e9  # about half a minute


class Shocks(NamedTuple):
    """One step's e: as it shows in the returns, and as the variances and correlations take it in."""

    reported: Array
    fed: Array


# Given the steps taken so far, the volatilities in the data's unit, the correlations and the draws of e.
Adjust = Callable[[int, Array, Covariance, Array, np.random.Generator], Shocks]


class SimulatedStep(NamedTuple):
    """One step of some paths. `correlation` holds one matrix for each, or one for all."""

    paths: slice
    ahead: int  # 0 for the next row
    returns: Array
    volatility: Array
    correlation: Covariance

    def times(self, scale: float) -> "SimulatedStep":
        return self._replace(returns=self.returns * scale, volatility=self.volatility * scale)


class Simulation:
    """Monte Carlo paths from a filter's state, in batches that fit in memory."""

    def __init__(self, state: FilterState, horizon: int, count: int) -> None:
        check_horizon(horizon)
        self._state, self._horizon, self._count = state.inner, horizon, count
        self._scales = state.scales_ahead(horizon)
        model, dynamics = state.inner.model, state.inner.model.structure.dynamics
        size = len(model.assets)
        # The matrices are then the same on every path, and are factorised once a step.
        self.shares_correlation = horizon == 1 or (
            (size > _MANY_ASSETS or not dynamics.products)
            and not dynamics.models_covariance
            and dynamics.expected(model.recursion, state.inner.matrix, 0) is not None
        )
        self._cells = 2 * size if self.shares_correlation else size * size + state.inner.carry.size + 4 * size
        root_cost = 1 if model.structure.density.elliptical or self.shares_correlation else 5
        self.work = count * horizon * self._cells * root_cost

    def check(self, repeats: int = 1) -> None:
        if (excess := self.work * repeats / _MOST_WORK) > 1.0:
            raise InputError(
                "simulation-too-large",
                f"This simulation is {excess:.1f} times the largest that is allowed. "
                "Ask for a shorter horizon, or for fewer paths or portfolios.",
            )

    def steps(self, seed: int, adjust: Adjust | None = None) -> Iterator[SimulatedStep]:
        self.check()
        rng, length = np.random.default_rng(seed), max(_CELLS_AT_ONCE // self._cells, 1)
        for start in range(0, self._count, length):
            paths = slice(start, min(start + length, self._count))
            for step in self._run(paths, rng, adjust):
                yield step if self._scales is None else step.times(self._scales[step.ahead])

    def _run(self, paths: slice, rng: np.random.Generator, adjust: Adjust | None) -> Iterator[SimulatedStep]:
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


def check_horizon(horizon: int) -> None:
    check_count("horizon", horizon, 1, MOST_HORIZON)


def scenarios(state: FilterState, count: int, horizon: int, seed: int) -> Array:
    """Joint draws under the model's own law, with the axes scenario, step and asset."""
    size = len(state.model.assets)
    check_horizon(horizon)
    check_count("count", count, 1, 50_000_000 // (horizon * size))
    check_count("seed", seed, 0, 2**63 - 1)
    draws = np.empty((count, horizon, size))
    for step in Simulation(state, horizon, count).steps(seed):
        draws[step.paths, step.ahead] = step.returns
    return draws
