"""The factor model beyond one row: its simulated paths, and its later moments.

Along a path, the first factor's variance and the common level g react. The loadings, and the other variances
and correlations, keep to their expected paths.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.linalg import block_diag

from densecast.arrays import Array
from densecast.factors.expectation import Expected, expect
from densecast.factors.model import Weights
from densecast.forecasting.filtering.factor import FactorState
from densecast.forecasting.multistep.steps import Adjust, SimulatedStep
from densecast.numerics.linalg.covariance import Covariance
from densecast.numerics.linalg.factor_covariance import FactorCovariance

# Student's t gives all of a row's shocks one scale, as heavy as a single asset's tails. The rows' real
# common scale varies far less, so g takes only this share of it.
_COMMON_SHARE, _LARGEST_SQUARE = 0.35, 36.0


class FactorPaths:
    """Paths from a factor model's state. A step of one holds `cells` numbers and takes `nanoseconds`."""

    def __init__(self, state: FactorState, horizon: int) -> None:
        self._model, self._steps = state.model, list(islice(expect(state.model, state.numbers), horizon))
        size, count = state.model.loadings.shape
        self.cells, self.nanoseconds = size + count, (size + count) * (45.0 + count / 4.0)

    def run(self, paths: slice, rng: np.random.Generator, adjust: Adjust | None) -> Iterator[SimulatedStep]:
        model, weights, count = self._model, self._model.weights, paths.stop - paths.start
        market, level = np.full(count, self._steps[0].variances[0]), np.full(count, self._steps[0].level)
        mean, nu = self._steps[0].mean, model.density.describe(model.density_point).get("nu")
        for ahead, expected in enumerate(self._steps):
            correlation = _PathCorrelations(expected, market, level)
            volatility = correlation.volatility
            scales = np.ones(count) if nu is None else (nu - 2.0) / rng.chisquare(nu, count)
            residuals, first = correlation.draw_residuals(scales, rng)
            if adjust:
                shocks = residuals / volatility
                reported, fed = adjust(ahead, volatility, correlation, shocks, rng)
                residuals, first = reported * volatility, first + correlation.move_of_first(fed - shocks)
            returns = mean + residuals
            yield SimulatedStep(paths, ahead, returns, volatility, correlation)
            market, level = react(weights, market, level, first, scales)
            mean = model.mean
            if model.lead_slopes.size:
                mean = mean + ((returns - mean) @ model.lead_weights) @ model.lead_slopes.T


def react(weights: Weights, market: Array, level: Array, first: Array, scales: Array) -> tuple[Array, Array]:
    """Each path's next variance of the first factor, and its next g, from that factor and the row's scale."""
    weight = weights.market_alpha + weights.market_gamma * (first < 0.0)
    rest = 1.0 - weights.market_alpha - weights.market_gamma / 2.0 - weights.market_beta
    market = rest + weight * np.minimum(first**2, _LARGEST_SQUARE * market) + weights.market_beta * market
    news = 1.0 + _COMMON_SHARE * (np.minimum(scales, _LARGEST_SQUARE) - 1.0)
    rest = 1.0 - weights.common_alpha - weights.common_beta
    return market, rest + (weights.common_alpha * news + weights.common_beta) * level


class _PathCorrelations(Covariance):
    """One step's correlations on each path. They differ only by the first factor's variance and by g."""

    def __init__(self, expected: Expected, market: Array, level: Array) -> None:
        self.size, self._expected, self._level = len(expected.specific), expected, level[:, None]
        self._deviations = np.sqrt(np.column_stack([market, self._level * expected.variances[1:]]))
        first, rest = expected.loadings[:, 0], expected.loadings[:, 1:] * np.sqrt(expected.variances[1:])
        of_level = np.vecdot(rest @ expected.correlation[1:, 1:], rest) + expected.specific
        parts = np.array([first**2, 2.0 * first * (rest @ expected.correlation[0, 1:]), of_level])
        self.volatility: Array = np.sqrt(np.column_stack([market, np.sqrt(market * level), level]) @ parts)

    def times(self, vectors: Array) -> Array:
        expected, amounts = self._expected, vectors / self.volatility
        factors = self._deviations * (
            (self._deviations * (amounts @ expected.loadings)) @ expected.correlation
        )
        return np.asarray(
            (factors @ expected.loadings.T + self._level * expected.specific * amounts) / self.volatility
        )

    def draw_residuals(self, scales: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """u, with each path's variance times its scale; and the first factor."""
        expected, roots = self._expected, np.sqrt(scales)[:, None]
        factors = rng.standard_normal(self._deviations.shape) @ np.linalg.cholesky(expected.correlation).T
        factors *= self._deviations * roots
        residuals = rng.standard_normal(self.volatility.shape)
        residuals *= np.sqrt(expected.specific)
        residuals *= np.sqrt(self._level) * roots
        residuals += factors @ expected.loadings.T
        return residuals, factors[:, 0]

    def move_of_first(self, shocks: Array) -> Array:
        """What the first factor is expected to add, given these further e, by the mean path's regression."""
        expected = self._expected
        weighted = expected.loadings.T / (expected.level * expected.specific)
        precision = np.linalg.inv(expected.covariance.factors[0]) + weighted @ expected.loadings
        return np.asarray((shocks * self.volatility) @ (np.linalg.inv(precision)[0] @ weighted))


def later_moments(state: FactorState, horizon: int) -> tuple[Array, FactorCovariance]:
    """That row's mean and covariance. What the leads pass on of earlier shocks counts as further factors."""
    model, steps = state.model, expect(state.model, state.numbers)
    weights, slopes = model.lead_weights, model.lead_slopes
    of_lags, passing = np.zeros((slopes.shape[1],) * 2), weights.T @ slopes
    for expected in islice(steps, horizon - 1):
        of_lags = passing @ of_lags @ passing.T + expected.covariance.times(weights.T) @ weights
    expected = next(steps)
    own = expected.covariance
    if horizon == 1 or not slopes.size:
        return expected.mean, own
    factors = block_diag(own.factors[0], 0.5 * (of_lags + of_lags.T))
    return expected.mean, FactorCovariance(
        np.hstack([expected.loadings, slopes])[None], factors[None], own.specific
    )
