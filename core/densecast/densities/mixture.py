"""The law of an expansion, as far as it does not depend on the basis.

f(x) is a mixture: one coordinate, picked at random, has the density g q_i, and the others have g.
"""

import numpy as np

from densecast.arrays import Array
from densecast.densities.laws import Joint, Projection
from densecast.numerics.linalg.covariance import mix, transform
from densecast.numerics.linalg.eigen import symmetric_root

_GRID = np.sinh(np.linspace(-9.0, 9.0, 1801))  # on which a distribution function is inverted to draw


class MixtureJoint(Joint):
    """The joint law of an expansion, as a mixture with one component an asset.

    e = A x. `polynomials` holds each q_i by rising power, and `moments` the basis's, to 4 powers more.
    """

    def __init__(self, polynomials: Array, moments: Array, correlation: Array) -> None:
        self.polynomials, self.moments = polynomials, moments
        self.size, length = polynomials.shape
        with np.errstate(invalid="ignore"):
            # A power that q does not hold adds nothing, even where its moment is infinite.
            self.own_moments = [
                np.where(polynomials == 0.0, 0.0, polynomials * moments[k : k + length]).sum(axis=1)
                for k in (2, 3, 4)
            ]
        self.loadings = symmetric_root(correlation) / np.sqrt(1.0 + (self.own_moments[0] - 1.0) / self.size)

    def basis_log_pdf(self, x: Array) -> Array:
        raise NotImplementedError

    def basis_draws(self, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        raise NotImplementedError

    def coordinate_cdfs(self, x: Array) -> tuple[Array, Array]:
        """The distribution functions of g and of each g q_i, at each coordinate."""
        raise NotImplementedError

    def combination(self, directions: Array) -> Projection:
        """The law of a'x for each a along the last axis."""
        raise NotImplementedError

    def log_density(self, shocks: Array) -> Array:
        return np.asarray(
            self.whitened_log_density(self.whiten(shocks)) - np.linalg.slogdet(self.loadings)[1]
        )

    def marginals(self) -> Projection:
        return self.combination(self.loadings)

    def project(self, exposures: Array) -> Projection:
        return self.combination(transform(self.loadings.mT, exposures))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        x, picked = self.basis_draws((count, self.size), rng), rng.integers(self.size, size=count)
        shares, cdfs = rng.random(count), self.coordinate_cdfs(_GRID[:, None])[1]
        for i in range(self.size):
            x[picked == i, i] = np.interp(shares[picked == i], cdfs[:, i], _GRID)
        return mix(self.loadings, x)

    def whitened_cdf(self, shocks: Array) -> Array:
        plain, own = self.coordinate_cdfs(self.whiten(shocks))
        return np.asarray(np.clip((own * product_of_others(plain)).mean(axis=-1), 0.0, 1.0))

    def whiten(self, shocks: Array) -> Array:
        return np.asarray(np.linalg.solve(self.loadings, shocks[..., None])[..., 0])

    def whitened_log_density(self, x: Array) -> Array:
        values = np.zeros(x.shape)
        for coefficients in self.polynomials.T[::-1]:
            values = values * x + coefficients
        return np.asarray(self.basis_log_pdf(x).sum(axis=-1) + np.log(values.mean(axis=-1)))

    def to_shocks(self, means: Array) -> Array:
        """From means of x, with the axes portfolio, point and coordinate, to those of e."""
        return transform(self.loadings[:, None], means)

    def combination_moments(self, directions: Array) -> tuple[Array, Array]:
        """E[(a'x)^3] and E[(a'x)^4], by conditioning on which coordinate was picked."""
        second, third, fourth = self.own_moments
        squares = directions * directions
        rest, rest_fourth = (power.sum(axis=-1, keepdims=True) - power for power in (squares, squares**2))
        own = np.where(squares > 0.0, squares**2 * np.nan_to_num(fourth, nan=np.inf, posinf=np.inf), 0.0)
        kurtosis = own + 6.0 * squares * second * rest + 3.0 * rest**2 + (self.moments[4] - 3.0) * rest_fourth
        return (squares * directions * third).mean(axis=-1), kurtosis.mean(axis=-1)


def product_of_others(values: Array) -> Array:
    """For each entry along the last axis, the product of all the others, with no division."""
    before, after = np.ones(values.shape), np.ones(values.shape)
    np.cumprod(values[..., :-1], axis=-1, out=before[..., 1:])
    np.cumprod(values[..., :0:-1], axis=-1, out=after[..., -2::-1])
    return before * after
