"""Shrink each asset's few extreme returns before a fit, so that no single row decides the parameters.

Under a normal quasi-likelihood, a move of 50 standard deviations outweighs years of ordinary rows, and the
best fit is then a variance that never reacts. Leaving the row out of the sum is not enough, because it would
still drive the variances that follow. So the return itself is replaced, by a redescending function of its
size under a pilot GARCH whose parameters are fixed, and which the row therefore cannot bend.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from densecast.arrays import Array, Indices
from densecast.numerics.kernels import kernel, subroutine
from densecast.tables import Returns, date_texts
from densecast.tables.quality.moves import Label, place_of
from densecast.warnings import FitWarning
from densecast.wording import counted, quoted

# In the pilot's standard deviations. No Dow stock's fall of October 1987 reaches it.
EXTREME = 16.0
_SHRUNK = 4.0  # what is left of the largest: a bad day, of a size that any window holds
_DESCENT = 4  # a power of EXTREME / size. With no step in it, a row near the limit cannot make refits flicker

# The pilot's weights on the level, the last square and the last variance. The first keeps the volatility
# near half the level's or above, so that the first move after a lull is not extreme.
_LEVEL, _NEWS, _MEMORY = 0.03, 0.10, 0.87

_FEW, _ROWS_FOR_ONE = 6, 500  # three wrong ticks, each there and back; or one row in so many, if that is more
_LEAST_TRIMMED, _MOST_TRIMMED = 0.01, 0.05  # of the moves at each end, for the level


class Outliers(NamedTuple):
    """The returns that were shrunk, in order of asset and then of row."""

    columns: Indices
    rows: Indices
    sizes: Array  # in the pilot's standard deviations


def shrink_outliers(returns: Array) -> tuple[Array, Outliers]:
    """The returns to fit on: the very same array if none is extreme. Each column is judged alone."""
    columns, few = np.ascontiguousarray(returns.T), max(_FEW, len(returns) // _ROWS_FOR_ONE)
    assets, rows, sizes, centres = _find_outliers(columns, np.sort(columns, axis=1), few)
    if len(rows):
        kept = np.maximum(EXTREME * (EXTREME / sizes) ** _DESCENT, _SHRUNK) / sizes
        returns = returns.copy()
        returns[rows, assets] = centres + kept * (returns[rows, assets] - centres)
    return returns, Outliers(assets, rows, sizes)


def row_label(sample: Returns, row: int) -> Label:
    """A return's date, or else the number of its row in the table."""
    return int(sample.positions[row]) + 1 if sample.dates is None else date_texts(sample.dates[[row]])[0]


def outlier_warnings(outliers: Outliers, sample: Returns) -> Iterator[FitWarning]:
    """One for each asset that has any, dated by its largest."""
    for column in np.unique(outliers.columns):
        own = np.flatnonzero(outliers.columns == column)
        largest = own[outliers.sizes[own].argmax()]
        asset, date = sample.assets[column], row_label(sample, int(outliers.rows[largest]))
        place = place_of(date)
        others = f", and {counted(len(own) - 1, 'other extreme row')}" if len(own) > 1 else ""
        message = (
            f"{quoted(asset)} moved by about {outliers.sizes[largest]:.0f} standard deviations {place}. The "
            f"fit gave less weight to that row{others}, which would otherwise decide the parameters. The "
            "volatility still reacts to it in full, but VaR and ES do not allow for another such jump."
        )
        yield replace(FitWarning.of("rows-down-weighted", message), asset=asset, date=date)


@kernel
def _find_outliers(columns: Array, ordered: Array, few: int) -> tuple[Indices, Indices, Array, Array]:
    """The asset, row and size of each extreme return, and its asset's centre.

    An asset with more than a few has none: such jumps are then its law, and a fit must keep them.
    """
    room = len(columns) * few + 1
    assets, rows = np.empty(room, np.int64), np.empty(room, np.int64)
    sizes, centres, found = np.empty(room), np.empty(room), 0
    for asset in range(len(columns)):
        centre, level = _trimmed_moments(ordered[asset], few)
        if not level > 0.0:
            continue
        first, variance = found, level
        for row in range(columns.shape[1]):
            square = (columns[asset, row] - centre) ** 2
            if square <= EXTREME**2 * variance:
                if columns[asset, row] != 0.0:  # a stale price is not a calm day
                    variance = (_LEVEL * level + _NEWS * square) + _MEMORY * variance
            elif found - first < few:
                # The pilot skips the row, or a wrong tick would hide its own way back.
                assets[found], rows[found], centres[found] = asset, row, centre
                sizes[found] = np.sqrt(square / variance)
                found += 1
            else:
                found = first
                break
    return assets[:found], rows[:found], sizes[:found], centres[:found]


@subroutine
def _trimmed_moments(ordered: Array, few: int) -> tuple[float, float]:
    """The trimmed mean, and the trimmed variance of a row that moves, from returns in rising order."""
    moves = 0
    for row in range(len(ordered)):
        moves += ordered[row] != 0.0
    cut = min(max(few, int(_LEAST_TRIMMED * moves)), int(_MOST_TRIMMED * moves))
    bulk, total, squares = ordered[cut : len(ordered) - cut], 0.0, 0.0
    for row in range(len(bulk)):
        total += bulk[row]
    centre = total / len(bulk)
    for row in range(len(bulk)):
        squares += (bulk[row] - centre) ** 2
    return centre, squares / max(moves - 2 * cut, 1)
