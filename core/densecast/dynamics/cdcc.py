"""Corrected DCC (Aielli, 2013)."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from densecast.arrays import Array
from densecast.dynamics.base import Moment, Residuals, Targets
from densecast.dynamics.scalar import ScalarWeights, scalar_weights
from densecast.numerics.autodiff import Value, plain
from densecast.numerics.linalg.matrices import unit_diagonal
from densecast.numerics.simd.series import linear_recursion
from densecast.parts import NestedAt, Nests


class CDCC(ScalarWeights):
    """Corrected DCC.

    DCC driven by x_i = sqrt(Q_ii) e_i, whose expected product is Q. S comes from x, anew for each (a, b).

    The diagonal needs no S, so it runs first: Q_ii = 1 - a - b + (a e_i^2 + b) Q_ii.
    """

    drivers_move = True
    takes_gaps = True
    nests: ClassVar[Nests] = {"ccc": NestedAt.UNIDENTIFIED}

    def first_carry(self, residuals: Residuals) -> Value:
        return np.ones((1, self.size))

    def drivers(self, point: Value, residuals: Residuals, carry: Value) -> tuple[list[Value], Value]:
        a, b, rest = scalar_weights(point)
        shocks = residuals.standardised
        diagonal = linear_recursion(carry[0], rest, a * (shocks * shocks) + b)
        return [np.sqrt(diagonal[:-1]) * shocks], plain(diagonal)[-1:].copy()

    def expected_products(
        self, point: Array, mean: Array, covariance: Array, carry: Array
    ) -> tuple[list[Array], Array]:
        a, b, rest = scalar_weights(point)
        products, root = mean[:, None] * mean + covariance, np.sqrt(carry[0])
        return [products * (root[:, None] * root)], rest + (a * products.diagonal() + b) * carry

    def targets(self, residuals: Residuals, drivers: Sequence[Value], moment: Moment) -> Targets:
        return {"level": unit_diagonal(moment(drivers[0]))}
