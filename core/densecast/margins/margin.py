"""A mean and a volatility, put together."""

from functools import cache
from typing import NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast.margins import MEANS, VOLATILITIES
from densecast.margins.equation import STARTS, embedding
from densecast.margins.recursions import (
    BETA,
    COEFFICIENTS,
    DELTA,
    GAMMA,
    OMEGA,
    TARGET,
    filter_residuals,
    filter_variances,
)
from densecast.margins.volatilities import PERSISTENCE, UNIT
from densecast.numerics.autodiff import Value
from densecast.numerics.optimise.space import Space
from densecast.numerics.simd.series import mean_squares

_PASSED_ON = np.array([[PERSISTENCE.get(name, 0.0)] for name in COEFFICIENTS])
_TO_OMEGA = np.eye(len(COEFFICIENTS))[:, [OMEGA]]


class Filtered(NamedTuple):
    coefficients: Value  # with a targeted omega filled in
    residuals: Value
    variances: Value


class Margin:
    """The model that each asset follows. `points` has one row of parameters an asset."""

    def __init__(self, mean: str, volatility: str | None, targeting: bool) -> None:
        self.mean = MEANS[mean]
        self.volatility = UNIT if volatility is None else VOLATILITIES[volatility]
        self.targets_omega = targeting and self.volatility.has_level
        equations = self.mean.equation, self.volatility.equation(targeting)
        self.names = tuple(name for equation in equations for name in equation.moves)
        self.space = Space.product(*(equation.space for equation in equations))
        self.starts = np.hstack([np.broadcast_to(e.starts, (STARTS, len(e.space))) for e in equations])
        self.embedding = embedding(*equations)

    def coefficients(self, points: Value) -> Value:
        """One column an asset."""
        return self.embedding[:, :-1] @ points.T + self.embedding[:, -1:]

    def filter(self, points: Value, returns: Array, regressor: Array, stretch: Value = None) -> Filtered:
        """Run through a window. Before it, u^2 and h both equal the window's mean(u^2).

        `stretch` multiplies that level where omega targets it, to find what the level's own error does.
        """
        coefficients = self.coefficients(points)
        residuals = filter_residuals(coefficients, returns, regressor, np.zeros(returns.shape[1]))
        level = mean_squares(residuals)
        if self.targets_omega:
            target = level if stretch is None else level * stretch
            coefficients = coefficients + _TO_OMEGA * (coefficients[TARGET] * target)
        first = coefficients[OMEGA] + persistence(coefficients) * level
        return Filtered(coefficients, residuals, filter_variances(coefficients, residuals, first)[:-1])


def level_influences(filtered: Filtered) -> Array:
    """How far each row moves mean(u^2), relative to it, counting what the row passes on to later variances.

    Summing the recursion gives (1 - p) mean(u^2) = omega + the mean of these uncorrelated terms.
    """
    table, u, h = filtered
    news = (
        (1.0 - table[BETA]) * (u * u - h)
        + table[GAMMA] * u * u * ((u < 0.0) - 0.5)
        + table[DELTA] * u * np.sqrt(h)
    )
    return np.asarray((news - news.mean(axis=0)) / (len(u) * table[OMEGA]))


def persistence(coefficients: Value) -> Value:
    """The p of E[h_{t+1}] = omega + p E[h_t], for shocks that are as often negative as positive."""
    return (_PASSED_ON * coefficients).sum(0)


@cache
def margin_for(mean: str, volatility: str | None, targeting: bool) -> Margin:
    return Margin(mean, volatility, targeting)
