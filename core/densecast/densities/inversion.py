"""The law of Z = a'x under an even expansion of t's, from its characteristic function.

    psi(t) = (1/n) sum_i psi_i(a_i t) prod_{j != i} psi_0(a_j t)

where psi_0 belongs to the basis g and psi_i to g q_i. Inversion is good to about 1e-10 in probability.
So from where the tail holds less than 1e-7, or from 40 standard deviations, the tail goes on as the power law
that it has there.
"""

import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermeval
from scipy.special import gammaln

from densecast.arrays import Array
from densecast.densities.laws import Projection
from densecast.densities.mixture import MixtureJoint, product_of_others

_EDGES = np.geomspace(4.0, 40.0, 21)
_LEAST_TAIL = 1e-7
_HIGHEST_FREQUENCY = 14.0  # psi_0 is below 1e-10 from here on
_POINTS_AT_ONCE = 256


def _panels(ends: Array, order: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(order)
    halves = 0.5 * np.diff(ends)[:, None]
    return (ends[:-1, None] + halves * (nodes + 1.0)).ravel(), (halves * weights).ravel()


# Heavy tails make psi rough at 0, so the panels shrink towards it.
_NODES, _WEIGHTS = _panels(
    np.concatenate(
        [[0.0], np.geomspace(2.0**-11, 2.0**-3, 5), np.arange(0.4, _HIGHEST_FREQUENCY + 0.1, 0.4)]
    ),
    14,
)
_EDGE_WAVES = np.sin(_EDGES[:, None] * _NODES) * _WEIGHTS / (math.pi * _NODES)


@lru_cache(maxsize=32)
def _transforms(nu: float, length: int) -> Any:
    """A spline in sqrt(t) of E_g[x^2j cos(t x)], for each even power below `length`.

    The t is a normal whose variance v is inverse gamma. Given v, the transform is
    (-v)^j He_2j(t sqrt(v)) exp(-v t^2 / 2), and the trapezoid rule in log v converges fast.
    """
    from scipy.interpolate import make_interp_spline

    shape, step = 0.5 * nu, 0.25 * math.sqrt(2.0 / nu)
    logs = np.arange(-4.0, 30.0, step)
    log_weights = shape * (math.log(shape - 1.0) - logs) - (shape - 1.0) * np.exp(-logs) - gammaln(shape)
    kept = log_weights + 0.5 * (length - 1) * np.maximum(logs, 0.0) > -36.0
    variances, weights = np.exp(logs[kept]), step * np.exp(log_weights[kept])
    roots = np.linspace(0.0, math.sqrt(_HIGHEST_FREQUENCY), 1200)
    scaled = np.minimum(roots[:, None] ** 2 * np.sqrt(variances), 50.0)
    damped = weights * np.exp(-0.5 * scaled * scaled)
    columns = [
        (damped * (-variances) ** (power // 2) * hermeval(scaled, np.eye(power + 1)[power])).sum(axis=1)
        for power in range(0, length, 2)
    ]
    return make_interp_spline(roots, np.column_stack(columns), k=5)


class InvertedProjection(Projection):
    """The laws of several linear combinations, by numerical Fourier inversion."""

    def __init__(self, joint: MixtureJoint, nu: float, directions: Array) -> None:
        self._joint, self._directions = joint, directions
        self._spline = _transforms(nu, joint.polynomials.shape[1])

    def log_pdf(self, z: Array) -> Array:
        return self._each(_Law.log_pdf, z)

    def cdf(self, z: Array) -> Array:
        return self._each(_Law.cdf, z)

    def mean_at(self, z: Array) -> Array:
        return self._joint.to_shocks(self._each(_Law.mean_at, z))

    def mean_below(self, z: Array) -> Array:
        return self._joint.to_shocks(self._each(_Law.mean_below, z))

    def moments(self) -> tuple[Array, Array]:
        return self._joint.combination_moments(self._directions)

    @cached_property
    def _laws(self) -> "list[_Law]":
        terms = self._joint.polynomials[:, ::2]
        return [_Law(terms, self._spline, a) for a in self._directions.reshape(-1, self._joint.size)]

    def _each(self, method: Any, z: Array) -> Array:
        rows = z.reshape(math.prod(z.shape[:-1]), z.shape[-1])
        laws = self._laws * (len(rows) // len(self._laws))
        starts = range(0, max(z.shape[-1], 1), _POINTS_AT_ONCE)
        results = [
            np.concatenate([method(law, row[start : start + _POINTS_AT_ONCE]) for start in starts])
            for law, row in zip(laws, rows, strict=True)
        ]
        return np.reshape(results, (*z.shape, *results[0].shape[1:]))


class _Law:
    """The law of one combination. Frequencies are in units of 1 / |a|, the scale of the basis's own part."""

    def __init__(self, even_terms: Array, spline: Any, direction: Array) -> None:
        self._terms, self._spline, self._direction = even_terms, spline, direction
        self._norm = math.sqrt((direction * direction).sum())
        plain, own = self._factors(spline(self._roots()))
        self._psi = (own * product_of_others(plain)).mean(axis=1)
        tails = 0.5 - _EDGE_WAVES @ self._psi
        last = max(int((np.minimum.accumulate(tails) > _LEAST_TAIL).sum()) - 1, 0)
        self._edge, self._edge_tail = _EDGES[last], tails[last]
        self._index = self._edge * self._inner_pdf(_EDGES[last : last + 1])[0] / self._edge_tail

    def log_pdf(self, z: Array) -> Array:
        inner, beyond = self._reduce(z)
        return np.asarray(np.log(self._inner_pdf(inner) / self._norm) - (self._index + 1.0) * np.log(beyond))

    def cdf(self, z: Array) -> Array:
        inner, beyond = self._reduce(z)
        tail = self._inner_tail(inner) * beyond**-self._index
        return np.asarray(np.where(z < 0.0, tail, 1.0 - tail))

    def mean_at(self, z: Array) -> Array:
        """E[x_i; Z in dy] = -(1/pi) integral of D_i(t) sin(t y) dt, where t D_i is psi's slope in a_i."""
        inner, beyond = self._reduce(z)
        means = -_integral(np.sin(inner[:, None, None] * _NODES) * self._slopes)
        return np.asarray(means * (np.sign(z) * beyond / self._inner_pdf(inner))[:, None])

    def mean_below(self, z: Array) -> Array:
        """E[x_i; Z <= y] = (1/pi) integral of D_i(t) cos(t y) / t dt."""
        inner, beyond = self._reduce(z)
        means = _integral(np.cos(inner[:, None, None] * _NODES) * (self._slopes / _NODES))
        return np.asarray(means * (beyond ** (1.0 - self._index))[:, None])

    @cached_property
    def _slopes(self) -> Array:
        roots = self._roots()
        plain, own = self._factors(self._spline(roots))
        chain = np.divide(0.5 * np.sign(self._direction), roots, out=np.zeros(roots.shape), where=roots > 0.0)
        plain_slope, own_slope = (chain * each for each in self._factors(self._spline(roots, 1)))
        slopes = []
        for i in range(len(self._direction)):
            changed = plain.copy(), own.copy()
            changed[0][:, i], changed[1][:, i] = plain_slope[:, i], own_slope[:, i]
            slopes.append((changed[1] * product_of_others(changed[0])).mean(axis=1))
        return np.array(slopes)

    def _roots(self) -> Array:
        return np.asarray(np.sqrt(_NODES[:, None] * np.abs(self._direction / self._norm)))

    def _factors(self, transforms: Array) -> tuple[Array, Array]:
        """psi_0 and psi_i for each node and coordinate."""
        return transforms[..., 0], (transforms * self._terms).sum(axis=-1)

    def _reduce(self, z: Array) -> tuple[Array, Array]:
        """|z| / |a| as a point within the edge, and how many times farther out it lies."""
        distance = np.abs(z) / self._norm
        return np.minimum(distance, self._edge), np.maximum(distance / self._edge, 1.0)

    def _inner_pdf(self, y: Array) -> Array:
        return _integral(np.cos(y[:, None] * _NODES) * self._psi)

    def _inner_tail(self, y: Array) -> Array:
        return 0.5 - _integral(np.sin(y[:, None] * _NODES) * (self._psi / _NODES))


def _integral(values: Array) -> Array:
    return np.asarray((values * _WEIGHTS).sum(axis=-1) / math.pi)
