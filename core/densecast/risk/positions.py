"""What weights are worth in money, and what a position gains when it is revalued."""

import math
from numbers import Real
from typing import NamedTuple

import numpy as np

from densecast.arrays import Array, Indices
from densecast.errors import InputError
from densecast.tables import ReturnKinds, ReturnType, Unit
from densecast.tables.return_kinds import ColumnKinds, column_kinds, in_own_units
from densecast.wording import listed

_UNIT_SIZES = {"decimal": 1.0, "percent": 0.01}
_LARGEST_LOG = 100.0  # keeps sums of squares finite on a path that has run away


class ReturnUnits(NamedTuple):
    """What a dataset's returns mean: their unit, where it is known, and how they compound.

    Where `returns` names exceptions, `assets` must be the model's.
    """

    unit: Unit | None = None
    returns: ReturnKinds = "log"
    assets: tuple[str, ...] = ()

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

    `value` is the money that a weight of 1 stands for, and `size` a return of 1 as a decimal. `kinds` has
    each asset's kind of return, or no axis if one holds for all.
    """

    value: float
    size: float
    kinds: ColumnKinds
    units: ReturnUnits

    @staticmethod
    def of(value: float | None, units: ReturnUnits) -> "Valuation | None":
        if value is None:
            return None
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 < value < math.inf:
            raise InputError(
                "invalid-value", "value must be a number above 0. For a short position, use negative weights."
            )
        returns = units.returns
        kinds = np.array(returns) if isinstance(returns, str) else column_kinds(returns, units.assets)
        return Valuation(float(value), units.size, kinds, units)

    def kinds_at(self, columns: Indices) -> ColumnKinds:
        return self.kinds[columns] if self.kinds.ndim else np.full(len(columns), self.kinds)

    def check_held(self, weights: Array) -> None:
        """Refuse portfolios that hold an asset whose return is no share of the money in it."""
        _, returns, assets = self.units
        if isinstance(returns, str):
            return
        held = [assets[column] for column in np.flatnonzero(weights.any(axis=0)).tolist()]
        if own := in_own_units(returns, held):
            raise InputError(
                "unknown-unit",
                f"value and positions cannot revalue {listed(own)}: a difference or a level does not say "
                "what share of its money a position gains. Hold none of it. Or give weights alone: the units "
                "held for a difference, and the money held for a log or simple return (over 100, if in "
                "percent). var and es are then in money, and linear in the returns.",
            )


def as_weights(positions: Array) -> tuple[Array, float]:
    """Each position's share of the gross exposure, and that exposure, which is their `value`."""
    gross = float(np.abs(positions).sum())
    return positions / gross, gross


def gains(returns: Array, kinds: ColumnKinds | ReturnType) -> Array:
    """Over one row. A law's tail reaches below a simple return of -1, but a price stops at 0."""
    logs, simple = np.asarray(kinds == "log"), np.asarray(kinds == "simple")
    others = np.maximum(returns, np.where(simple, -1.0, -np.inf)) if simple.any() else returns
    if not logs.any():
        return others
    grown: Array = np.expm1(np.minimum(returns, _LARGEST_LOG))
    return grown if logs.all() else np.where(logs, grown, others)


def compound(so_far: Array, returns: Array) -> Array:
    """The gains so far, after one more row of simple returns."""
    return np.asarray(np.minimum(so_far + (1.0 + so_far) * gains(returns, "simple"), np.exp(_LARGEST_LOG)))
