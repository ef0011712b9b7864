"""What weights are worth in money, and what a position gains when it is revalued."""

import math
from numbers import Real
from typing import NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.tables import ReturnType, Unit

_UNIT_SIZES = {"decimal": 1.0, "percent": 0.01}
_LARGEST_LOG = 100.0  # keeps sums of squares finite on a path that has run away


class ReturnUnits(NamedTuple):
    """What a dataset's returns mean: their unit, where it is known, and how they compound."""

    unit: Unit | None = None
    returns: ReturnType = "log"

    @property
    def size(self) -> float:
        """A return of 1, as a decimal."""
        if self.unit is None:
            raise InputError(
                "unknown-unit",
                "value and positions need the unit of the returns, which the dataset does not state. Read or "
                "store returns with unit=decimal or unit=percent. With price differences, leave value out "
                "and give holdings as weights: the risk is then in money.",
            )
        return _UNIT_SIZES[self.unit]


class Valuation(NamedTuple):
    """How weights and returns become money.

    `value` is the money that a weight of 1 stands for, and `size` a return of 1 as a decimal.
    """

    value: float
    size: float
    returns: ReturnType

    @staticmethod
    def of(value: float | None, units: ReturnUnits) -> "Valuation | None":
        if value is None:
            return None
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 < value < math.inf:
            raise InputError(
                "invalid-value", "value must be a number above 0. For a short position, use negative weights."
            )
        return Valuation(float(value), units.size, units.returns)


def as_weights(positions: Array) -> tuple[Array, float]:
    """Each position's share of the gross exposure, and that exposure, which is their `value`."""
    gross = float(np.abs(positions).sum())
    return positions / gross, gross


def gains(returns: Array, kind: ReturnType) -> Array:
    """Over one row. A law's tail reaches below a simple return of -1, but a price stops at 0."""
    if kind == "log":
        return np.asarray(np.expm1(np.minimum(returns, _LARGEST_LOG)))
    return np.maximum(returns, -1.0) if kind == "simple" else returns


def compound(so_far: Array, returns: Array) -> Array:
    """The gains so far, after one more row of simple returns."""
    return np.asarray(np.minimum(so_far + (1.0 + so_far) * gains(returns, "simple"), np.exp(_LARGEST_LOG)))
