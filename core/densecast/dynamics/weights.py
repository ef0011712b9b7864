"""Coordinates for the weights a of news and b of memory, in which a + b < 1 is a box.

The point is (a / (1 - b), log(1 - b)). In these the likelihood is close to quadratic, where in (a, b) it is
a narrow curved ridge. Matrix weights A = a a' and B = b b' use (a / sqrt(1 - b^2), log(1 - b^2)).
"""

import math

import numpy as np

from densecast.arrays import Array, Flags
from densecast.numerics.autodiff import Value
from densecast.numerics.linalg.matrices import divergence, unit_diagonal
from densecast.numerics.optimise.space import Space

MOST_SHARE = 1.0 - 1e-4
LEAST_FORGETTING = math.log(1e-4)
_BARRIER = 0.02  # in log likelihood: about what it costs at a maximum on the edge


def weights_space(count: int = 1) -> Space:
    """`count` shares, then as many logarithms."""
    return Space.box([0.0] * count + [LEAST_FORGETTING] * count, [MOST_SHARE] * count + [0.0] * count, 0.1)


def weights_point(a: float, b: float) -> Array:
    return np.array([a / (1.0 - b), math.log(1.0 - b)])


def root_point(point: Array, count: int) -> Array:
    """The coordinates of `count` equal matrix weights that make the scalar weights of `point`."""
    return np.repeat([min(math.sqrt(point[0]), MOST_SHARE), point[1]], count)


def root_weights(point: Value) -> tuple[Value, Value]:
    """The vectors a and b."""
    count = len(point) // 2
    forgetting = np.exp(point[count:])
    # The tiny term keeps the root's slope finite at b = 0.
    return point[:count] * np.sqrt(forgetting), np.sqrt((1.0 + 1e-12) - forgetting)


def at_full_persistence(shares: Array, logarithms: Array) -> bool:
    return bool(((shares >= MOST_SHARE - 1e-9) | ((logarithms <= LEAST_FORGETTING) & (shares > 0.0))).any())


def pinned_weights(point: Array) -> Flags:
    """Which of a and b lie on a bound. At a = 0 nothing determines b."""
    shares, logarithms = point.reshape(2, -1)
    both = (shares <= 0.0) | (shares >= MOST_SHARE - 1e-9) | (logarithms <= LEAST_FORGETTING)
    return np.concatenate([both, both | (logarithms >= 0.0)])


def intercept_barrier(level: Value, a: Value, b: Value) -> Value:
    """Keeps level o (1 1' - a a' - b b') positive definite. It is 0 where all assets share one a and b."""
    kept = 1.0 - a[:, None] * a - b[:, None] * b
    return _BARRIER * divergence(unit_diagonal(level * kept), unit_diagonal(level))
