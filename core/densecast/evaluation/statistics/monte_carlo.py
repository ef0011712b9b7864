"""Monte Carlo p-values, for tests whose limiting law is far off when breaches are few. The seed is fixed."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from densecast.arrays import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_DRAWS = 199, 1999
_BREACHES_IN_ALL = 400_000


@lru_cache(maxsize=10)
def null_breaches(rows: int, level: float) -> "csr_array[np.float64]":
    """Breaches as a correct model has them: one history in each row of the matrix."""
    from scipy.sparse import csr_array

    tail, generator = 1.0 - level, np.random.default_rng(0)
    draws = int(np.clip(_BREACHES_IN_ALL / (rows * tail), *_DRAWS))
    cells = generator.choice(draws * rows, generator.binomial(draws * rows, tail), replace=False)
    return csr_array((np.ones(len(cells)), np.divmod(cells, rows)), shape=(draws, rows))


def share_at_least(simulated: Array, observed: float) -> float:
    """The observed value counts as one of the draws, and so does a tie that rounding hides."""
    reached = int(np.sum(simulated >= observed - 1e-9 * abs(observed)))
    return (1 + reached) / (1 + len(simulated))
