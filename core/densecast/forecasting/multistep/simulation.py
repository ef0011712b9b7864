"""Seeded paths of future returns, under any model."""

from collections.abc import Callable, Iterator

import numpy as np

from densecast.arrays import Array, Indices
from densecast.errors import InputError
from densecast.forecasting.calibration.shocks import PortfolioShocks
from densecast.forecasting.filtering.dense import DenseState
from densecast.forecasting.filtering.factor import FactorState
from densecast.forecasting.filtering.state import FilterState
from densecast.forecasting.inputs import check_count
from densecast.forecasting.multistep.compiled import dcc, factor, wide
from densecast.forecasting.multistep.compiled.tables import ShockTables
from densecast.forecasting.multistep.dense_paths import MANY_ASSETS, DensePaths
from densecast.forecasting.multistep.factor_paths import FactorPaths
from densecast.forecasting.multistep.given import check_given_horizon, conditioned
from densecast.forecasting.multistep.steps import CELLS_AT_ONCE, Adjust, SimulatedStep
from densecast.numerics.pausing import checkpoint
from densecast.numerics.threads import one_blas_thread

MOST_HORIZON = 250
_MOST_SECONDS = 25.0  # of CPU. A calibrated answer takes as long again, for the model's own figures.
_STEP_SECONDS = 7e-4  # what a step in numpy takes, however few its paths


class Simulation:
    """Monte Carlo paths from a filter's state, in batches that fit in memory."""

    def __init__(self, state: FilterState, horizon: int, count: int) -> None:
        check_horizon(horizon)
        self._given = state.given
        if state.given is not None:
            check_given_horizon(state.given, horizon)
        self._count, self._horizon, self._inner = count, horizon, state.inner
        self._scales, inner = state.scales_ahead(horizon), state.inner
        self._paths = (
            FactorPaths(inner, horizon) if isinstance(inner, FactorState) else DensePaths(inner, horizon)
        )
        self._size = len(state.model.assets)
        self._is_usual = horizon > 1 and state.given is None and _is_usual(inner)

    def columns_for(self, weights: Array, summed: bool) -> Indices:
        """The assets to simulate for these portfolios. In a wide model, often only those held."""
        held = np.flatnonzero(weights.any(axis=0))
        narrows = self._size > MANY_ASSETS and self._is_compiled(len(held), summed)
        return held if narrows else np.arange(self._size)

    def seconds(self, size: int | None = None, summed: bool = False) -> float:
        """About the CPU that `returns` takes for so many assets. With no `size`, that of `steps`."""
        inner, each, of_step = self._inner, self._paths.nanoseconds + 150.0, _STEP_SECONDS
        if size is not None and self._is_compiled(size, summed):
            if isinstance(inner, FactorState):
                each = factor.nanoseconds(size, len(inner.numbers.variances), self._horizon)
            elif size > MANY_ASSETS:
                each = wide.nanoseconds(size, self._count)
            else:
                each, of_step = dcc.nanoseconds(size), 0.0
        return 3 * _STEP_SECONDS + self._horizon * (of_step + 1e-9 * each * self._count)

    def steps(self, seed: int, adjust: Adjust | None = None) -> Iterator[SimulatedStep]:
        """The general paths, with every step's volatilities and correlations."""
        check_seconds(self.seconds())
        adjust = adjust if self._given is None else conditioned(self._given, adjust)
        rng, length = np.random.default_rng(seed), max(CELLS_AT_ONCE // self._paths.cells, 1)
        for start in range(0, self._count, length):
            paths = slice(start, min(start + length, self._count))
            for step in self._paths.run(paths, rng, adjust):
                checkpoint()
                yield step if self._scales is None else step.times(self._scales[step.ahead])

    def returns(
        self, seed: int, adjust: Adjust | None, columns: Indices, summed: bool
    ) -> Iterator[tuple[slice, int, Array]]:
        """Some paths' returns in one step, with that step. If `summed`, they may be sums over all steps."""
        size, inner = len(columns), self._inner
        if not (self._is_compiled(size, summed) and isinstance(adjust, PortfolioShocks | None)):
            whole = size == self._size
            for step in self.steps(seed, adjust):
                yield step.paths, step.ahead, step.returns if whole else step.returns[:, columns]
            return
        check_seconds(self.seconds(size, summed))
        tables, start = ShockTables.of(inner.model, self._horizon, columns, adjust), 0
        scales = np.ones(self._horizon) if self._scales is None else self._scales
        terms = columns, tables, scales, self._count, np.random.default_rng(seed)
        if isinstance(inner, FactorState):
            batches = (sums[:, None] for sums in factor.factor_sums(inner, *terms))
        elif size > MANY_ASSETS:
            batches = (sums[:, None] for sums in wide.wide_sums(inner, *terms))
        else:
            batches = (each for each in dcc.dcc_paths(inner, *terms, summed))
        with one_blas_thread():
            for batch in batches:
                checkpoint()
                paths, start = slice(start, start + len(batch)), start + len(batch)
                yield from ((paths, ahead, batch[:, ahead]) for ahead in range(batch.shape[1]))

    def sums(self, seed: int, adjust: Adjust | None = None, columns: Indices | None = None) -> Array:
        """Each path's returns, summed over the horizon."""
        columns = np.arange(self._size) if columns is None else columns
        sums = np.zeros((self._count, len(columns)))
        for paths, _, returns in self.returns(seed, adjust, columns, summed=True):
            sums[paths] += returns
        return sums

    def _is_compiled(self, size: int, summed: bool) -> bool:
        if isinstance(self._inner, FactorState):
            return self._is_usual and summed and self._size > MANY_ASSETS
        return self._is_usual and (summed or size <= MANY_ASSETS)


def _is_usual(state: DenseState | FactorState) -> bool:
    if isinstance(state, FactorState):
        return not state.model.lead_slopes.size
    model, spec = state.model, state.model.spec
    is_scalar = spec.dynamics in ("dcc", "ccc") and spec.devolatilize is None
    return (
        is_scalar
        and model.density.elliptical
        and model.margins.garch_table(state.margins, model.scales) is not None
    )


def check_horizon(horizon: int) -> None:
    check_count("horizon", horizon, 1, MOST_HORIZON)


def check_seconds(seconds: float) -> None:
    if (excess := seconds / _MOST_SECONDS) > 1.0:
        raise InputError(
            "simulation-too-large",
            f"This simulation is {excess:.1f} times the largest that is allowed. "
            "Ask for a shorter horizon, or for fewer paths or portfolios.",
        )


def scenarios(
    state: FilterState,
    count: int,
    horizon: int,
    seed: int,
    columns: Indices | None = None,
    calibration: Callable[[], Adjust] | None = None,
) -> Array:
    """Joint draws, with the axes scenario, step and asset. `columns` picks assets, and changes no draw."""
    every = np.arange(len(state.model.assets))
    size = len(every if columns is None else columns)
    check_horizon(horizon)
    check_count("count", count, 1, 50_000_000 // (horizon * size))
    check_count("seed", seed, 0, 2**63 - 1)
    simulation, draws = Simulation(state, horizon, count), np.empty((count, horizon, size))
    check_seconds(simulation.seconds(len(every)))
    chosen = slice(None) if columns is None else columns
    for paths, ahead, returns in simulation.returns(
        seed, calibration() if calibration else None, every, False
    ):
        draws[paths, ahead] = returns[:, chosen]
    if (given := state.given) is not None:
        known = given.volatility[chosen] == 0.0
        draws[:, 0, known] = given.mean[chosen][known]  # to the last bit
    return draws
