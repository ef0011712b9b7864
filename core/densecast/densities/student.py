"""The multivariate Student t, scaled so that its covariance is R."""

import math
from typing import ClassVar

import numpy as np
from scipy.special import digamma, gammaln, stdtr, stdtrit

from densecast.arrays import Array
from densecast.densities.base import Density
from densecast.densities.elliptical import EllipticalJoint
from densecast.densities.laws import Joint
from densecast.numerics.autodiff import Value, plain, record
from densecast.numerics.linalg.covariance import Covariance
from densecast.numerics.optimise.space import Space
from densecast.parts import NestedAt, Nests, ParameterLabel

MOST_FREEDOM = 500.0


def student_deviance(nu: Value, distance: Value, dimension: int) -> Value:
    """-2 log f = (nu + n) log(1 + distance / (nu - 2)) + a constant."""
    freedom, squares = plain(nu), plain(distance)
    spread, power = freedom - 2.0, freedom + dimension
    logs = np.log1p(squares / spread)
    constant = dimension * np.log(math.pi * spread) + 2.0 * (gammaln(0.5 * freedom) - gammaln(0.5 * power))

    def pull_back(bar: Array) -> tuple[Array, Array]:
        distance_bar = bar * power / (spread + squares)
        of_constant = dimension / spread + digamma(0.5 * freedom) - digamma(0.5 * power)
        nu_bar = np.vdot(bar, logs) - np.vdot(distance_bar, squares) / spread + bar.sum() * of_constant
        return nu_bar, distance_bar

    return record(power * logs + constant, (nu, distance), pull_back)


class StudentGenerator:
    """The density generator of Student's t, with `nu` degrees of freedom and variance 1."""

    def __init__(self, nu: float) -> None:
        self.nu = nu
        self._scale = math.sqrt((nu - 2.0) / nu)

    @property
    def moments(self) -> tuple[float, float]:
        nu = self.nu
        return 0.0 if nu > 3.0 else math.nan, 3.0 * (nu - 2.0) / (nu - 4.0) if nu > 4.0 else math.inf

    def deviance(self, distance: Array, dimension: int) -> Array:
        return np.asarray(student_deviance(self.nu, distance, dimension))

    def cdf(self, z: Array) -> Array:
        return np.asarray(stdtr(self.nu, z / self._scale))

    def quantile(self, probabilities: Array) -> Array:
        return np.asarray(self._scale * stdtrit(self.nu, probabilities))

    def mean_below(self, z: Array) -> Array:
        return np.asarray(-np.exp(-0.5 * self.deviance(z * z, 1)) * (self.nu - 2.0 + z * z) / (self.nu - 1.0))

    def conditional_pits(self, uncorrelated: Array) -> Array:
        """Given j earlier coordinates, the next is a t with nu + j degrees, widened by their squares."""
        earlier = np.zeros(uncorrelated.shape)
        earlier[:, 1:] = np.cumsum(uncorrelated[:, :-1] ** 2, axis=1)
        freedom = self.nu + np.arange(uncorrelated.shape[1])
        return np.asarray(stdtr(freedom, uncorrelated * np.sqrt(freedom / (self.nu - 2.0 + earlier))))

    def draw(self, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        return rng.standard_normal(shape) * np.sqrt((self.nu - 2.0) / rng.chisquare(self.nu, (shape[0], 1)))


class Student(Density):
    """The multivariate Student t density.

    The coordinate is 1 / nu, in which the likelihood stays curved as the law nears the normal.
    """

    space = Space.box([1.0 / MOST_FREEDOM], [1.0 / 2.05])
    labels = (ParameterLabel("nu"),)
    nests: ClassVar[Nests] = {"normal": NestedAt.ON_BOUND}
    starts = (np.array([1.0 / 8.0]),)

    def deviance(self, point: Value, measured: Value) -> Value:
        return student_deviance(1.0 / point[0], measured, self.size)

    def joint(self, point: Array, correlation: Covariance) -> Joint:
        return EllipticalJoint(StudentGenerator(float(1.0 / point[0])), correlation)

    def conditional_scale(self, point: Array, distance: float, known: int) -> float:
        spread = 1.0 / float(point[0]) - 2.0
        return (spread + distance) / (spread + known)

    def report(self, point: Array) -> Array:
        return 1.0 / point
