"""The multivariate normal."""

import numpy as np
from scipy.special import ndtr, ndtri

from densecast.arrays import Array
from densecast.densities.base import Density
from densecast.densities.elliptical import EllipticalJoint
from densecast.densities.laws import LOG_TWO_PI, Joint
from densecast.numerics.autodiff import Value
from densecast.numerics.linalg.covariance import Covariance


class NormalGenerator:
    """The density generator of the normal family."""

    moments = (0.0, 3.0)

    def deviance(self, distance: Value, dimension: int) -> Value:
        return distance + dimension * LOG_TWO_PI

    def cdf(self, z: Array) -> Array:
        return ndtr(z)

    def quantile(self, probabilities: Array) -> Array:
        return ndtri(probabilities)

    def mean_below(self, z: Array) -> Array:
        return np.asarray(-np.exp(-0.5 * self.deviance(z * z, 1)))

    def conditional_pits(self, uncorrelated: Array) -> Array:
        return ndtr(uncorrelated)

    def draw(self, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        return rng.standard_normal(shape)


class Normal(Density):
    """The multivariate normal density: -2 log f = n log(2 pi) + e' R^-1 e."""

    def deviance(self, point: Value, measured: Value) -> Value:
        return NormalGenerator().deviance(measured, self.size)

    def joint(self, point: Array, correlation: Covariance) -> Joint:
        return EllipticalJoint(NormalGenerator(), correlation)

    def conditional_scale(self, point: Array, distance: float, known: int) -> float:
        return 1.0
