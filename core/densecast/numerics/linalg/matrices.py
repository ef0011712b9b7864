"""Functions of one whole symmetric matrix, with their derivatives."""

import numpy as np

from densecast.arrays import Array
from densecast.numerics.autodiff import Value, plain, record
from densecast.numerics.linalg.pairs import Pairs
from densecast.numerics.optimise.space import Space


def second_moment(series: Value) -> Value:
    """The mean over rows of x x'."""
    values = plain(series)
    return record(
        values.T @ values / len(values), (series,), lambda bar: (values @ (bar + bar.T) / len(values),)
    )


def unit_diagonal(matrix: Value) -> Value:
    values = plain(matrix)
    diagonal = values.diagonal()
    scale = np.sqrt(diagonal[:, None] * diagonal)
    rescaled = values / scale

    def pull_back(bar: Array) -> tuple[Array]:
        shares = bar * rescaled
        return (bar / scale - np.diag(0.5 * (shares.sum(0) + shares.sum(1)) / diagonal),)

    return record(rescaled, (matrix,), pull_back)


def divergence(matrix: Value, reference: Value) -> Value:
    """tr(B^-1 A) - log|B^-1 A| - n: 0 where A is B, and rising without end as A nears singularity."""
    ratios, basis = _relative_eigen(plain(matrix), plain(reference))

    def pull_back(bar: float) -> tuple[Array, Array]:
        return bar * (basis * (1.0 - 1.0 / ratios)) @ basis.T, bar * (basis * (1.0 - ratios)) @ basis.T

    return record((ratios - np.log(ratios) - 1.0).sum(), (matrix, reference), pull_back)


def largest_ratio(matrix: Value, reference: Value) -> Value:
    """The largest x'Ax / x'Bx."""
    ratios, basis = _relative_eigen(plain(matrix), plain(reference))
    direction = np.outer(basis[:, -1], basis[:, -1])
    return record(
        ratios[-1], (matrix, reference), lambda bar: (bar * direction, -bar * ratios[-1] * direction)
    )


def _relative_eigen(matrix: Array, reference: Array) -> tuple[Array, Array]:
    """The l and V of A V = B V diag(l) with V'BV = I. NaN unless B is positive definite."""
    try:
        inverse = np.linalg.inv(np.linalg.cholesky(reference))
        ratios, basis = np.linalg.eigh(inverse @ matrix @ inverse.T)
    except np.linalg.LinAlgError:
        return np.full(len(matrix), np.nan), np.full(matrix.shape, np.nan)
    return ratios, inverse.T @ basis


LEAST_PIVOT = 1e-5  # for returns of variance 1


def factor_space(pairs: Pairs) -> Space:
    """The entries of a lower triangle with a positive diagonal."""
    lower = np.where(pairs.first == pairs.second, LEAST_PIVOT, -np.inf)
    return Space.box(lower, np.full(len(pairs), np.inf))
