"""Acerbi and Szekely's second test of expected shortfall.

Z = 1 - sum(loss / ES over the breaches) / breaches due. Its mean is 0 under a correct model, and negative
when risk is understated. The p-value comes from simulating each row's own tail.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import boxcox

from densecast.arrays import Array
from densecast.evaluation.statistics.breaches import with_caution
from densecast.evaluation.statistics.monte_carlo import null_breaches, share_at_least
from densecast.evaluation.verdicts import Verdict, inconclusive, judge

_NAME = "acerbi_szekely"
_SLOPES = -1 / 3, 0.95  # of the mean excess: a tail index from -0.5 to just under 0.5


class Tail(NamedTuple):
    """Each row's VaR and ES at one level."""

    var: Array
    es: Array


def deeper_levels(levels: Array) -> Array:
    """Where a second VaR and ES show the shape of the tail beyond the first."""
    return 1.0 - (1.0 - levels) / 5.0


def acerbi_szekely(returns: Array, tail: Tail, deeper: Tail | None, level: float) -> Verdict:
    if not (tail.es > 0.0).all():
        return inconclusive(_NAME, "The test divides by ES, and in some rows ES is not a loss.")
    due = len(returns) * (1.0 - level)
    observed = float(np.sum(-returns / tail.es, where=returns < -tail.var))
    test = judge(
        _NAME,
        1.0 - observed / due,
        share_at_least(_simulated_sums(tail, deeper, level), observed),
        passed="No sign that ES is too low.",
        rejected="ES is too low: losses beyond VaR are larger or more frequent than forecast.",
    )
    return with_caution(test, len(returns), level)


def _simulated_sums(tail: Tail, deeper: Tail | None, level: float) -> Array:
    """A row's excess over VaR is generalised Pareto, with the model's mean excess at both levels.

    With no deeper level, it is the Pareto tail that has this ratio of ES to VaR.
    """
    excess = tail.es - tail.var
    if deeper is None:
        slope = np.minimum(excess / np.maximum(tail.var, excess + 1e-300), _SLOPES[1])
    else:
        slope = np.clip((deeper.es - deeper.var - excess) / (deeper.var - tail.var), *_SLOPES)
    index = slope / (1.0 + slope)
    breaches = null_breaches(len(excess), level)
    rows, draws = breaches.indices, breaches.shape[0]
    odds = 1.0 / (1.0 - np.random.default_rng(1).random(len(rows)))
    histories = np.repeat(np.arange(draws), np.diff(breaches.indptr))
    losses = tail.var[rows] + (excess * (1.0 - index))[rows] * boxcox(odds, index[rows])
    return np.asarray(np.bincount(histories, losses / tail.es[rows], draws), dtype=float)
