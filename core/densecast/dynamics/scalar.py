"""What the dynamics with one a and one b have in common."""

from collections.abc import Sequence

import numpy as np

from densecast.arrays import Array, Flags
from densecast.dynamics.base import Dynamics, Residuals, Targets
from densecast.dynamics.scan import Recursion
from densecast.dynamics.weights import at_full_persistence, pinned_weights, weights_point, weights_space
from densecast.numerics.autodiff import Value, plain, record
from densecast.numerics.linalg.pairs import Pairs
from densecast.parts import ParameterLabel


def scalar_starts(size: int) -> list[Array]:
    """A middling, a long and a short memory. The more assets share one a, the smaller it comes out."""
    shrink = (2.0 / size) ** 0.6
    return [weights_point(a * shrink, 1.0 - k) for a, k in ((0.025, 0.04), (0.008, 0.01), (0.06, 0.25))]


def scalar_weights(point: Value) -> tuple[Value, Value, Value]:
    """a, b and 1 - a - b. This is on every fit's path, so it is one step on the tape."""
    share, forgetting = plain(point)[0], np.exp(plain(point)[1])

    def pull_back(a_bar: float, b_bar: float, rest_bar: float) -> tuple[Array]:
        return (forgetting * np.array([a_bar - rest_bar, share * a_bar - b_bar + (1.0 - share) * rest_bar]),)

    weights = share * forgetting, 1.0 - forgetting, (1.0 - share) * forgetting
    traced: tuple[Value, Value, Value] = record(weights, (point,), pull_back)
    return traced


class ScalarWeights(Dynamics):
    """A dynamics with scalar weights: Q = (1 - a - b) S + a x x' + b Q, for the first driver x."""

    space = weights_space()
    labels: Sequence[ParameterLabel] = (ParameterLabel("a"), ParameterLabel("b"))
    resting_point: Array | None = weights_point(0.0, 0.0)

    def recursion(self, point: Value, targets: Targets, pairs: Pairs) -> Recursion:
        a, b, rest = scalar_weights(point)
        level = pairs.pack(targets["level"])
        return Recursion(level, rest * level, b, [a])

    def expected(self, recursion: Recursion, state: Array, steps: int) -> Array | None:
        """R_{t+h} = S + (a + b)^h (R_t - S), which takes the expectation of e e' to be Q's."""
        correlation = state / np.sqrt(self.pairs.outer(state[self.pairs.diagonal]))
        kept = (recursion.weights[0] + recursion.decay) ** steps
        return np.asarray(recursion.first + kept * (correlation - recursion.first))

    def starts(self, residuals: Residuals) -> Sequence[Array]:
        return scalar_starts(self.size)

    def report(self, point: Array, targets: Targets, scales: Array) -> Array:
        return np.array(scalar_weights(point)[:2])

    def pinned(self, point: Array) -> Flags:
        return pinned_weights(point)

    def is_integrated(self, point: Array) -> bool:
        return at_full_persistence(point[:1], point[1:])
