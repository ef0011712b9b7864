"""Scoring rules, one number a row. A proper rule is one under which the true law does best on average."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from densecast.arrays import Array

_TAIL_SHARE = 0.1
_RECENT_ROWS = 250


def tail_weighted(log_score: Array, standardised: Array) -> Array:
    """Weighted by 1 - phi(z) / phi(0). Not proper: it favours whatever density has the fatter tails."""
    return np.asarray(-np.expm1(-0.5 * standardised**2) * log_score)


def censored(log_score: Array, returns: Array, thresholds: Array, below: Array) -> Array:
    """The log density under the threshold; above it, only the log chance of being above. Proper."""
    above = np.log(np.maximum(1.0 - below, 2.0**-53))
    return np.where(returns < thresholds, log_score, above)


def pinball(returns: Array, var: Array, level: float) -> Array:
    """A loss, so lower is better. Proper for the quantile."""
    margin = returns + var
    return np.asarray((1.0 - level - (margin < 0.0)) * margin)


def tail_thresholds(returns: Array, weights: Array, rows: range, window: int) -> Array:
    """For each of `rows`, the 10% quantile of what its weights would have returned over the 250 rows before.

    Scores compare only if they censor the same region, so no model has a say in it.
    """
    length = min(window, _RECENT_ROWS)
    rank = int(_TAIL_SHARE * length)
    earlier = np.nan_to_num(returns[rows.start - length : rows.stop - 1])
    if weights.ndim == 1:
        histories = list(sliding_window_view((earlier * weights).sum(axis=1), length))
    else:
        histories = [(earlier[row : row + length] * held).sum(axis=1) for row, held in enumerate(weights)]
    return np.array([np.partition(history, rank)[rank] for history in histories])
