"""Positive definite matrices as parameters, through their Cholesky factors."""

import numpy as np

from densecast.numerics.pairs import Pairs
from densecast.numerics.space import Space

LEAST_PIVOT = 1e-5  # for returns of variance 1


def factor_space(pairs: Pairs) -> Space:
    """The entries of a lower triangle with a positive diagonal."""
    lower = np.where(pairs.first == pairs.second, LEAST_PIVOT, -np.inf)
    return Space.box(lower, np.full(len(pairs), np.inf))
