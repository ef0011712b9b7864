"""Dynamic conditional correlation (Engle, 2002)."""

from collections.abc import Sequence
from typing import ClassVar

from densecast.dynamics.base import Targets
from densecast.dynamics.devolatilized import Devolatilizable
from densecast.dynamics.scalar import ScalarWeights, scalar_weights
from densecast.dynamics.sweep import sweep, sweep_normal
from densecast.numerics.autodiff import Value, is_traced
from densecast.parts import NestedAt, Nests

_MOST_SWEPT = (
    100  # assets. Wider matrices outgrow the cache, and a pass is long enough to share among threads
)


class DCC(Devolatilizable, ScalarWeights):
    """Dynamic conditional correlation: Q = (1 - a - b) S + a e e' + b Q."""

    takes_gaps = True
    nests: ClassVar[Nests] = {"ccc": NestedAt.UNIDENTIFIED}

    def measure_at_once(
        self, point: Value, targets: Targets, drivers: Sequence[Value], shocks: Value, elliptical: bool
    ) -> tuple[Value, Value] | None:
        if not elliptical or not self._sweeps(targets, drivers, shocks):
            return None
        return sweep(*scalar_weights(point)[:2], targets["level"], drivers[0], shocks)

    def normal_at_once(
        self, point: Value, targets: Targets, drivers: Sequence[Value], shocks: Value
    ) -> Value | None:
        if not self._sweeps(targets, drivers, shocks):
            return None
        return sweep_normal(*scalar_weights(point)[:2], targets["level"], drivers[0], shocks)

    def _sweeps(self, targets: Targets, drivers: Sequence[Value], shocks: Value) -> bool:
        """A sweep gives slopes in a and b alone."""
        return self.size <= _MOST_SWEPT and not is_traced(targets["level"], drivers[0], shocks)
