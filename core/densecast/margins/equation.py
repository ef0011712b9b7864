"""A mean or a volatility, declared as a case of the recursions in `densecast.margins.recursions`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from densecast.arrays import Array
from densecast.margins.recursions import COEFFICIENTS
from densecast.numerics.optimise.space import NO_PARAMETERS, Space

STARTS = 4  # searches for each asset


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


def embedding(*equations: Equation) -> Array:
    """The matrix E for which the coefficients are E @ [*parameters, 1]."""
    columns = [move for equation in equations for move in equation.moves.values()]
    columns.append({name: value for equation in equations for name, value in equation.fixed.items()})
    return np.array([[column.get(name, 0.0) for column in columns] for name in COEFFICIENTS])
