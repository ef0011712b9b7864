"""What a density answers once its parameters and correlations are known."""

import math

import numpy as np
from scipy.special import ndtri

from densecast.arrays import Array

LOG_TWO_PI = math.log(2.0 * math.pi)
_MOST_STEPS = 300


class Projection:
    """The laws of several Z = v'e, each with mean 0 and variance 1.

    Arguments and results have one row for each Z, and one column for each point asked about.
    """

    def log_pdf(self, z: Array) -> Array:
        raise NotImplementedError

    def cdf(self, z: Array) -> Array:
        raise NotImplementedError

    def mean_at(self, z: Array) -> Array:
        """E[e | Z = z], with the assets along a further axis."""
        raise NotImplementedError

    def mean_below(self, z: Array) -> Array:
        """E[e 1(Z <= z)], with the assets along a further axis."""
        raise NotImplementedError

    def at_tails(self, tails: Array, count: int) -> tuple[Array, Array, Array]:
        """Each of the `count` laws' quantiles at `tails`, and `mean_at` and `mean_below` those."""
        z = self.quantile(tails[None].repeat(count, axis=0))
        return z, self.mean_at(z), self.mean_below(z)

    def moments(self) -> tuple[Array, Array]:
        """The skewness and the kurtosis of each Z. They are not finite where they do not exist."""
        raise NotImplementedError

    def quantile(self, probabilities: Array) -> Array:
        """Newton's method on the normal score of the distribution function, kept inside a bracket."""
        z = target = ndtri(probabilities)
        low, high = np.full(z.shape, -np.inf), np.full(z.shape, np.inf)
        moving = np.ones(z.shape, dtype=bool)
        with np.errstate(all="ignore"):
            for _ in range(_MOST_STEPS):
                score, reach = ndtri(self.cdf(z)), 1.0 + np.abs(z)
                low, high = np.where(score < target, z, low), np.where(score > target, z, high)
                step = (target - score) * np.exp(-0.5 * (score * score + LOG_TWO_PI) - self.log_pdf(z))
                floor, ceiling = np.maximum(low, z - 2.0 * reach), np.minimum(high, z + 2.0 * reach)
                trusted = (floor <= z + step) & (z + step <= ceiling)
                following = np.where(trusted, z + step, 0.5 * (floor + ceiling))
                # A finished entry stays put, so that its bits do not depend on the others.
                z, moving = np.where(moving, following, z), moving & (np.abs(following - z) > 1e-10 * reach)
                if not moving.any():
                    break
        return np.asarray(z)


class Joint:
    """The law of e. There is one correlation matrix for each row of an argument, or one for all rows."""

    def log_density(self, shocks: Array) -> Array:
        raise NotImplementedError

    def marginals(self) -> Projection:
        """Each asset's own law. Its arguments have the axes row, asset, point."""
        raise NotImplementedError

    def conditional_pits(self, shocks: Array) -> Array:
        """Each asset's distribution function, given the assets before it."""
        raise NotImplementedError

    def project(self, exposures: Array) -> Projection:
        """The law of v'e for each row v, which must have v'Rv = 1."""
        raise NotImplementedError

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """That many rows of e."""
        raise NotImplementedError

    def whitened_cdf(self, shocks: Array) -> Array | None:
        """The distribution function of the whitened point, for the families that have it in closed form."""
        return None
