"""Covariance matrices of the form B F B' + diag(p), at a cost that is linear in their size."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from densecast.arrays import Array, Indices
from densecast.numerics.kernels import kernel
from densecast.numerics.linalg.covariance import Covariance, Sampler, mix, transform
from densecast.numerics.linalg.padded import add_row, dot, pad


class FactorCovariance(Covariance):
    """A stack of `loadings` B (n x k), the factors' covariance F (k x k), and `specific` variances p (n)."""

    def __init__(self, loadings: Array, factors: Array, specific: Array) -> None:
        self.loadings, self.factors, self.specific = loadings, factors, specific
        self.size = specific.shape[-1]

    def times(self, vectors: Array) -> Array:
        exposures = transform(self.loadings.mT, vectors)
        return transform(self.loadings, transform(self.factors, exposures)) + self.specific * vectors

    def times_draws(self, draws: Array) -> Array:
        exposures = mix(self.factors, mix(self.loadings.mT, draws))
        return mix(self.loadings, exposures) + self.specific * draws

    def squared_variance(self, vectors: Array) -> Array:
        """By entry, (A A' + P)^2 = (A A')^2 + 2 diag(A A') P + P^2. The first gives |A' diag(w) A|^2."""
        vectors = self._for_each(vectors)
        roots, results = self.loadings @ self._root, np.empty(len(vectors))
        for row, vector in enumerate(vectors):
            held = np.flatnonzero(vector)
            own = roots[row % len(roots), held]
            results[row] = np.square((own.T * vector[held]) @ own).sum()
        return np.asarray(
            results + np.vecdot(vectors**2, self.specific * (2.0 * self.diagonal() - self.specific))
        )

    def diagonal(self) -> Array:
        return np.asarray(np.vecdot(self.loadings @ self.factors, self.loadings) + self.specific)

    def split(self) -> tuple[Array, "FactorCovariance"]:
        """The standard deviations, and the correlations."""
        deviations = np.sqrt(self.diagonal())
        loadings, specific = self.loadings / deviations[..., None], self.specific / deviations**2
        return deviations, FactorCovariance(loadings, self.factors, specific)

    def subset(self, columns: Sequence[int] | Indices) -> Covariance:
        loadings, specific = self.loadings.take(columns, axis=1), self.specific.take(columns, axis=1)
        return FactorCovariance(loadings, self.factors, specific)

    def at(self, rows: Sequence[int] | Indices) -> Covariance:
        return FactorCovariance(
            *(each.take(rows, axis=0) for each in (self.loadings, self.factors, self.specific))
        )

    def draw(self, sample: Sampler, count: int) -> Array:
        draws = sample((count, self.size + self.factors.shape[-1]))
        common = mix(self.loadings, mix(self._root, draws[:, self.size :]))
        return np.asarray(common + np.sqrt(self.specific) * draws[:, : self.size])

    def decorrelate(self, vectors: Array) -> Array:
        return np.asarray(_decorrelate(*self._innovations, self._for_each(vectors)))

    def solve(self, vectors: Array) -> Array:
        """By Woodbury's identity."""
        weighted = self.loadings / self.specific[..., None]
        posterior = np.linalg.inv(np.linalg.inv(self.factors) + weighted.mT @ self.loadings)
        return vectors / self.specific - mix(weighted, mix(posterior, mix(weighted.mT, vectors)))

    def log_det(self) -> Array:
        return np.asarray(2.0 * np.log(self._innovations[2]).sum(axis=1))

    def dense(self) -> Array:
        roots = self.loadings @ self._root
        matrices: Array = np.stack([root @ root.T for root in roots])  # This form is symmetric to the bit.
        places = np.arange(self.size)
        matrices[:, places, places] += self.specific
        return matrices

    def _for_each(self, vectors: Array) -> Array:
        """A lone row meets every matrix of the stack."""
        return (
            vectors.repeat(len(self.specific), axis=0) if len(vectors) == 1 else np.ascontiguousarray(vectors)
        )

    @cached_property
    def _root(self) -> Array:
        return np.asarray(np.linalg.cholesky(self.factors))

    @cached_property
    def _innovations(self) -> tuple[Array, Array, Array]:
        loadings = pad(self.loadings)
        gains, deviations = _find_gains(loadings, pad(self.factors), np.ascontiguousarray(self.specific))
        if not (deviations > 0.0).all():
            raise np.linalg.LinAlgError("The covariance is singular.")
        return loadings, gains, deviations


@kernel
def _find_gains(loadings: Array, factors: Array, specific: Array) -> tuple[Array, Array]:
    """A Kalman filter along the assets, which is Cholesky's method for this form. It overwrites `factors`.

    Returns each asset's gain, and its deviation given the assets before it.
    """
    gains, deviations = np.zeros(loadings.shape), np.empty(specific.shape)
    for matrix in range(len(loadings)):
        own, left, gain = loadings[matrix], factors[matrix], gains[matrix]
        for i in range(len(own)):
            for a in range(len(left)):
                gain[i, a] = dot(left, a, own, i)
            deviation = deviations[matrix, i] = np.sqrt(dot(gain, i, own, i) + specific[matrix, i])
            for a in range(len(left)):
                gain[i, a] /= deviation
            for a in range(len(left)):
                add_row(left, a, -gain[i, a], gain, i)
    return gains, deviations


@kernel
def _decorrelate(loadings: Array, gains: Array, deviations: Array, vectors: Array) -> Array:
    results, expected = np.empty(vectors.shape), np.zeros((len(vectors), loadings.shape[2]))
    for row in range(len(vectors)):
        matrix = row % len(loadings)
        own, gain = loadings[matrix], gains[matrix]
        for i in range(len(own)):
            results[row, i] = (vectors[row, i] - dot(own, i, expected, row)) / deviations[matrix, i]
            add_row(expected, row, results[row, i], gain, i)
    return results
