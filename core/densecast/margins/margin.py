"""A mean and a volatility put together, as a fit sees them."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast.margins import MEANS, VOLATILITIES
from densecast.margins.base import MEAN_COEFFICIENTS, STARTS, MarginFits, embedding
from densecast.margins.garch import UNIT
from densecast.margins.recursions import filter_residuals
from densecast.numerics.autodiff import Value
from densecast.numerics.optimise.maximise import Maximum, highest, maximise
from densecast.numerics.optimise.search import Ending
from densecast.numerics.optimise.space import Space
from densecast.numerics.simd.series import mean_squares
from densecast.numerics.threads import ordered_map


class MarginPath(NamedTuple):
    """What the margins make of a window: u and h for each row, and what gave them."""

    residuals: Value
    variances: Value
    table: Value  # with a targeted omega filled in
    first_memory: Value


class Margin:
    """The model that each asset follows, with no estimates. `points` has one row of parameters an asset."""

    def __init__(self, mean: str, volatility: str | None, targeting: bool) -> None:
        self.mean = MEANS[mean]
        self.volatility = UNIT if volatility is None else VOLATILITIES[volatility]
        self.targets_omega = targeting and self.volatility.can_target
        equations = self.mean.equation, self.volatility.equation(targeting)
        self.names = tuple(name for equation in equations for name in equation.moves)
        self.space = Space.product(*(equation.space for equation in equations))
        self.starts = np.hstack([np.broadcast_to(e.starts, (STARTS, len(e.space))) for e in equations])
        self.embedding = embedding((*MEAN_COEFFICIENTS, *self.volatility.coefficients), *equations)

    def fit(self, returns: Array, regressor: Array, threads: int, tick: Callable[[], None]) -> MarginFits:
        """Maximise each asset's normal quasi-likelihood, which depends on its own column alone."""
        size = returns.shape[1]
        if not len(self.space):
            return MarginFits(np.empty((size, 0)), [Ending.CONVERGED] * size)
        if self.volatility.search is not None:
            problem = self.space, self.starts, self.embedding, returns, regressor
            return self.volatility.search(*problem, threads, tick)
        maxima = []
        for maximum in ordered_map(partial(self._fit_one, returns, regressor), range(size), threads):
            maxima.append(maximum)
            tick()
        return MarginFits(np.array([each.point for each in maxima]), [each.ending for each in maxima])

    def filter(
        self, points: Value, returns: Array, regressor: Array, level_factor: Value = None
    ) -> MarginPath:
        """Run through a window, from the start-up that its mean(u^2) gives.

        `level_factor` multiplies that level where omega targets it, to find what the level's own error does.
        """
        table = self._table(points)
        residuals = filter_residuals(table, returns, regressor, np.zeros(returns.shape[1]))
        level = mean_squares(residuals)
        if self.targets_omega:
            table = self.volatility.target(table, level if level_factor is None else level * level_factor)
        variance, memory = self.volatility.start(table, level)
        return MarginPath(
            residuals, self.volatility.run(table, residuals, variance, memory)[0][:-1], table, memory
        )

    def persistence(self, points: Value) -> Value:
        return self.volatility.persistence(self._table(points))

    def units(self, constants: Array, scales: Array) -> Array:
        """The factors that take `points` back to the data's unit."""
        units = {**self.volatility.units(scales), **self.mean.units(constants, scales)}
        factors = np.ones((len(scales), len(self.names)))
        for k, name in enumerate(self.names):
            factors[:, k] = units.get(name, 1.0)
        return factors

    def targeted_omegas(self, path: MarginPath, scales: Array) -> Array:
        """In the data's unit."""
        return np.asarray(path.table[self.volatility.row("omega")] * self.volatility.units(scales)["omega"])

    def level_influences(self, path: MarginPath) -> Array:
        """How far each row moves each targeted level, relative to it."""
        return self.volatility.level_influences(path.table, path.residuals, path.variances)

    def _table(self, points: Value) -> Value:
        return self.embedding[:, :-1] @ points.T + self.embedding[:, -1:]

    def _fit_one(self, returns: Array, regressor: Array, column: int) -> Maximum:
        own = [np.ascontiguousarray(each[:, column, None]) for each in (returns, regressor)]

        def quasi_likelihood(point: Value) -> Value:
            residuals, variances, *_ = self.filter(point.reshape(1, -1), own[0], own[1])
            return -0.5 * (np.log(variances) + residuals * residuals / variances).sum()

        starts = np.unique(self.starts, axis=0)
        return highest(*(maximise(quasi_likelihood, self.space, start, len(returns)) for start in starts))


@cache
def margin_for(mean: str, volatility: str | None, targeting: bool) -> Margin:
    return Margin(mean, volatility, targeting)
