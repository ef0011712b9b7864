"""The law of a portfolio's return, and its risk."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from densecast.arrays import Array, Indices
from densecast.densities.laws import Joint, Projection
from densecast.forecasting.inputs import levels_of, numbers, probabilities_of
from densecast.numerics.linalg.covariance import Covariance
from densecast.risk.risks import Risks, first_of

_FARTHEST = 1e100  # in standard deviations; its square is still finite


class Portfolios:
    """Several portfolios under one forecast, or one under several: w'r = mean + volatility Z."""

    weights: Array
    mean: Array
    volatility: Array
    law: Projection

    def risks(self, levels: Array) -> Risks:
        raise NotImplementedError

    def losses(self, levels: Array) -> tuple[Array, Array]:
        """VaR and ES alone."""
        risks = self.risks(levels)
        return risks.var, risks.es

    def cdf(self, points: Array) -> Array:
        """Each law's distribution function, at a point of its own."""
        return self.law.cdf(self.standardise(points[:, None]))[:, 0]

    def standardise(self, points: Array) -> Array:
        reach = _FARTHEST * self.volatility[:, None]
        return np.asarray(np.clip(points - self.mean[:, None], -reach, reach) / self.volatility[:, None])


class ModelPortfolios(Portfolios):
    """Portfolios under the model's own density."""

    def __init__(
        self, weights: Array, means: Array, volatilities: Array, correlation: Covariance, joint: Joint
    ) -> None:
        self.weights, self._mean_parts, self._exposures = weights, weights * means, weights * volatilities
        self.mean = self._mean_parts.sum(axis=1)
        self.variance_parts = self._exposures * correlation.times(self._exposures)
        self.volatility = np.sqrt(self.variance_parts.sum(axis=1))
        self.law = joint.project(self._exposures / self.volatility[:, None])

    def risks(self, levels: Array) -> Risks:
        tails = 1.0 - levels
        z, at, below = self.law.at_tails(tails, len(self.mean))
        exposures, mean_parts = self._exposures[:, None], self._mean_parts[:, None]
        var_parts = 0.0 - mean_parts - exposures * at
        es_parts = 0.0 - mean_parts - exposures * below / tails[:, None]
        var = -self.mean[:, None] - self.volatility[:, None] * z
        return Risks(self.weights, self.mean, self.volatility, var, es_parts.sum(axis=2), var_parts, es_parts)


class Portfolio:
    """The law of one portfolio's return. Each method takes a number or an array, and answers in kind.

    `skewness` and `kurtosis` are None where the tails are too heavy for them to exist.
    """

    def __init__(
        self,
        one: Portfolios,
        measure: Callable[[Portfolios, Array, float | None], Risks],
        columns: Indices | slice = slice(None),
    ) -> None:
        self._one, self._measure, self._columns = one, measure, columns

    @property
    def weights(self) -> Array:
        """In the order of the forecast's `assets`."""
        return np.array(self._one.weights[0, self._columns])

    @property
    def mean(self) -> float:
        return float(self._one.mean[0])

    @property
    def volatility(self) -> float:
        return float(self._one.volatility[0])

    @property
    def skewness(self) -> float | None:
        return self._moment(0)

    @property
    def kurtosis(self) -> float | None:
        """3 for the normal."""
        return self._moment(1)

    def pdf(self, points: ArrayLike) -> Any:
        def density(row: Array) -> Array:
            return np.asarray(np.exp(self._one.law.log_pdf(self._one.standardise(row))) / self.volatility)

        return _in_kind(density, numbers(points, "points"))

    def cdf(self, points: ArrayLike) -> Any:
        return _in_kind(lambda row: self._one.law.cdf(self._one.standardise(row)), numbers(points, "points"))

    def quantile(self, probabilities: ArrayLike) -> Any:
        law = self._one.law
        return _in_kind(
            lambda row: self.mean + self.volatility * law.quantile(row), probabilities_of(probabilities)
        )

    def var(self, level: ArrayLike) -> Any:
        """Value at risk: the loss that is exceeded with probability 1 - level."""
        return -self.quantile(1.0 - levels_of(level))

    def es(self, level: ArrayLike) -> Any:
        """Expected shortfall: the mean loss, given that it exceeds the VaR."""
        return _in_kind(lambda row: self._one.losses(row[0])[1], levels_of(level))

    def risk(self, levels: ArrayLike = 0.99, *, value: float | None = None) -> Risks:
        """VaR, ES and each asset's contribution to them. `value` is what a weight of 1 is worth."""
        return first_of(self._measure(self._one, levels_of(levels).ravel(), value))

    def __repr__(self) -> str:
        return f"Portfolio(mean={self.mean:.6g}, volatility={self.volatility:.6g})"

    def _moment(self, which: int) -> float | None:
        value = float(self._one.law.moments()[which][0])
        return value if math.isfinite(value) else None


def _in_kind(function: Callable[[Array], Array], values: Array) -> Any:
    result = function(values.reshape(1, -1)).reshape(values.shape)
    return result if result.ndim else float(result)
