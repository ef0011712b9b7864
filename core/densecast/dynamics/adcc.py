"""Asymmetric DCC (Cappiello, Engle and Sheppard, 2006)."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from densecast.arrays import Array, Flags
from densecast.dynamics.base import Moment, Residuals, Targets
from densecast.dynamics.dcc import DCC
from densecast.dynamics.devolatilized import Devolatilizable
from densecast.dynamics.scalar import scalar_starts, scalar_weights
from densecast.dynamics.scan import Recursion
from densecast.dynamics.weights import MOST_SHARE, at_full_persistence, weights_space
from densecast.numerics.autodiff import Value
from densecast.numerics.falls import Falls
from densecast.numerics.linalg.matrices import largest_ratio, second_moment
from densecast.numerics.linalg.pairs import Pairs
from densecast.numerics.optimise.space import Space
from densecast.parts import NestedAt, Nests, ParameterLabel


class ADCC(Devolatilizable):
    """Asymmetric DCC: DCC plus g (m m' - N), where m = min(e, 0) and N = mean(m m').

    The intercept is positive definite while a + b + g l < 1, for the largest eigenvalue l of S^-1 N. So the
    third coordinate is g l / (1 - b), and its sum with the first stays below 1.
    """

    narrower = DCC
    takes_gaps = True
    nests: ClassVar[Nests] = {"ccc": NestedAt.UNIDENTIFIED, "dcc": NestedAt.ON_BOUND}
    products = ((0, 0), (1, 1))
    space = Space.product(weights_space(), Space.box([0.0], [1.0], 0.1)).where([1, 0, 1], at_most=MOST_SHARE)
    labels = (ParameterLabel("a"), ParameterLabel("b"), ParameterLabel("g"))
    resting_point = np.zeros(3)

    def drivers(self, point: Value, residuals: Residuals, carry: Value) -> tuple[list[Value], Value]:
        (shocks,), carry = super().drivers(point, residuals, carry)
        return [shocks, np.minimum(shocks, 0.0)], carry

    def expected_products(
        self, point: Array, mean: Array, covariance: Array, carry: Array
    ) -> tuple[list[Array], Array]:
        """E[m m'] takes e as normal. Between two unknown shocks, what is not linear in rho goes as rho^2."""
        variance = np.maximum(covariance.diagonal(), 0.0)
        chance, fall, square = Falls.of(mean, variance)
        curved = np.sqrt(np.maximum(square - fall * fall - chance * chance * variance, 0.0))
        curved = np.divide(curved, variance, out=np.zeros(len(mean)), where=variance > 0.0)
        spread = covariance * (chance[:, None] * chance + covariance * (curved[:, None] * curved))
        return [mean[:, None] * mean + covariance, fall[:, None] * fall + spread], carry

    def targets(self, residuals: Residuals, drivers: Sequence[Value], moment: Moment) -> Targets:
        level, falls = super().targets(residuals, drivers, moment)["level"], second_moment(drivers[1])
        return {"level": level, "falls": falls, "ratio": largest_ratio(falls, level)}

    def recursion(self, point: Value, targets: Targets, pairs: Pairs) -> Recursion:
        a, b, rest, g = self._weights(point, targets)
        level = pairs.pack(targets["level"])
        return Recursion(level, rest * level - g * pairs.pack(targets["falls"]), b, [a, g])

    def starts(self, residuals: Residuals) -> Sequence[Array]:
        return [
            np.array([0.5 * share, logarithm, 0.5 * share]) for share, logarithm in scalar_starts(self.size)
        ]

    def widen(self, narrower_point: Array) -> Array:
        return np.append(narrower_point, 0.0)

    def report(self, point: Array, targets: Targets, scales: Array) -> Array:
        a, b, _, g = self._weights(point, targets)
        return np.array([a, b, g])

    def pinned(self, point: Array) -> Flags:
        if self.is_integrated(point) or point[0] == point[2] == 0.0:
            return np.ones(3, dtype=bool)
        return super().pinned(point)

    def is_integrated(self, point: Array) -> bool:
        return at_full_persistence(point[:1] + point[2], point[1:2])

    def _weights(self, point: Value, targets: Targets) -> tuple[Value, Value, Value, Value]:
        a, b, rest = scalar_weights(point[:2])
        return a, b, rest, point[2] * (1.0 - b) / targets["ratio"]
