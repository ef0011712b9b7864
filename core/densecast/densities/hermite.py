"""Closed forms for expansions of the normal. All follow from the table c in q_i = sum_k c_ik He_k."""

import math
from functools import cache
from typing import Protocol

import numpy as np
from numpy.polynomial.hermite_e import poly2herme
from scipy.special import ndtr

from densecast.arrays import Array
from densecast.densities.laws import LOG_TWO_PI, Projection
from densecast.densities.mixture import MixtureJoint
from densecast.numerics.linalg.covariance import transform

_FARTHEST = 1e15  # beyond this the powers overflow, and the normal factor is long since 0


class HermiteJoint(MixtureJoint):
    """The joint law of an expansion of the normal, in closed form."""

    def __init__(self, polynomials: Array, moments: Array, correlation: Array) -> None:
        super().__init__(polynomials, moments, correlation)
        self.table = polynomials @ _to_hermite(polynomials.shape[1])

    def basis_log_pdf(self, x: Array) -> Array:
        return -0.5 * (x * x + LOG_TWO_PI)

    def basis_draws(self, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        return rng.standard_normal(shape)

    def coordinate_cdfs(self, x: Array) -> tuple[Array, Array]:
        return ndtr(x), _cdf(self.table, x)

    def combination(self, directions: Array) -> Projection:
        return HermiteProjection(self, directions)

    def conditional_pits(self, shocks: Array) -> Array:
        """With L L' = A A', the matrix W = L^-1 A is a rotation and z = W x.

        Let y be the normal regression of x_i on the z before j, and tau^2 its variance. Given those z,
        P_k = E[He_k(x_i)] obeys P_{k+1} = y P_k - k tau^2 P_{k-1}. The density of z_j is then
        proportional to phi sum_l B_l He_l, with B_l = sum_ik binom(k, l) c_ik P_{k-l} W_ji^l.
        """
        rotation = np.linalg.solve(np.linalg.cholesky(self.loadings @ self.loadings.mT), self.loadings)
        z = transform(rotation, self.whiten(shocks))
        means, variances = _sums_before(rotation * z[:, :, None]), _sums_before(rotation * rotation)
        length = self.table.shape[1]
        expected = hermite_values(means, length, variances)
        used = np.flatnonzero(self.table.any(axis=0))
        weights, power = np.empty((*z.shape, length)), np.ones(rotation.shape)
        for order in range(length):
            terms = (math.comb(k, order) * self.table[:, k] * expected[k - order] for k in used if k >= order)
            weights[..., order] = (sum(terms) * power).sum(axis=-1)
            power = power * rotation
        return _cdf(weights / weights[..., :1], z)


class HermiteTable(Protocol):
    """What a projection needs of a joint law."""

    table: Array

    def basis_log_pdf(self, x: Array) -> Array: ...

    def to_shocks(self, means: Array) -> Array: ...

    def combination_moments(self, directions: Array) -> tuple[Array, Array]: ...


class HermiteProjection(Projection):
    """The law of a linear combination under an expansion of the normal.

    For u = a / |a|, y = u'x has the density phi sum_k C_k He_k, where C_k = (1/n) sum_i c_ik u_i^k.
    """

    def __init__(self, joint: HermiteTable, directions: Array) -> None:
        self._joint, self._directions = joint, directions
        self._norm = np.sqrt((directions * directions).sum(axis=-1, keepdims=True))
        self._unit = directions / self._norm
        self._length = joint.table.shape[1]
        self._series = np.empty((*directions.shape[:-1], 1, self._length))
        power = np.ones(directions.shape)
        for k in range(self._length):
            self._series[..., 0, k] = (power * joint.table[:, k]).mean(axis=-1)
            power = power * self._unit

    def log_pdf(self, z: Array) -> Array:
        y = z / self._norm
        return np.asarray(self._joint.basis_log_pdf(y) + np.log(_evaluate(self._series, y) / self._norm))

    def cdf(self, z: Array) -> Array:
        return _cdf(self._series, z / self._norm)

    def mean_at(self, z: Array) -> Array:
        values = hermite_values(z / self._norm, self._length + 1)
        return self._means(values) / _evaluate(self._series, z / self._norm)[..., None]

    def mean_below(self, z: Array) -> Array:
        y = z / self._norm
        density = np.exp(self._joint.basis_log_pdf(y))
        return self._means([ndtr(y), *(-density * value for value in hermite_values(y, self._length))])

    def moments(self) -> tuple[Array, Array]:
        return self._joint.combination_moments(self._directions)

    def _means(self, values: list[Array]) -> Array:
        """E[x_i; y in dy] / phi = u_i sum_k C_k He_{k+1} + (1/n) sum_k k c_ik u_i^(k-1) He_{k-1}.

        The result is mapped to e. `values` stands for the He_k: they, or their integrals against phi.
        """
        unit, table = self._unit[:, None, :], self._joint.table
        means = (
            unit * np.sum([self._series[..., k] * values[k + 1] for k in range(self._length)], 0)[..., None]
        )
        power = np.ones(unit.shape) / len(table)
        for k in range(1, self._length):
            means += k * table[:, k] * power * values[k - 1][..., None]
            power = power * unit
        return self._joint.to_shocks(means)


@cache
def _to_hermite(length: int) -> Array:
    """Row k is x^k in Hermite polynomials."""
    return np.array([np.pad(poly2herme(np.eye(k + 1)[k]), (0, length - k - 1)) for k in range(length)])


def hermite_values(x: Array, count: int, variance: Array | float = 1.0) -> list[Array]:
    x = np.clip(x, -_FARTHEST, _FARTHEST)
    values = [np.ones(x.shape), x]
    for k in range(1, count - 1):
        values.append(x * values[k] - k * variance * values[k - 1])
    return values[:count]


def _evaluate(series: Array, x: Array) -> Array:
    """sum_k series_k He_k(x)."""
    values = hermite_values(x, series.shape[-1])
    return np.asarray(sum(series[..., k] * value for k, value in enumerate(values)))


def _cdf(series: Array, x: Array) -> Array:
    """The distribution function of the density phi sum_k series_k He_k, where series_0 is 1."""
    correction = np.exp(-0.5 * (x * x + LOG_TWO_PI)) * _evaluate(series[..., 1:], x)
    return np.asarray(np.clip(ndtr(x) - correction, 0.0, 1.0))


def _sums_before(terms: Array) -> Array:
    sums = np.zeros(terms.shape)
    np.cumsum(terms[:, :-1], axis=1, out=sums[:, 1:])
    return sums
