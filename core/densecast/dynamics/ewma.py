"""Exponentially weighted correlations, also called integrated DCC."""

from collections.abc import Sequence

import numpy as np

from densecast.arrays import Array
from densecast.dynamics.base import Residuals, Targets
from densecast.dynamics.devolatilized import Devolatilizable
from densecast.dynamics.scan import Recursion
from densecast.numerics.autodiff import Value
from densecast.numerics.linalg.pairs import Pairs
from densecast.numerics.optimise.space import Space
from densecast.parts import ParameterLabel

_SLOWEST = 1e-6


class EWMA(Devolatilizable):
    """Exponentially weighted correlations: Q = (1 - b) e e' + b Q. The coordinate is 1 - b."""

    takes_gaps = True
    space = Space.box([_SLOWEST], [0.5], size=0.001)
    labels = (ParameterLabel("b"),)
    resting_point = np.array([_SLOWEST])

    def recursion(self, point: Value, targets: Targets, pairs: Pairs) -> Recursion:
        news = point[0]
        return Recursion(pairs.pack(targets["level"]), 0.0, 1.0 - news, [news])

    def expected(self, recursion: Recursion, state: Array, steps: int) -> Array:
        return state

    def starts(self, residuals: Residuals) -> Sequence[Array]:
        return [np.array([news]) for news in (0.01, 0.003, 0.03)]

    def report(self, point: Array, targets: Targets, scales: Array) -> Array:
        return 1.0 - point
