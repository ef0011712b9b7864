"""The largest eigenvalue of each of a stack of correlations, from their products with vectors alone."""

import numpy as np

from densecast.arrays import Array
from densecast.numerics.linalg.covariance import Covariance

_STEPS, _MOST_RESTARTS = 8, 500
_TOLERANCE = 1e-6  # of the vector's residual; the value's error is about its square


def largest_eigenpairs(covariance: Covariance, starts: Array) -> tuple[Array, Array]:
    """Values and vectors by Lanczos's method, restarted. `starts` has a row for each matrix."""
    vectors = starts
    basis, images = np.empty((2, len(starts), _STEPS, covariance.size))
    for _ in range(_MOST_RESTARTS):
        for step in range(_STEPS):
            for _ in range(2):  # The second round clears what rounding left.
                earlier = basis[:, :step]
                vectors = vectors - (np.vecdot(earlier, vectors[:, None])[:, None] @ earlier)[:, 0]
                lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
                vectors = vectors / np.where(lengths > 1e-10, lengths, np.inf)
            basis[:, step] = vectors
            images[:, step] = vectors = covariance.times(vectors)
        found, turns = np.linalg.eigh(basis @ images.mT)
        values, best = found[:, -1], turns[:, None, :, -1]
        vectors = (best @ basis)[:, 0]
        residuals = (best @ images)[:, 0] - values[:, None] * vectors
        if (np.linalg.norm(residuals, axis=1) <= _TOLERANCE * values).all():
            break
    return values, vectors
