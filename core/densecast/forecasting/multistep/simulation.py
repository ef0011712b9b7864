"""Seeded paths of future returns, under any model."""

from collections.abc import Iterator

import numpy as np

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.forecasting.filtering.factor import FactorState
from densecast.forecasting.filtering.state import FilterState
from densecast.forecasting.inputs import check_count
from densecast.forecasting.multistep.dense_paths import DensePaths
from densecast.forecasting.multistep.factor_paths import FactorPaths
from densecast.forecasting.multistep.steps import Adjust, SimulatedStep

MOST_HORIZON = 250
_CELLS_AT_ONCE = 1 << 19
_MOST_WORK = 1e9  # about half a minute


class Simulation:
    """Monte Carlo paths from a filter's state, in batches that fit in memory."""

    def __init__(self, state: FilterState, horizon: int, count: int) -> None:
        check_horizon(horizon)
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
        rng, length = np.random.default_rng(seed), max(_CELLS_AT_ONCE // self._paths.cells, 1)
        for start in range(0, self._count, length):
            paths = slice(start, min(start + length, self._count))
            for step in self._paths.run(paths, rng, adjust):
                yield step if self._scales is None else step.times(self._scales[step.ahead])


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
