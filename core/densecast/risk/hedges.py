"""The minimum-variance hedge of a whole book."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from densecast.arrays import Array, Indices
from densecast.errors import InputError
from densecast.numerics.linalg.covariance import Covariance
from densecast.risk.risks import Risks
from densecast.wording import listed

_MOST_INSTRUMENTS = 500
_DEPENDENT = 1e-4  # an eigenvalue of their correlations. Share classes are 40 times as far apart
_ROUNDING = 1e-9  # of the largest weight


@dataclass(frozen=True, eq=False)
class BookHedge:
    """What to add of each instrument, as a weight or in money, and the book's risk without and with it.

    `after` has the same `value` as `before`, so that their figures compare.
    """

    hedge: dict[str, float]
    before: Risks
    after: Risks


def hedged_weights(
    weights: Array, instruments: Indices, assets: Sequence[str], volatility: Array, correlation: Covariance
) -> Array:
    """w plus -Sigma_II^-1 Sigma_I. w on the instruments, which leaves the least variance."""
    if len(instruments) > _MOST_INSTRUMENTS:
        raise InputError("invalid-instruments", f"Give at most {_MOST_INSTRUMENTS} instruments.")
    among = correlation.subset(instruments).dense()[0]
    values, vectors = np.linalg.eigh(among)
    if values[0] < _DEPENDENT:
        copies = [assets[column] for column in instruments[np.abs(vectors[:, 0]) > 0.05]]
        raise InputError(
            "dependent-instruments",
            f"The instruments {listed(copies)} copy each other, so no one hedge is best. Leave one out.",
        )
    with_book = correlation.times((weights * volatility)[None])[0, instruments]
    hedged = weights.copy()
    hedged[instruments] -= np.linalg.solve(among, with_book) / volatility[instruments]
    hedged[instruments] *= (
        np.abs(hedged * volatility)[instruments] > _ROUNDING * np.abs(weights * volatility).max()
    )
    return hedged
