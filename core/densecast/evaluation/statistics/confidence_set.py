"""Hansen, Lunde and Nason's model confidence set: the models that cannot be told from the best."""

import math

import numpy as np

from densecast.arrays import Array

LEAST_ROWS = 60

_DRAWS = 1999
_ROUNDING = 1e-9


def confidence_p_values(losses: Array) -> Array:
    """Each model's p-value, from losses by model and row. The set at 95% is those with at least 0.05.

    The statistic is the largest t ratio of any pair's mean difference. The model on its losing side goes,
    and the rest are tested again.
    """
    means, errors = losses.mean(axis=1), _resampled_errors(losses)
    spreads = np.sqrt(((errors[:, None] - errors) ** 2).mean(axis=2))
    spreads = np.maximum(spreads, max(_ROUNDING * float(np.abs(losses).mean()), 1e-300))
    ratios, drawn = (means[:, None] - means) / spreads, (errors[:, None] - errors) / spreads[..., None]
    same = np.array([np.abs(losses - own).max(axis=1) for own in losses]) <= _ROUNDING * np.abs(losses).mean()
    ratios[same] = drawn[same] = 0.0
    p_values, left, reached = np.ones(len(losses)), np.arange(len(losses)), 0.0
    while len(left) > 1:
        pairs = np.ix_(left, left)
        worst = ratios[pairs].max(axis=1)
        as_large = int((drawn[pairs].max(axis=(0, 1)) >= worst.max()).sum())
        reached = p_values[left[worst.argmax()]] = max(reached, (1 + as_large) / (1 + _DRAWS))
        left = np.delete(left, worst.argmax())
    return p_values


def _resampled_errors(losses: Array) -> Array:
    """Each model's mean loss in each draw of a circular block bootstrap, less its own. The seed is fixed."""
    rows = losses.shape[1]
    length = math.ceil(rows ** (1 / 3))
    centred = losses - losses.mean(axis=1, keepdims=True)
    blocks = sum((np.roll(centred, -lag, axis=1) for lag in range(1, length)), centred) / length
    starts = np.random.default_rng(0).integers(rows, size=(_DRAWS, rows // length))
    return np.array([own[starts].mean(axis=1) for own in blocks])
