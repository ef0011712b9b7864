"""RiskMetrics (J. P. Morgan, 1996)."""

from densecast.arrays import Array
from densecast.dynamics.base import Dynamics, Targets
from densecast.dynamics.scan import Recursion
from densecast.numerics.autodiff import Value
from densecast.numerics.linalg.pairs import Pairs


class RiskMetrics(Dynamics):
    """RiskMetrics' covariance: H = 0.94 H + 0.06 u u'. Nothing is estimated."""

    models_covariance = True
    takes_gaps = True
    most_assets = 200  # H remembers so few rows that beyond this it is singular to rounding error

    @property
    def parameter_count(self) -> int:
        return 0

    def expected(self, recursion: Recursion, state: Array, steps: int) -> Array:
        return state

    def recursion(self, point: Value, targets: Targets, pairs: Pairs) -> Recursion:
        return Recursion(pairs.pack(targets["level"]), 0.0, 0.94, [0.06])
