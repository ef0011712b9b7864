"""Covariance matrices as objects, so that a structured one need never be written out."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from densecast.arrays import Array, Indices
from densecast.numerics.linalg.cholesky import solve_lower

Sampler = Callable[[tuple[int, int]], Array]  # draws an array of that shape


class Covariance:
    """A stack of covariance matrices V: one for each row of an argument, or one for all its rows.

    A correlation matrix is the covariance of standardised returns, and forecasts hold it in this form.
    """

    size: int

    def times(self, vectors: Array) -> Array:
        """V v for each row. A row's bits do not depend on the rows that come with it."""
        raise NotImplementedError

    def times_draws(self, draws: Array) -> Array:
        """`times` for many random rows, where speed matters and the last bit does not."""
        return self.times(draws)

    def variance(self, vectors: Array) -> Array:
        """v' V v for each row."""
        return np.asarray(np.vecdot(vectors, self.times(vectors)))

    def squared_variance(self, vectors: Array) -> Array:
        """v' (V * V) v for each row, where V * V holds the square of each entry."""
        raise NotImplementedError

    def subset(self, columns: Sequence[int] | Indices) -> "Covariance":
        raise NotImplementedError

    def at(self, rows: Sequence[int] | Indices) -> "Covariance":
        """Those matrices of the stack."""
        raise NotImplementedError

    def draw(self, sample: Sampler, count: int) -> Array:
        """So many rows with this covariance, made from uncorrelated ones of variance 1."""
        raise NotImplementedError

    def decorrelate(self, vectors: Array) -> Array:
        """L^-1 v for each row, where V = L L' and L is lower triangular."""
        raise NotImplementedError

    def solve(self, vectors: Array) -> Array:
        """V^-1 v for each row."""
        raise NotImplementedError

    def log_det(self) -> Array:
        raise NotImplementedError

    def dense(self) -> Array:
        """The matrices, along the first axis."""
        raise NotImplementedError


class DenseCovariance(Covariance):
    """Covariances held as whole matrices.

    Whatever needs their Cholesky factors raises LinAlgError if one is singular.
    """

    def __init__(self, matrices: Array) -> None:
        self._matrices, self.size = matrices, matrices.shape[-1]

    def times(self, vectors: Array) -> Array:
        return transform(self._matrices, vectors)

    def times_draws(self, draws: Array) -> Array:
        return draws @ self._matrices[0] if len(self._matrices) == 1 else self.times(draws)

    def squared_variance(self, vectors: Array) -> Array:
        return np.asarray(np.vecdot(vectors, transform(self._matrices**2, vectors)))

    def subset(self, columns: Sequence[int] | Indices) -> Covariance:
        return DenseCovariance(self._matrices.take(columns, axis=1).take(columns, axis=2))

    def at(self, rows: Sequence[int] | Indices) -> Covariance:
        return DenseCovariance(self._matrices.take(rows, axis=0))

    def draw(self, sample: Sampler, count: int) -> Array:
        return mix(self._factor, sample((count, self.size)))

    def decorrelate(self, vectors: Array) -> Array:
        return np.asarray(solve_lower(self._factor, np.ascontiguousarray(vectors)))

    def solve(self, vectors: Array) -> Array:
        if len(self._matrices) == 1:
            return np.asarray(np.linalg.solve(self._matrices[0], vectors.T).T)
        return np.asarray(np.linalg.solve(self._matrices, vectors[..., None])[..., 0])

    def log_det(self) -> Array:
        return np.asarray(2.0 * np.log(self._factor.diagonal(axis1=1, axis2=2).copy()).sum(axis=1))

    def dense(self) -> Array:
        return self._matrices

    @cached_property
    def _factor(self) -> Array:
        return np.asarray(np.linalg.cholesky(self._matrices))


def transform(matrices: Array, vectors: Array) -> Array:
    """M v for each row. One product a row keeps a row's bits the same, whatever rows come with it."""
    product: Array = (matrices @ vectors[..., None])[..., 0]
    return product


def mix(matrices: Array, draws: Array) -> Array:
    """`transform` for random draws, where speed matters and the last bit does not."""
    return draws @ matrices[0].T if len(matrices) == 1 else transform(matrices, draws)
