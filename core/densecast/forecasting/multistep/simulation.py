"""Seeded paths of future returns, under any model."""

from collections.abc import Callable, Iterator

import numpy as np

from densecast.arrays import Array, Indices
from densecast.errors import InputError
from densecast.forecasting.filtering.factor import FactorState
from densecast.forecasting.filtering.state import FilterState
from densecast.forecasting.inputs import check_count
from densecast.forecasting.multistep.dense_paths import DensePaths
from densecast.forecasting.multistep.factor_paths import FactorPaths
from densecast.forecasting.multistep.given import check_given_horizon, conditioned
from densecast.forecasting.multistep.steps import Adjust, SimulatedStep
from densecast.numerics.pausing import checkpoint

MOST_HORIZON = 250
_CELLS_AT_ONCE = 1 << 19
_MOST_WORK = 1e9  # about half a minute


class Simulation:
    """Monte Carlo paths from a filter's state, in batches that fit in memory."""

    def __init__(self, state: FilterState, horizon: int, count: int) -> None:
        check_horizon(horizon)
        self._given = state.given
        if state.given is not None:
            check_given_horizon(state.given, horizon)
        self._count, self._scales, inner = count, state.scales_ahead(horizon), state.inner
        self._paths = (
            FactorPaths(inner, horizon) if isinstance(inner, FactorState) else DensePaths(inner, horizon)
        )
        self.work = count * horizon * self._paths.cost

    def check(self, repeats: int = 1) -> None:
        if (excess := self.work * repeats / _MOST_WORK) > 1.0:
            raise InputError(
                "simulation-too-large",
                f"This simulation is {excess:.1f} times the largest that is allowed. "
                "Ask for a shorter horizon, or for fewer paths or portfolios.",
            )

    def steps(self, seed: int, adjust: Adjust | None = None) -> Iterator[SimulatedStep]:
        self.check()
        adjust = adjust if self._given is None else conditioned(self._given, adjust)
        rng, length = np.random.default_rng(seed), max(_CELLS_AT_ONCE // self._paths.cells, 1)
        for start in range(0, self._count, length):
            paths = slice(start, min(start + length, self._count))
            for step in self._paths.run(paths, rng, adjust):
                checkpoint()
                yield step if self._scales is None else step.times(self._scales[step.ahead])


def check_horizon(horizon: int) -> None:
    check_count("horizon", horizon, 1, MOST_HORIZON)


def scenarios(
    state: FilterState,
    count: int,
    horizon: int,
    seed: int,
    columns: Indices | None = None,
    calibration: Callable[[], Adjust] | None = None,
) -> Array:
    """Joint draws, with the axes scenario, step and asset. `columns` picks assets, and changes no draw."""
    size = len(state.model.assets if columns is None else columns)
    check_horizon(horizon)
    check_count("count", count, 1, 50_000_000 // (horizon * size))
    check_count("seed", seed, 0, 2**63 - 1)
    simulation, draws = Simulation(state, horizon, count), np.empty((count, horizon, size))
    simulation.check()
    chosen = slice(None) if columns is None else columns
    for step in simulation.steps(seed, calibration() if calibration else None):
        draws[step.paths, step.ahead] = step.returns[:, chosen]
    if (given := state.given) is not None:
        known = given.volatility[chosen] == 0.0
        draws[:, 0, known] = given.mean[chosen][known]  # to the last bit
    return draws
