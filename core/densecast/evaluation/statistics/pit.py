"""Tests of probability integral transforms. Under a correct model they are independent and uniform."""

import math

import numpy as np
from scipy.special import ndtri

from densecast.arrays import Array
from densecast.evaluation.verdicts import Verdict, chi_square_tail, inconclusive, judge, too_few_rows

DISCREPANCY_POINTS: Array = np.r_[1:11, 15:986:5, 990:1000] / 1000

_LAGS = 12
_LEAST_ROWS = 60
_EDGE = 2.0**-53  # a PIT of 0 or 1 has no normal score


def pit_tests(pits: Array) -> tuple[Verdict, ...]:
    return kolmogorov_smirnov(pits), serial_correlation(pits), berkowitz(pits)


def discrepancy(pits: Array) -> Array:
    """ecdf(y) - y. In the lower tail, a positive value means more large losses than were forecast."""
    if not len(pits):
        return np.zeros(len(DISCREPANCY_POINTS))
    below = np.searchsorted(np.sort(pits), DISCREPANCY_POINTS, side="right")
    return np.asarray(below / len(pits) - DISCREPANCY_POINTS)


def kolmogorov_smirnov(pits: Array) -> Verdict:
    from scipy.stats import ks_1samp, uniform

    if len(pits) < _LEAST_ROWS:
        return too_few_rows("kolmogorov_smirnov", len(pits), _LEAST_ROWS)
    result = ks_1samp(pits, uniform.cdf)
    return judge(
        "kolmogorov_smirnov",
        float(result.statistic),
        float(result.pvalue),
        passed="No sign that the PITs are not uniform.",
        rejected="The PITs are not uniform: the density has the wrong shape, width or centre.",
    )


def serial_correlation(pits: Array) -> Verdict:
    """The LM test from a regression of the PIT on a constant and its own lags."""
    from statsmodels.stats.diagnostic import acorr_lm

    if len(pits) < _LEAST_ROWS:
        return too_few_rows("serial_correlation", len(pits), _LEAST_ROWS)
    if np.ptp(pits) < 1e-9:
        return inconclusive("serial_correlation", "The PIT is the same in every row.")
    statistic, p_value, *_ = acorr_lm(pits, nlags=_LAGS, result_object=False)
    return judge(
        "serial_correlation",
        statistic,
        p_value,
        passed="No sign that earlier PITs predict the next.",
        rejected="Earlier PITs predict the next: the model misses a pattern in the mean.",
    )


def berkowitz(pits: Array) -> Verdict:
    """The likelihood ratio of an AR(1) for the normal scores against N(0, 1), given the first row."""
    if len(pits) < _LEAST_ROWS:
        return too_few_rows("berkowitz", len(pits), _LEAST_ROWS)
    scores = ndtri(np.clip(pits, _EDGE, 1.0 - _EDGE))
    later, design = scores[1:], np.column_stack([np.ones(len(scores) - 1), scores[:-1]])
    variance = np.mean((later - design @ np.linalg.lstsq(design, later)[0]) ** 2)
    statistic = float(np.sum(later**2) - len(later) * (1.0 + np.log(max(variance, _EDGE))))
    return judge(
        "berkowitz",
        statistic,
        chi_square_tail(3, statistic),
        passed="No sign that the density is off centre, too wide or too narrow.",
        rejected=_chief_fault(scores),
    )


def _chief_fault(scores: Array) -> str:
    """Each fault is measured in its own standard errors."""
    centre, spread = float(scores.mean()), float(scores.std())
    deviations = scores - centre
    faults = {
        f"The density is centred too {'low' if centre > 0 else 'high'}.": abs(centre),
        f"The density is too {'narrow' if spread > 1 else 'wide'}.": math.sqrt(2.0) * abs(spread - 1.0),
        "The forecast errors are correlated from row to row.": (
            abs(np.mean(deviations[1:] * deviations[:-1])) / max(spread**2, _EDGE)
        ),
    }
    return max(faults, key=faults.__getitem__)
