"""Scalar and diagonal BEKK (Engle and Kroner, 1995)."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from densecast.arrays import Array, Flags
from densecast.dynamics.base import Dynamics, Residuals, Targets
from densecast.dynamics.scan import Recursion
from densecast.dynamics.weights import (
    at_full_persistence,
    intercept_barrier,
    pinned_weights,
    root_point,
    root_weights,
    weights_point,
    weights_space,
)
from densecast.numerics.autodiff import Value
from densecast.numerics.linalg.matrices import factor_space, second_moment
from densecast.numerics.linalg.pairs import Pairs
from densecast.numerics.optimise.space import Space
from densecast.parts import NestedAt, Nests, ParameterLabel
from densecast.spec import Spec

_STARTS = [(0.05, 0.93), (0.015, 0.98), (0.15, 0.6)]  # a^2 and b^2


class _BEKK(Dynamics):
    """BEKK with diagonal A and B: H = C C' + A u u' A + B H B.

    The point holds the weights, then C's lower triangle. With `targeting` there is no C, and the intercept
    is what makes mean(u u') the long-run covariance.
    """

    models_covariance = True
    takes_gaps = True
    options = frozenset({"targeting"})

    def __init__(self, spec: Spec, assets: Sequence[str], owners: Sequence[str | None]) -> None:
        super().__init__(spec, assets)
        self._count = len(owners)
        self.space = weights_space(self._count)
        self.labels = [ParameterLabel(name, owner) for name in "ab" for owner in owners]
        if not spec.targeting:
            self.space = Space.product(self.space, factor_space(self.pairs))
            self.labels += self.pair_labels("c", self.pairs.first, self.pairs.second)

    @property
    def parameter_count(self) -> int:
        return 2 * self._count + len(self.pairs)

    def recursion(self, point: Value, targets: Targets, pairs: Pairs) -> Recursion:
        a, b = root_weights(point[: 2 * self._count])
        news, memory = (a * a, b * b) if self._count == 1 else (pairs.outer(a), pairs.outer(b))
        level = pairs.pack(targets["level"])
        if self.spec.targeting:
            return Recursion(level, level * (1.0 - news - memory), memory, [news])
        factor = pairs.lower_triangle(point[2 * self._count :])
        return Recursion(level, pairs.pack(factor @ factor.T), memory, [news])

    def expected(self, recursion: Recursion, state: Array, steps: int) -> Array:
        persistence = recursion.weights[0] + recursion.decay
        kept = persistence**steps
        return np.asarray(kept * state + recursion.intercept * (1.0 - kept) / (1.0 - persistence))

    def starts(self, residuals: Residuals) -> Sequence[Array]:
        weights = [root_point(weights_point(*start), self._count) for start in _STARTS]
        if self.spec.targeting:
            return weights
        factor = self.pairs.pack(np.linalg.cholesky(second_moment(residuals.raw)))
        return [
            np.append(w, np.sqrt(1.0 - a - b) * factor) for w, (a, b) in zip(weights, _STARTS, strict=True)
        ]

    def report(self, point: Array, targets: Targets, scales: Array) -> Array:
        weights, factor = np.split(point, [2 * self._count])
        return np.concatenate([*root_weights(weights), factor * scales[self.pairs.first[: len(factor)]]])

    def pinned(self, point: Array) -> Flags:
        flags = super().pinned(point)
        flags[: 2 * self._count] = pinned_weights(point[: 2 * self._count])
        return flags

    def is_integrated(self, point: Array) -> bool:
        return at_full_persistence(*point[: 2 * self._count].reshape(2, -1))


class ScalarBEKK(_BEKK):
    """Scalar BEKK: A = a I and B = b I."""

    def __init__(self, spec: Spec, assets: Sequence[str]) -> None:
        super().__init__(spec, assets, [None])
        self.splits_into_pairs = spec.targeting


class DiagonalBEKK(_BEKK):
    """Diagonal BEKK: one a and one b an asset."""

    narrower = ScalarBEKK
    nests: ClassVar[Nests] = {"scalar_bekk": NestedAt.INSIDE}
    splits_into_pairs = False
    most_assets = 50

    def __init__(self, spec: Spec, assets: Sequence[str]) -> None:
        super().__init__(spec, assets, assets)

    def penalty(self, point: Value, targets: Targets) -> Value | None:
        return intercept_barrier(targets["level"], *root_weights(point)) if self.spec.targeting else None

    def widen(self, narrower_point: Array) -> Array:
        return np.concatenate([narrower_point[:2].repeat(self.size), narrower_point[2:]])
