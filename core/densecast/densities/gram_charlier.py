"""The Gram-Charlier expansion: SNP-I in Del Brio, Niguez and Perote (2010)."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Polynomial

from densecast.arrays import Array, Flags
from densecast.densities.expansion import LEAST_PLAIN_SHARE, Expansion, hermite
from densecast.numerics.autodiff import Value
from densecast.numerics.optimise.space import Space
from densecast.spec import Spec

_KNOTS = np.concatenate([np.arange(0.0, 4.0, 0.25), np.geomspace(4.0, 64.0, 17)])


class GramCharlier(Expansion):
    """The Gram-Charlier density.

    q = 1 + sum_s d_s He_s(x), kept positive everywhere. The coordinates are d_s sqrt(s!).
    """

    usual_orders = (3, 4, 6)
    most_assets = 50

    def __init__(self, spec: Spec, assets: Sequence[str]) -> None:
        super().__init__(spec, assets)
        self._norms = np.sqrt([float(math.factorial(order)) for order in self.orders])
        rows, limits = _positivity(self.basis(np.empty(0))[1])
        box = Space.box([-np.inf] * self.weight_count, [np.inf] * self.weight_count)
        self.space = box.where(np.kron(np.eye(self.size), rows), at_most=np.tile(limits, self.size))
        # Halfway to the edge, along the highest order and along all the even ones; and the normal.
        directions = [np.eye(len(self.orders))[-1], 1.0 - np.array(self.orders) % 2]
        inside = [0.5 * d / (rows @ d / np.maximum(limits, 1e-300)).max() for d in directions]
        self.starts = [np.tile(start, self.size) for start in (*inside, np.zeros(len(self.orders)))]

    @classmethod
    def fault_in(cls, orders: Sequence[int]) -> str | None:
        if min(orders) < 2 or max(orders) % 2:
            return "must be 2 or more, with the highest even, for the density to stay positive"
        return super().fault_in(orders)

    def terms(self, moments: Value) -> Value:
        return np.array([hermite(order, self.length) for order in self.orders]) / self._norms[:, None]

    def report(self, point: Array) -> Array:
        return np.asarray((self.weights(point) / self._norms).ravel())

    def pinned(self, point: Array) -> Flags:
        return np.repeat(super().pinned(point).reshape(self.size, -1).any(axis=1), len(self.orders))


def _positivity(terms: Array) -> tuple[Array, Array]:
    """Rows and limits for which rows @ w <= limits keeps 1 + w @ terms above its floor on the whole line.

    A polynomial is positive between two knots if its Bernstein coefficients there are, and beyond the last
    knot if all its derivatives at that knot are. These conditions are linear, and give up very little.
    """
    length = terms.shape[1]
    to_bernstein = np.array(
        [[math.comb(j, k) / math.comb(length - 1, k) for k in range(length)] for j in range(length)]
    )
    polynomials = [Polynomial(term) for term in (*terms, [1.0 - LEAST_PLAIN_SHARE])]
    conditions = []
    for sign in (1.0, -1.0):
        for start, end in zip(_KNOTS, [*_KNOTS[1:], None], strict=True):
            line = Polynomial([start, start if end is None else end - start]) * sign
            local = np.array(
                [np.resize(np.append(p(line).coef, np.zeros(length)), length) for p in polynomials]
            ).T
            conditions.append(local if end is None else to_bernstein[:-1] @ local)
    stacked = np.concatenate(conditions)
    stacked /= np.linalg.norm(stacked, axis=1, keepdims=True)
    return -stacked[:, :-1], stacked[:, -1]
