"""The moments of min(x, 0) for a normal x, which asymmetric recursions need of a shock that nobody saw."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from densecast.arrays import Array

_LEAST_DEVIATION = 1e-100  # so that a known x needs no case of its own


class Falls(NamedTuple):
    """P(x < 0), E[min(x, 0)] and E[min(x, 0)^2]."""

    chance: Array
    mean: Array
    square: Array

    @staticmethod
    def of(mean: Array, variance: Array) -> "Falls":
        deviation = np.sqrt(variance) + _LEAST_DEVIATION
        z = mean / deviation
        chance = ndtr(-z)
        fall = mean * chance - deviation * np.exp(-0.5 * z * z) / np.sqrt(2.0 * np.pi)
        return Falls(chance, fall, np.maximum(mean * fall + variance * chance, 0.0))


def two_points(mean: Array, variance: Array) -> tuple[Array, Array, Array]:
    """A fall, a rise, and the fall's chance: a law with the normal's mean, and its E[x^2] on each side."""
    below = Falls.of(mean, variance).square
    down, up = np.sqrt(below), np.sqrt(np.maximum(mean * mean + variance - below, 0.0))
    angle = np.clip(np.arctan2(np.sqrt(variance), mean) - np.arctan2(down, up), 1e-7, 0.5 * np.pi - 1e-7)
    sine = np.sin(angle)
    return -down / sine, up / np.cos(angle), sine * sine
