"""Assets that are young or long absent, in a model that takes rows with gaps."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from densecast.arrays import Array, Indices
from densecast.tables.quality.moves import Moves, place_of
from densecast.warnings import FitWarning
from densecast.wording import counted, quoted

_SEASONED_ROWS = 250
_MOST_ABSENT_ROWS = 5  # longer than a holiday


def seasoned_rows(counts: Array | Indices) -> float:
    """The rows from which an asset is no longer young, given each asset's. A short window asks for fewer."""
    return min(_SEASONED_ROWS, 0.5 * float(counts.max()))


@dataclass(frozen=True, eq=False)
class Listings:
    """Each asset's count of returns, the rows since its last one, and that one's key."""

    counts: Array
    absent: Array
    last_keys: Array

    @staticmethod
    def start(size: int) -> "Listings":
        return Listings(*np.zeros((3, size)))

    def after(self, values: Array, keys: Indices) -> "Listings":
        if not len(values):
            return self
        present = ~np.isnan(values)
        seen, since = present.any(axis=0), present[::-1].argmax(axis=0)
        return Listings(
            self.counts + present.sum(axis=0),
            np.where(seen, since, self.absent + len(values)),
            np.where(seen, keys[len(keys) - 1 - since], self.last_keys),
        )

    def warnings(self, moves: Moves) -> Iterator[FitWarning]:
        for column in np.flatnonzero((self.absent > _MOST_ABSENT_ROWS) & (self.counts > 0)).tolist():
            asset, date = moves.assets[column], moves.label(int(self.last_keys[column]))
            message = (
                f"{quoted(asset)} has had no value for {self.absent[column]:.0f} rows, since the one "
                f"{place_of(date)}. Its risk is that of a single row, without what it has moved meanwhile. "
                "Send the missing values or, if it is delisted, drop the position."
            )
            yield FitWarning("absent-asset", message, asset=asset, date=date)
        for column in np.flatnonzero(self.counts < seasoned_rows(self.counts)).tolist():
            message = (
                f"The forecast of {quoted(moves.assets[column])} rests on "
                f"{counted(int(self.counts[column]), 'return')} of its own, so its risk is uncertain. "
                "Send its earlier history, if it has one."
            )
            yield FitWarning("young-asset", message, asset=moves.assets[column])
