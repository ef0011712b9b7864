"""The margins of a fitted model, their state, and the one step that moves it.

That step serves the filter, simulated paths and later moments alike. All numbers are for scaled returns.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from densecast.arrays import Array, Flags
from densecast.margins.base import MEAN_COEFFICIENTS
from densecast.margins.garch import QuadraticVolatility
from densecast.margins.margin import Margin, MarginPath
from densecast.margins.means import Regression
from densecast.margins.recursions import (
    ALPHA,
    BETA,
    DELTA,
    GAMMA,
    MU,
    OMEGA,
    PHI,
    THETA,
    conditional_means,
    filter_residuals,
)
from densecast.numerics.falls import two_points

_NEGLIGIBLE = 1e-9  # a response to a shock, which enters squared


@dataclass(frozen=True, eq=False)
class MarginState:
    """All that the next row's means and variances depend on. Only this package opens it."""

    _regressor: Array
    _residual: Array
    _variance: Array
    _memory: Array

    def to_arrays(self) -> dict[str, Array]:
        """By the names under which they are stored."""
        memory = {"volatility_memory": self._memory} if len(self._memory) else {}
        return {
            "regressor": self._regressor,
            "residual": self._residual,
            "variance": self._variance,
            **memory,
        }

    @staticmethod
    def from_arrays(arrays: Mapping[str, Array]) -> "MarginState":
        memory = arrays.get("volatility_memory", np.empty((0, len(arrays["variance"]))))
        return MarginState(arrays["regressor"], arrays["residual"], arrays["variance"], memory)

    def tile(self, count: int) -> "MarginState":
        """So many copies, as further columns."""
        return MarginState(*(np.tile(each, count) for each in vars(self).values()))


class MarginStep(NamedTuple):
    """Some rows' u; their h, and that of the row after the last; and the state then."""

    residuals: Array
    variances: Array
    state: MarginState
    regressors: Array


