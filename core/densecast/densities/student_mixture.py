"""The law of an even expansion on a basis of independent unit-variance t's."""

import numpy as np
from scipy.special import betainc

from densecast.arrays import Array
from densecast.densities.inversion import InvertedProjection
from densecast.densities.laws import Projection
from densecast.densities.mixture import MixtureJoint
from densecast.densities.student import student_deviance
from densecast.numerics.autodiff import Value

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_FARTHEST = 2000.0  # from a peak, in conditional standard deviations


def student_moments(nu: Value, count: int) -> Value:
    """E[x^k] for k below `count`, which must exist: m_2j = prod_{l<=j} (2l - 1)(nu - 2) / (nu - 2l)."""
    steps = np.arange(2.0, count, 2.0)
    logs = np.log((steps - 1.0) * (nu - 2.0) / (nu - steps))
    powers = np.arange(count)
    return np.exp(((powers[:, None] >= steps) * logs).sum(1)) * (1.0 - powers % 2)


class StudentMixtureJoint(MixtureJoint):
    """The joint law of an expansion on a Student basis, by quadrature and inversion."""

    def __init__(self, polynomials: Array, nu: float, correlation: Array) -> None:
        self.nu = nu
        powers = np.arange(polynomials.shape[1] + 4)
        moments = np.full(len(powers), np.inf)
        moments[powers < nu] = student_moments(nu, int((powers < nu).sum()))
        super().__init__(polynomials, moments, correlation)

    def basis_log_pdf(self, x: Array) -> Array:
        return np.asarray(-0.5 * student_deviance(self.nu, x * x, 1))

    def basis_draws(self, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        return np.asarray(rng.standard_t(self.nu, shape) * np.sqrt((self.nu - 2.0) / self.nu))

    def coordinate_cdfs(self, x: Array) -> tuple[Array, Array]:
        """The integral of g(x) x^2j beyond |x| is m_2j / 2 times an incomplete beta function."""
        halves = np.arange(self.polynomials.shape[1] // 2 + 1)
        share = ((self.nu - 2.0) / (self.nu - 2.0 + x * x))[..., None]
        tails = 0.5 * self.moments[2 * halves] * betainc(0.5 * self.nu - halves, halves + 0.5, share)
        plain, own = tails[..., 0], (tails * self.polynomials[:, ::2]).sum(axis=-1)
        return np.where(x < 0.0, plain, 1.0 - plain), np.where(x < 0.0, own, 1.0 - own)

    def combination(self, directions: Array) -> Projection:
        return InvertedProjection(self, self.nu, directions)

    def conditional_pits(self, shocks: Array) -> Array:
        """Each asset given all the others: moving it by s moves x by s times a column of A^-1."""
        inverses = np.broadcast_to(np.linalg.inv(self.loadings), (len(shocks), self.size, self.size))
        rows = zip(self.whiten(shocks), inverses, strict=True)
        return np.array([self._shares_below(x, inverse.T) for x, inverse in rows])

    def _shares_below(self, x: Array, lines: Array) -> Array:
        """For each line x + s b, the share of the density that lies at s < 0.

        The density peaks where a coordinate is 0, and near the line's closest point to the origin. These
        places and s = 0 cut the line into stretches, and the nodes crowd towards both ends of each.
        """
        lines = lines / np.sqrt((lines * lines).sum(axis=1, keepdims=True))
        crossings = np.divide(-x, lines, out=np.zeros(lines.shape), where=np.abs(lines) > 1e-9)
        cuts = np.sort(np.column_stack([crossings, -(lines * x).sum(axis=1), np.zeros(self.size)]), axis=1)
        gaps = np.diff(cuts, axis=1, prepend=-np.inf, append=np.inf)
        halves = 0.5 * np.stack([gaps[:, :-1], gaps[:, 1:]], axis=2)
        spans = np.arcsinh(np.minimum(halves, _FARTHEST))[..., None]
        angles = 0.5 * spans * (_NODES + 1.0)
        moves = (cuts[:, :, None, None] + [[-1.0], [1.0]] * np.sinh(angles)).reshape(self.size, -1)
        logs = self.whitened_log_density(x + moves[:, :, None] * lines[:, None, :])
        masses = np.exp(logs - logs.max(axis=1, keepdims=True))
        masses *= (spans * _WEIGHTS * np.cosh(angles)).reshape(self.size, -1)
        return np.asarray((masses * (moves < 0.0)).sum(axis=1) / masses.sum(axis=1))
