"""Laws that depend on e through e' R^-1 e alone. Every projection of one has the same law."""

from collections.abc import Hashable
from functools import lru_cache, partial
from typing import Protocol

import numpy as np

from densecast.arrays import Array
from densecast.densities.laws import Joint, Projection
from densecast.numerics.linalg.covariance import Covariance


class Generator(Hashable, Protocol):
    """An elliptical family, at known parameters and with variance 1."""

    @property
    def moments(self) -> tuple[float, float]: ...

    def deviance(self, distance: Array, dimension: int) -> Array: ...

    def cdf(self, z: Array) -> Array: ...

    def quantile(self, probabilities: Array) -> Array: ...

    def mean_below(self, z: Array) -> Array: ...

    def conditional_pits(self, uncorrelated: Array) -> Array: ...

    def draw(self, shape: tuple[int, int], rng: np.random.Generator) -> Array: ...


class EllipticalJoint(Joint):
    """The joint law of an elliptical family, from its density generator and the correlations."""

    def __init__(self, generator: Generator, correlation: Covariance) -> None:
        self._generator, self._correlation = generator, correlation

    def log_density(self, shocks: Array) -> Array:
        uncorrelated = self._correlation.decorrelate(shocks)
        deviance = self._generator.deviance((uncorrelated * uncorrelated).sum(axis=1), shocks.shape[1])
        return np.asarray(-0.5 * deviance - 0.5 * self._correlation.log_det())

    def marginals(self) -> Projection:
        return _EllipticalProjection(self._generator, np.ones((1, 1)))

    def conditional_pits(self, shocks: Array) -> Array:
        return self._generator.conditional_pits(self._correlation.decorrelate(shocks))

    def project(self, exposures: Array) -> Projection:
        return _EllipticalProjection(self._generator, self._correlation.times(exposures))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self._correlation.draw(partial(self._generator.draw, rng=rng), count)


@lru_cache(maxsize=64)
def _at_tails(generator: Generator, tails: bytes) -> tuple[Array, Array]:
    """One row of quantiles, and one of the means below them. Every portfolio of a forecast shares them."""
    z = generator.quantile(np.frombuffer(tails)[None])
    return z, generator.mean_below(z)


class _EllipticalProjection(Projection):
    """The law of a linear combination under an elliptical family.

    E[e | Z] = R v Z, and `slopes` holds R v.
    """

    def __init__(self, generator: Generator, slopes: Array) -> None:
        self._generator, self._slopes = generator, slopes

    def log_pdf(self, z: Array) -> Array:
        return -0.5 * self._generator.deviance(z * z, 1)

    def cdf(self, z: Array) -> Array:
        return self._generator.cdf(z)

    def quantile(self, probabilities: Array) -> Array:
        # A portfolio's quantiles are costly and all alike, so equal rows are worked out once.
        if len(probabilities) > 1 and (probabilities == probabilities[0]).all():
            return np.broadcast_to(self._generator.quantile(probabilities[0]), probabilities.shape)
        return self._generator.quantile(probabilities)

    def mean_at(self, z: Array) -> Array:
        return z[..., None] * self._slopes[..., None, :]

    def mean_below(self, z: Array) -> Array:
        return self.mean_at(self._generator.mean_below(z))

    def at_tails(self, tails: Array, count: int) -> tuple[Array, Array, Array]:
        z, below = _at_tails(self._generator, tails.tobytes())
        return z, self.mean_at(z), self.mean_at(below)

    def moments(self) -> tuple[Array, Array]:
        skewness, kurtosis = self._generator.moments
        return np.full(len(self._slopes), skewness), np.full(len(self._slopes), kurtosis)
