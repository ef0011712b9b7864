"""Portfolios' standardised returns, from what a filter kept of the rows."""

from typing import NamedTuple, Protocol

import numpy as np

from densecast.arrays import Array, Indices
from densecast.numerics.holdings import RESIDUAL, VARIANCE, WITH_FIRST
from densecast.numerics.kernels import kernel

# A variance that is a smaller share of its terms has lost too many digits in their sum.
_LEAST_SHARE = 1e-4


class Trace(Protocol):
    """What a filter keeps of some rows, from which any portfolio's moments in them follow."""

    @property
    def rows(self) -> int: ...

    def moments(self, weights: Array, crossed: bool) -> Array:
        """Each portfolio's w'u and w' Sigma w and, if `crossed`, its covariance with the first portfolio.

        They cover the assets that are present. `densecast.numerics.holdings` has the layout.
        """


class Added(NamedTuple):
    """Portfolio p is `weights[0]` plus `sizes[p]` times `weights[places[p]]`."""

    sizes: Array
    places: Indices


_NOTHING = Added(np.empty(0), np.empty(0, np.int64))


def standardise(trace: Trace, weights: Array, added: Added | None, skipped: int, into: Array, at: int) -> int:
    """Write w'u / sqrt(w' Sigma w) for the rows after those `skipped`, from column `at`. Returns the next.

    It is NaN where no asset that is held is present. With `added`, it is infinite where a portfolio's two
    terms all but cancel.
    """
    moments = trace.moments(weights, added is not None)
    _divide(moments, *(added or _NOTHING), skipped, trace.rows, into, at)
    return at + trace.rows - skipped


@kernel
def _divide(
    moments: Array, sizes: Array, places: Indices, start: int, stop: int, into: Array, at: int
) -> None:
    book_residuals, book_variances = moments[RESIDUAL, 0, start:stop], moments[VARIANCE, 0, start:stop]
    for which in range(len(into)):
        own, results = places[which] if len(sizes) else which, into[which, at:]
        residuals, variances = moments[RESIDUAL, own, start:stop], moments[VARIANCE, own, start:stop]
        if not len(sizes):
            for row in range(len(residuals)):
                results[row] = residuals[row] / np.sqrt(variances[row])
            continue
        size, covariances = sizes[which], moments[WITH_FIRST, own, start:stop]
        for row in range(len(residuals)):
            apart = book_variances[row] + size * size * variances[row]
            variance = apart + 2.0 * size * covariances[row]
            z = (book_residuals[row] + size * residuals[row]) / np.sqrt(variance)
            results[row] = np.inf if variance < _LEAST_SHARE * apart else z
