"""Tests that compare two models: Amisano and Giacomini's, and the likelihood ratio test."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from densecast.arrays import Array
from densecast.evaluation.verdicts import Verdict, chi_square_tail, inconclusive, judge, too_few_rows

_LEAST_ROWS = 60
_ROUNDING = 1e-9


def amisano_giacomini(first: Array, second: Array, *, higher: str, lower: str) -> Verdict:
    """The two-sided test that two series of scores have the same mean, with Newey and West's variance.

    `higher` and `lower` are the verdicts for a first series whose mean is clearly so.
    """
    from statsmodels.stats.sandwich_covariance import S_hac_simple

    name, differences, rows = "amisano_giacomini", first - second, len(first)
    if rows and np.abs(differences).max() <= _ROUNDING * np.abs(first).mean():
        return inconclusive(name, "The two score the same in every row.")
    if rows < _LEAST_ROWS:
        return too_few_rows(name, rows, _LEAST_ROWS)
    deviations = differences - differences.mean()
    spread = math.sqrt(S_hac_simple(deviations, int(4 * (rows / 100) ** (2 / 9))).item())
    statistic = float(differences.sum()) / spread if spread else math.nan
    test = judge(
        name,
        statistic,
        2.0 * ndtr(-abs(statistic)),
        passed="The difference could be chance.",
        rejected=higher if statistic > 0 else lower,
    )
    # One huge row holds the statistic near 1, however clear the difference in all the others.
    if test.outcome == "passed" and np.max(deviations**2) > 0.5 * np.sum(deviations**2):
        return replace(
            test, outcome="inconclusive", verdict="One row outweighs the rest, so this test is blind."
        )
    return test


def likelihood_ratio(gain: float, extra: int, *, on_bound: bool, identified: bool) -> Verdict:
    """The test of a gain in log likelihood from `extra` parameters.

    `on_bound` says that the smaller model puts them at the edge of their range. `identified` is false if one
    of them then has no effect.
    """
    name, statistic = "likelihood_ratio", max(2.0 * gain, 0.0)
    if not identified:
        reason = "There is no p-value: with a = 0, b has no effect. Go by the scores out of sample."
        return inconclusive(name, reason, statistic)
    # On a bound the law is a mixture of chi-squares, whose tail is exactly this for one parameter.
    p_value = chi_square_tail(extra, statistic)
    if on_bound and statistic > 0.0:
        p_value = 0.5 * (p_value + (chi_square_tail(extra - 1, statistic) if extra > 1 else 0.0))
    caveat = " The true p-value is at most this one." if on_bound and extra > 1 else ""
    return judge(
        name,
        statistic,
        p_value,
        passed=f"The gain in fit from the extra parameters could be chance.{caveat}",
        rejected=f"The extra parameters improve the fit by more than chance.{caveat}",
    )
