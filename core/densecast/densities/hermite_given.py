"""An expansion of the normal, given some of e. It is the ratio of two closed forms, and a closed form too.

Under the normal basis, the known values split x into its regression y on them and a rest P u, where P is a
projection and u is standard normal. Expanding each q_i about y_i gives u a Hermite table of its own.
"""

import math

import numpy as np
from scipy.special import chdtrc

from densecast.arrays import Array, Indices
from densecast.densities.hermite import HermiteJoint, HermiteProjection, hermite_values
from densecast.densities.laws import Joint, Projection

_GRID = np.linspace(-12.0, 12.0, 2401)  # on which a distribution function is inverted to draw
_LEAST_VARIANCE = 1e-16


class GivenHermiteJoint(Joint):
    """The law of (e - `mean`) / `deviations` once e is `values` at the `known` columns.

    A known column is left as an independent normal, which no portfolio is exposed to.
    """

    def __init__(self, whole: HermiteJoint, known: Indices, values: Array) -> None:
        loadings, size, length = whole.loadings[0], whole.size, whole.table.shape[1]
        axes, triangle = np.linalg.qr(loadings[known].T)
        self._whole, self._known, self._scores = whole, known, np.linalg.solve(triangle.T, values)
        self._regression, self._explained = axes @ self._scores, (axes * axes).sum(axis=1)
        self._rest = np.eye(size) - axes @ axes.T
        expected = hermite_values(self._regression, length, self._explained)
        table = np.column_stack(
            [
                sum(
                    math.comb(k, order) * whole.table[:, k] * expected[k - order]
                    for k in range(order, length)
                )
                for order in range(length)
            ]
        )
        self.table = table / table[:, 0].mean()
        shift, unexplained = self.table[:, 1] / size, loadings @ self._rest
        covariance = (unexplained * (1.0 + 2.0 * self.table[:, 2] / size)) @ unexplained.T
        covariance -= np.outer(unexplained @ shift, unexplained @ shift)
        covariance[known], covariance[:, known], unexplained[known] = 0.0, 0.0, 0.0
        self.mean = loadings @ self._regression + unexplained @ shift
        self.deviations = np.sqrt(np.maximum(covariance.diagonal(), _LEAST_VARIANCE))
        self.correlation = (covariance + covariance.T) / (2.0 * np.outer(self.deviations, self.deviations))
        np.fill_diagonal(self.correlation, 1.0)
        self._loadings = unexplained / self.deviations[:, None]
        self._centre = self._loadings @ shift

    @property
    def probability(self) -> float:
        """Of known values that are at least so far out, by their distance under the normal basis.

        Over the outside of a sphere, He_2j integrates to the j-th difference of chi-square tails.
        """
        table, total = self._whole.table, 0.0
        halves = np.arange((table.shape[1] + 1) // 2)
        tails = chdtrc(len(self._known) + 2 * halves, self._scores @ self._scores)
        for j in halves.tolist():
            weight = (table[:, 2 * j] * self._explained**j).mean() * math.prod(range(1, 2 * j, 2))
            total += weight * np.diff(tails, j)[0]
        return min(max(total, 0.0), 1.0)

    def project(self, exposures: Array) -> Projection:
        directions = exposures @ self._loadings
        # A portfolio of known assets alone has no spread, so any law will do for it.
        directions[~directions.any(axis=1)] = self._loadings[np.abs(self._loadings).sum(axis=1).argmax()]
        return _CentredProjection(HermiteProjection(self, directions), exposures, self._centre)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Pick the coordinate that is not normal by its chance given the known values, and draw it first."""
        whole, chances = self._whole, np.maximum(self.table[:, 0], 0.0)
        rest = rng.standard_normal((count, whole.size)) @ self._rest
        picked, shares = rng.choice(whole.size, count, p=chances / chances.sum()), rng.random(count)
        for i in np.flatnonzero(self._rest.diagonal() > 1e-12):
            rows, width = np.flatnonzero(picked == i), math.sqrt(self._rest[i, i])
            density = np.polyval(whole.polynomials[i, ::-1], self._regression[i] + width * _GRID)
            density *= np.exp(-0.5 * _GRID**2)
            cdf = np.append(0.0, np.cumsum(density[1:] + density[:-1]))
            drawn = width * np.interp(shares[rows] * cdf[-1], cdf, _GRID)
            rest[rows] += np.outer(drawn - rest[rows, i], self._rest[i] / self._rest[i, i])
        shocks: Array = rest @ self._loadings.T - self._centre
        shocks[:, self._known] = rng.standard_normal((count, len(self._known)))
        return shocks

    def basis_log_pdf(self, x: Array) -> Array:
        return self._whole.basis_log_pdf(x)

    def to_shocks(self, means: Array) -> Array:
        return np.asarray(means @ self._loadings.T)

    def combination_moments(self, directions: Array) -> tuple[Array, Array]:
        """The skewness and kurtosis of a'u, from E[He_k] = k! C_k."""
        unit, table = directions / np.linalg.norm(directions, axis=-1, keepdims=True), self.table
        table = np.pad(table, ((0, 0), (0, 2)))
        mean, h2, h3, h4 = (math.factorial(k) * (unit**k * table[:, k]).mean(axis=-1) for k in range(1, 5))
        second, third, fourth = h2 + 1.0, h3 + 3.0 * mean, h4 + 6.0 * h2 + 3.0
        variance = second - mean**2
        skewness = (third - 3.0 * mean * second + 2.0 * mean**3) / variance**1.5
        return skewness, (fourth - 4.0 * mean * third + 6.0 * mean**2 * second - 3.0 * mean**4) / variance**2


class _CentredProjection(Projection):
    """A projection of shocks whose mean is `centre`, with that mean taken off."""

    def __init__(self, law: Projection, exposures: Array, centre: Array) -> None:
        self._law, self._centre, self._mean = law, centre, (exposures @ centre)[:, None]

    def log_pdf(self, z: Array) -> Array:
        return self._law.log_pdf(z + self._mean)

    def cdf(self, z: Array) -> Array:
        return self._law.cdf(z + self._mean)

    def mean_at(self, z: Array) -> Array:
        return self._law.mean_at(z + self._mean) - self._centre

    def mean_below(self, z: Array) -> Array:
        return self._law.mean_below(z + self._mean) - self.cdf(z)[..., None] * self._centre

    def moments(self) -> tuple[Array, Array]:
        return self._law.moments()
