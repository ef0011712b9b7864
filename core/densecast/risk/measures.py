"""VaR, ES and contributions of a sample of scenarios. `parts` is by scenario and asset."""

import math
from typing import NamedTuple

import numpy as np

from densecast.arrays import Array

# Under heavy tails, a short position's revalued loss has no finite mean. So the outcomes in this last share
# of a tail are revalued as one, and ES is in doubt if they make up much of it.
_OUTERMOST, _LEAST_TAIL = 1e-3, 1e-12


class Losses(NamedTuple):
    """VaR and ES, with their contributions.

    The axes are portfolio (if there are several), level and asset.
    """

    var: Array
    es: Array
    var_contributions: Array
    es_contributions: Array
    outermost: Array  # the part of ES that comes from the outermost scenarios


class SampleRisk(NamedTuple):
    """The risk of a sample of scenarios.

    The errors are Monte Carlo standard errors.
    """

    mean: float
    volatility: float
    losses: Losses
    var_error: Array
    es_error: Array


def outermost_of(tail: float) -> float:
    """The probability of a tail's outermost outcomes."""
    return min(max(_OUTERMOST * tail, _LEAST_TAIL), 0.5 * tail)


def variance_shares(parts: Array) -> Array:
    totals = parts.sum(axis=1)
    return np.asarray((totals - totals.mean()) @ parts / (len(totals) * totals.var()))


def measure_sample(parts: Array, levels: Array, shares: Array) -> SampleRisk:
    """Of equally likely scenarios.

    A contribution is the mean over the scenarios near the quantile, or beyond it. What that leaves of the
    total is split by `shares`.
    """
    totals = parts.sum(axis=1)
    order, count, tails = np.argsort(totals), len(totals), 1.0 - levels
    # The share of scenarios below the true quantile has this standard error.
    blur = np.sqrt(tails * levels / count)
    var, worse, better = -np.quantile(totals[order], [tails, tails - blur, tails + blur])
    excesses = np.maximum(-totals - var[:, None], 0.0)
    es = var + excesses.mean(axis=1) / tails
    var_parts, es_parts = np.empty((2, len(levels), parts.shape[1]))
    outermost = np.empty(len(levels))
    for k, rank in enumerate(np.rint(tails * count).astype(int)):
        near = -parts[order[rank // 2 : rank + rank // 2]].mean(axis=0)
        beyond = -parts[order[:rank]].mean(axis=0)
        var_parts[k] = near + shares * (var[k] - near.sum())
        es_parts[k] = beyond + shares * (es[k] - beyond.sum())
        outermost[k] = -totals[order[: math.ceil(_OUTERMOST * rank)]].sum() / rank
    es_error = excesses.std(axis=1) / (tails * math.sqrt(count))
    losses = Losses(var, es, var_parts, es_parts, outermost)
    return SampleRisk(totals.mean(), totals.std(), losses, 0.5 * (worse - better), es_error)


def measure_weighted(parts: Array, chances: Array, tail: float, shares: Array) -> Losses:
    """The same at one level, of scenarios that each have their own probability."""
    totals = parts.sum(axis=1)
    order = np.argsort(totals)
    reached = np.append(0.0, np.cumsum(chances[order]))

    def mean_between(low: float, high: float) -> Array:
        masses = np.diff(np.clip(reached, low, high))
        within = masses > 0.0
        return np.asarray(-masses[within] @ parts[order[within]] / (high - low))

    var = -np.interp(tail, 0.5 * (reached[1:] + reached[:-1]), totals[order])
    edge, near = outermost_of(tail), mean_between(0.5 * tail, 1.5 * tail)
    outermost = edge / tail * mean_between(0.25 * edge, 0.5 * edge)
    beyond = outermost + (1.0 - edge / tail) * mean_between(edge, tail)
    return Losses(var, beyond.sum(), near + shares * (var - near.sum()), beyond, outermost.sum())
