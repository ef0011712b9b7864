"""What a volatility declares, and the form in which it and a mean declare their parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast.numerics.autodiff import Value
from densecast.numerics.optimise.search import Ending
from densecast.numerics.optimise.space import NO_PARAMETERS, Space

STARTS = 4  # searches for each asset

# A table of coefficients has one column an asset. These are its first rows, and the volatility's follow.
MEAN_COEFFICIENTS = ("mu", "phi", "theta")


@dataclass(frozen=True, eq=False)
class Equation:
    """One asset's parameters: their names, their bounds, and the coefficients that they set.

    `moves` maps each parameter to the coefficients that it adds to, with a factor for each. `fixed` holds
    what the coefficients are before that. `starts` has one row, or STARTS of them, for returns of variance 1.
    """

    moves: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    space: Space = NO_PARAMETERS
    starts: Sequence[Sequence[float]] = ((),)
    fixed: Mapping[str, float] = field(default_factory=dict)


class MarginFits(NamedTuple):
    """Each asset's best point, one a row, and how the search for it ended."""

    points: Array
    endings: list[Ending]


# From the space, the starts, the embedding, the returns, the regressor, the threads and a call for progress.
CompiledSearch = Callable[[Space, Array, Array, Array, Array, int, Callable[[], None]], MarginFits]


class Volatility:
    """A recursion for each asset's conditional variance h, driven by its residuals u.

    `table` holds the coefficients, and `row` finds one by its name in `coefficients`. Beside h, a recursion
    may carry a `memory` of its own, with one column an asset. Columns must not affect one another, because a
    simulation passes its paths as further columns. `start`, `run` and `persistence` may be given traced
    values, so they keep to what `densecast.numerics.autodiff` can differentiate.
    """

    coefficients: tuple[str, ...]
    has_level = True  # the variance returns to a long-run level, unless its persistence is on the bound
    can_target = False
    search: CompiledSearch | None = None  # without one, each asset is fitted through `start` and `run`

    def equation(self, targeting: bool) -> Equation:
        raise NotImplementedError

    def start(self, table: Value, level: Value) -> tuple[Value, Value]:
        """h and the memory for a window's first row, where `level` is the window's mean(u^2)."""
        raise NotImplementedError

    def run(self, table: Value, residuals: Value, variance: Value, memory: Value) -> tuple[Value, Value]:
        """h for each row and for the row after the last, and the memory then."""
        raise NotImplementedError

    def persistence(self, table: Value) -> Value:
        """The share of a shock to the variance that is left a row later, in expectation."""
        raise NotImplementedError

    def expected(self, table: Array, variance: Array, memory: Array, steps: int) -> Array | None:
        """E[h] for so many rows, from the next on. None if only simulation can tell."""
        return None

    def intercept(self, table: Array) -> Array | None:
        """The omega of h_{t+1} = omega + A_t h_t, if the recursion has that form."""
        return None

    def units(self, scales: Array) -> dict[str, Array]:
        """For each parameter that has a unit, the factors that take it back to the data's."""
        return {"omega": scales**2}

    def target(self, table: Value, level: Value) -> Value:
        """If it `can_target`: the table with the `omega` that makes `level` the long-run variance."""
        raise NotImplementedError

    def level_influences(self, table: Array, residuals: Array, variances: Array) -> Array:
        """If it `can_target`: how far each row moves the targeted level, relative to that level."""
        raise NotImplementedError

    def row(self, name: str) -> int:
        return len(MEAN_COEFFICIENTS) + self.coefficients.index(name)


def embedding(coefficients: Sequence[str], *equations: Equation) -> Array:
    """The matrix E for which these coefficients are E @ [*parameters, 1]."""
    columns = [move for equation in equations for move in equation.moves.values()]
    columns.append({name: value for equation in equations for name, value in equation.fixed.items()})
    return np.array([[column.get(name, 0.0) for column in columns] for name in coefficients])
