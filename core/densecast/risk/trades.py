"""What trades do to a book's risk, with its calibration held fixed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from densecast.arrays import Array


@dataclass(frozen=True, eq=False)
class Trade:
    """One trade's effect, with a number for each level.

    The changes hold the book's calibration fixed, so a small trade's is its marginal VaR times its size.
    `var` and `es` are what the risk will be once it is made, when the new book is calibrated on its own.
    With a value, the amounts are the same four in money, and linear in the returns.
    """

    var_change: Array
    es_change: Array
    var: Array
    es: Array
    var_amount_change: Array | None = None
    es_amount_change: Array | None = None
    var_amount: Array | None = None
    es_amount: Array | None = None


class FixedShape(NamedTuple):
    """A book's losses as a function of its weights: -mean + multiple x volatility, under the model's moments.

    `times` multiplies rows of weights by the covariance. `losses` are the book's own: its VaRs, then its ESs.
    """

    weights: Array
    mean: Array
    times: Callable[[Array], Array]
    losses: Array

    def marginal(self) -> Array:
        """The derivatives, by loss and asset."""
        with_book, volatility, multiples = self._book()
        return np.asarray(np.outer(multiples, with_book / (volatility or 1.0)) - self.mean)

    def changes(self, trades: Array) -> Array:
        """By trade and loss. The volatility's change is written so that a tiny trade loses no digits."""
        with_book, volatility, multiples = self._book()
        added = 2.0 * trades @ with_book + np.vecdot(trades, self.times(trades))
        both = np.sqrt(np.maximum(volatility**2 + added, 0.0)) + volatility
        rises = np.divide(added, both, out=np.zeros(len(both)), where=both > 0.0)
        return np.asarray(np.outer(rises, multiples) - (trades @ self.mean)[:, None])

    def _book(self) -> tuple[Array, float, Array]:
        with_book = self.times(self.weights[None])[0]
        volatility = float(np.sqrt(max(self.weights @ with_book, 0.0)))
        return with_book, volatility, (self.losses + self.weights @ self.mean) / (volatility or 1.0)