@dataclass(frozen=True, eq=False)
class FittedMargins:
    """Every asset's mean and volatility at their estimates. `start` is the state before the fit's window."""

    margin: Margin
    start: MarginState
    _table: Array
    _mean_constants: Array

    @staticmethod
    def freeze(margin: Margin, path: MarginPath, regression: Regression) -> "FittedMargins":
        variance = path.variances[0].copy()
        start = MarginState(regression.first, np.zeros(len(variance)), variance, path.first_memory)
        return FittedMargins(margin, start, path.table, regression.constants)

    def to_arrays(self) -> dict[str, Array]:
        """By the names under which they are stored. The first residuals are always 0."""
        first = {f"first_{name}": each for name, each in self.start.to_arrays().items() if name != "residual"}
        return {"mean_constants": self._mean_constants, "coefficients": self._table, **first}

    @staticmethod
    def from_arrays(margin: Margin, arrays: Mapping[str, Array]) -> "FittedMargins":
        first = {
            name.removeprefix("first_"): each for name, each in arrays.items() if name.startswith("first_")
        }
        start = MarginState.from_arrays({**first, "residual": np.zeros(len(first["variance"]))})
        return FittedMargins(margin, start, arrays["coefficients"], arrays["mean_constants"])

    def mean(self, state: MarginState) -> Array:
        """The next row's."""
        return conditional_means(self._table, state._regressor, state._residual)

    def variance(self, state: MarginState) -> Array:
        """The next row's."""
        return state._variance

    def step(
        self, state: MarginState, returns: Array, residuals: Array | None = None, news: Array | None = None
    ) -> MarginStep:
        """Take in rows of returns. Rows one by one give the same bits as rows at once.

        A simulation knows its `residuals`, and may feed the variances other `news` in their place.
        """
        regressors = self.margin.mean.regressor(self._mean_constants, state._regressor, returns)
        if residuals is None:
            residuals = filter_residuals(self._table, returns, regressors[:-1], state._residual)
        fed = residuals if news is None else news
        variances, memory = self.margin.volatility.run(self._table, fed, state._variance, state._memory)
        after = MarginState(regressors[-1].copy(), residuals[-1].copy(), variances[-1].copy(), memory)
        return MarginStep(residuals, variances, after, regressors)

    def expected_step(
        self, state: MarginState, residual: Array, news: Array, doubt: Array, held: Flags
    ) -> MarginState:
        """Take in one row, from E[u] and from the mean and variance of the `news` for the volatilities.

        Each runs on two values of its news, which gives the GARCH family's expectation exactly. The
        volatilities that are `held` stay as they are.
        """
        returns = (self.mean(state) + residual)[None]
        regressor = self.margin.mean.regressor(self._mean_constants, state._regressor, returns)[-1]
        fall, rise, chance = two_points(news, doubt)
        twice = [np.concatenate([each, each], axis=-1) for each in (state._variance, state._memory)]
        fed = np.concatenate([fall, rise])[None]
        variances, memories = self.margin.volatility.run(self._table_twice, fed, *twice)
        size = len(news)
        variance, memory = (
            np.where(held, before, chance * both[..., :size] + (1.0 - chance) * both[..., size:])
            for before, both in ((state._variance, variances[-1]), (state._memory, memories))
        )
        return MarginState(regressor, residual, variance, memory)

    def means(self, before: MarginState, step: MarginStep) -> Array:
        """The mean that was forecast for each of a step's rows."""
        previous = np.concatenate([before._residual[None], step.residuals[:-1]])
        return conditional_means(self._table, step.regressors[:-1], previous)

    def expected_mean(self, state: MarginState, steps: int) -> Array:
        """That of the row so many steps after the next."""
        for _ in range(steps):
            state = self._without_shock(state)
        return self.mean(state)

    def expected_variances(self, state: MarginState, steps: int) -> Array | None:
        """E[h] for so many rows, from the next on. None if only simulation can tell."""
        return self.margin.volatility.expected(self._table, state._variance, state._memory, steps)

    def impulse_responses(self, most: int) -> list[Array]:
        """How a unit shock to asset i moves asset j's mean 1, 2, ... rows later, while it does."""
        size = self._table.shape[1]
        copies, shock = self.tile(size), np.eye(size).reshape(1, -1)
        copies._table[MU] = 0.0
        at_rest = replace(copies.start, _regressor=np.zeros(shock.size))
        state, responses = copies.step(at_rest, shock, shock).state, list[Array]()
        while len(responses) < most and np.abs(response := copies.mean(state)).max() >= _NEGLIGIBLE:
            responses.append(response.reshape(size, size))
            state = copies._without_shock(state)
        return responses

    @property
    def persistence(self) -> Array:
        return np.asarray(self.margin.volatility.persistence(self._table))

    @property
    def intercept(self) -> Array | None:
        """The omega of h_{t+1} = omega + A_t h_t, if the variance has that form."""
        return self.margin.volatility.intercept(self._table)

    def garch_table(self, state: MarginState, scales: Array) -> Array | None:
        """Rows of the mean, omega, alpha, gamma, beta and the next variance, in the unit of `scales`.

        None unless the mean is constant and the volatility is GJR, or a case of it.
        """
        table = self._table
        if (
            not isinstance(self.margin.volatility, QuadraticVolatility)
            or self.tied
            or table[[PHI, THETA, DELTA]].any()
        ):
            return None
        rows = (
            table[MU] * scales,
            table[OMEGA] * scales**2,
            *table[[ALPHA, GAMMA, BETA]],
            state._variance * scales**2,
        )
        return np.array(rows)

    def tile(self, count: int) -> "FittedMargins":
        """So many copies, as further columns."""
        return replace(self, start=self.start.tile(count), _table=np.tile(self._table, count))

    @property
    def tied(self) -> bool:
        """Whether the means need every asset, so that there is no `subset`."""
        return self.margin.mean.ties_assets(self._mean_constants)

    def subset(self, columns: Sequence[int]) -> "FittedMargins":
        start = MarginState(*(each.take(columns, axis=-1) for each in vars(self.start).values()))
        return replace(self, start=start, _table=self._table.take(columns, axis=1))

    def nudged(self, size: float, rng: np.random.Generator) -> "FittedMargins":
        """With each volatility's parameters moved by up to `size`: upwards, away from their bounds at 0."""
        moves = self.margin.embedding[:, :-1].copy()
        moves[: len(MEAN_COEFFICIENTS)] = 0.0
        if self.margin.targets_omega:
            moves = np.column_stack([moves, np.eye(len(moves))[self.margin.volatility.row("omega")]])
        shift = size * moves @ rng.random((moves.shape[1], self._table.shape[1]))
        return replace(self, _table=self._table + shift)

    @cached_property
    def _table_twice(self) -> Array:
        return np.tile(self._table, 2)

    def _without_shock(self, state: MarginState) -> MarginState:
        mean = self.mean(state)[None]
        return self.step(state, mean, np.zeros(mean.shape)).state
