"""What weights are worth in money."""

import math
from numbers import Real
from typing import NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.tables import ReturnType, Unit

_UNIT_SIZES = {"decimal": 1.0, "percent": 0.01}


class Convention(NamedTuple):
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
    """`value` is the money that a weight of 1 stands for, and `size` a return of 1 as a decimal."""

    value: float
    size: float
    returns: ReturnType

    @staticmethod
    def of(value: float | None, convention: Convention) -> "Valuation | None":
        if value is None:
            return None
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 < value < math.inf:
            raise InputError(
                "invalid-value", "value must be a number above 0. For a short position, use negative weights."
            )
        return Valuation(float(value), convention.size, convention.returns)


def as_weights(positions: Array) -> tuple[Array, float]:
    """Each position's share of the gross exposure, and that exposure, which is their `value`."""
    gross = float(np.abs(positions).sum())
    return positions / gross, gross
