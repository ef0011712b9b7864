"""Generalised DCC (Hafner and Franses, 2009)."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from densecast.arrays import Array, Flags
from densecast.dynamics.base import Residuals, Targets
from densecast.dynamics.dcc import DCC
from densecast.dynamics.devolatilized import Devolatilizable
from densecast.dynamics.scalar import scalar_starts
from densecast.dynamics.scan import Recursion
from densecast.dynamics.weights import (
    at_full_persistence,
    intercept_barrier,
    pinned_weights,
    root_point,
    root_weights,
    weights_space,
)
from densecast.numerics.autodiff import Value
from densecast.numerics.linalg.pairs import Pairs
from densecast.parts import NestedAt, Nests, ParameterLabel
from densecast.spec import Spec


class GDCC(Devolatilizable):
    """Generalised DCC.

    Q = S o (1 1' - A - B) + A o e e' + B o Q, with A = a a' and B = b b'.
    """

    narrower = DCC
    takes_gaps = True
    nests: ClassVar[Nests] = {"ccc": NestedAt.UNIDENTIFIED, "dcc": NestedAt.INSIDE}
    splits_into_pairs = False
    most_assets = 50

    def __init__(self, spec: Spec, assets: Sequence[str]) -> None:
        super().__init__(spec, assets)
        self.space = weights_space(self.size)
        self.labels = [ParameterLabel(name, asset) for name in "ab" for asset in assets]
        self.resting_point = np.zeros(2 * self.size)

    def recursion(self, point: Value, targets: Targets, pairs: Pairs) -> Recursion:
        news, memory = map(pairs.outer, root_weights(point))
        level = pairs.pack(targets["level"])
        return Recursion(level, level * (1.0 - news - memory), memory, [news])

    def penalty(self, point: Value, targets: Targets) -> Value:
        return intercept_barrier(targets["level"], *root_weights(point))

    def starts(self, residuals: Residuals) -> Sequence[Array]:
        return [root_point(scalar_starts(self.size)[0], self.size)]

    def widen(self, narrower_point: Array) -> Array:
        return root_point(narrower_point, self.size)

    def report(self, point: Array, targets: Targets, scales: Array) -> Array:
        return np.concatenate(root_weights(point))

    def pinned(self, point: Array) -> Flags:
        return pinned_weights(point)

    def is_integrated(self, point: Array) -> bool:
        return at_full_persistence(*point.reshape(2, -1))
