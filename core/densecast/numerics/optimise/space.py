"""Where parameters may lie: bounds, and linear constraints between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from densecast.arrays import Array, Flags

MOST_PERSISTENCE = 1.0 - 1e-6
_TOUCHING = 1e-10


@dataclass(frozen=True, eq=False)
class Space:
    """The points with lower <= x <= upper and rows @ x <= limits.

    `sizes` is the magnitude below which a coordinate counts as small. It sets finite-difference steps.
    """

    lower: Array
    upper: Array
    sizes: Array
    rows: Array
    limits: Array

    @staticmethod
    def box(lower: Sequence[float] | Array, upper: Sequence[float] | Array, size: float = 0.01) -> "Space":
        count = len(lower)
        bounds = np.array(lower, dtype=float), np.array(upper, dtype=float)
        return Space(*bounds, np.full(count, size), np.empty((0, count)), np.empty(0))

    def where(self, rows: ArrayLike, at_most: float | Array) -> "Space":
        """This space, cut by rows @ x <= at_most."""
        added = np.atleast_2d(np.asarray(rows, dtype=float))
        limits = np.concatenate([self.limits, np.full(len(added), at_most)])
        return Space(self.lower, self.upper, self.sizes, np.concatenate([self.rows, added]), limits)

    @staticmethod
    def product(*spaces: "Space") -> "Space":
        """The spaces side by side."""
        occupied = [space for space in spaces if len(space)]
        if len(occupied) == 1:
            return occupied[0]
        rows = np.zeros((sum(len(space.rows) for space in spaces), sum(map(len, spaces))))
        row = column = 0
        for space in spaces:
            rows[row : row + len(space.rows), column : column + len(space)] = space.rows
            row, column = row + len(space.rows), column + len(space)
        lower, upper, sizes, limits = (
            np.concatenate([getattr(space, field) for space in spaces])
            for field in ("lower", "upper", "sizes", "limits")
        )
        return Space(lower, upper, sizes, rows, limits)

    def __len__(self) -> int:
        return len(self.lower)

    @cached_property
    def inequalities(self) -> tuple[Array, Array]:
        """Every constraint, the finite bounds too, as rows @ x <= limits."""
        identity = np.eye(len(self))
        rows = np.concatenate([-identity, identity, self.rows])
        limits = np.concatenate([-self.lower, self.upper, self.limits])
        finite = np.isfinite(limits)
        return rows[finite], limits[finite]

    def contains(self, point: Array) -> bool:
        rows, limits = self.inequalities
        return bool((rows @ point <= limits + _TOUCHING).all())

    def touched_rows(self, point: Array) -> Array:
        """The constraints that hold with equality."""
        rows, limits = self.inequalities
        return rows[limits - rows @ point <= _TOUCHING]

    def on_bound(self, point: Array) -> Flags:
        """Which coordinates appear in a constraint that holds with equality."""
        return np.asarray(self.touched_rows(point).any(axis=0))


NO_PARAMETERS = Space.box([], [])
