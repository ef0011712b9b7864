"""Varying correlation (Tse and Tsui, 2002)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

from densecast.arrays import Array
from densecast.dynamics.base import Residuals, Targets
from densecast.dynamics.scalar import ScalarWeights, scalar_weights
from densecast.dynamics.scan import Recursion
from densecast.dynamics.windows import empty_window, slide
from densecast.errors import InputError
from densecast.numerics.autodiff import Value
from densecast.numerics.linalg.pairs import Pairs
from densecast.parts import NestedAt, Nests
from densecast.spec import Spec

_MOST_SERIES = 2500  # memory x assets: each is a driver's column


class TseTsui(ScalarWeights):
    """Tse and Tsui's varying correlation.

    R = (1 - a - b) S + a Psi + b R, where Psi is the uncentred correlation of the last `memory` rows of e.

    Psi is the sum over those rows of x x', for x = e over its norm in the window: one driver a lag. Until the
    window is full these drivers are 0, and a last one, which is 1 until then, puts S in Psi's place.
    """

    options = frozenset({"memory"})
    most_assets = 50
    nests: ClassVar[Nests] = {"ccc": NestedAt.UNIDENTIFIED}

    def __init__(self, spec: Spec, assets: Sequence[str]) -> None:
        super().__init__(spec, assets)
        self._memory = spec.memory or self.size
        self.products = [(lag, lag) for lag in range(self._memory + 1)]

    @classmethod
    def settle(cls, spec: Spec, assets: Sequence[str] | None) -> Spec:
        if assets is None:
            return spec
        least, most = max(len(assets), 2), _MOST_SERIES // len(assets)
        if spec.memory is not None and not least <= spec.memory <= most:
            raise InputError(
                "invalid-spec",
                f"For {len(assets)} assets, 'memory' must lie between {least} and {most}, and it is "
                f"{spec.memory}. Leave it out to get {least}.",
            )
        return replace(spec, memory=spec.memory or least)

    def first_carry(self, residuals: Residuals) -> Value:
        return empty_window(self._memory, self.size)

    def drivers(self, point: Value, residuals: Residuals, carry: Value) -> tuple[list[Value], Value]:
        window = slide(residuals.standardised, carry)
        full = (window.counts == self._memory).astype(float)
        factor = full / window.norms
        lagged = [window.history[lag : lag + len(full)] * factor for lag in range(self._memory)]
        return [*lagged, 1.0 - full], window.carry

    def expected(self, recursion: Recursion, state: Array, steps: int) -> None:
        """The scalar approximation fails here, because a shock stays in the window."""
        return None

    def recursion(self, point: Value, targets: Targets, pairs: Pairs) -> Recursion:
        a, b, rest = scalar_weights(point)
        level = pairs.pack(targets["level"])
        return Recursion(level, rest * level, b, [*[a] * self._memory, a * level])
