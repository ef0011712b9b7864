"""What the factor model expects of the next row, and of each after it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast.factors.model import FactorModel
from densecast.factors.recursion import FAST, LAGS, LEVEL, PSI, SLOW, State
from densecast.numerics.linalg.factor_covariance import FactorCovariance


class Expected(NamedTuple):
    """One row's mean, and the parts of its shock's covariance. `variances` and `specific` are without g."""

    mean: Array
    loadings: Array
    variances: Array
    correlation: Array
    specific: Array
    level: float

    @property
    def covariance(self) -> FactorCovariance:
        deviations = np.sqrt(self.variances * np.r_[1.0, np.full(len(self.variances) - 1, self.level)])
        factors = self.correlation * np.outer(deviations, deviations)
        return FactorCovariance(self.loadings[None], factors[None], self.level * self.specific[None])


def expect(model: FactorModel, state: State) -> Iterator[Expected]:
    """The loadings stay, and each variance and correlation returns to its level at its own pace."""
    weights, count = model.weights, len(state.variances)
    loadings, variances = np.ascontiguousarray(state.loadings[:, :count]), state.variances
    roots = np.sqrt(state.correlation.diagonal())
    correlation = state.correlation[:, :count] / np.outer(roots, roots)
    slow, fast, level, lags = (
        state.own[SLOW],
        state.own[FAST],
        float(state.shared[LEVEL]),
        state.shared[LAGS:],
    )
    kept = np.full(count, weights.factor_alpha + weights.factor_beta)
    kept[0] = weights.market_alpha + weights.market_gamma / 2.0 + weights.market_beta
    while True:
        led = model.lead_slopes @ lags
        yield Expected(
            model.mean + led, loadings, variances, correlation, state.own[PSI] * slow * fast, level
        )
        lags, variances = led @ model.lead_weights, 1.0 + kept * (variances - 1.0)
        correlation = np.eye(count) + (weights.a + weights.b) * (correlation - np.eye(count))
        slow = 1.0 - weights.persistence + ((weights.persistence - weights.beta) * fast + weights.beta) * slow
        fast = 1.0 + (weights.fast_alpha + weights.fast_beta) * (fast - 1.0)
        level = 1.0 + (weights.common_alpha + weights.common_beta) * (level - 1.0)
