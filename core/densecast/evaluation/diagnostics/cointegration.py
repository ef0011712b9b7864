"""Unit root tests, and Johansen's trace test of cointegration, for two prices."""

import numpy as np
from scipy.special import gammaincc

from densecast.arrays import Array
from densecast.evaluation.verdicts import Verdict, inconclusive, judge, too_few_rows
from densecast.wording import counted, quoted

_LEAST_ROWS = 100
_MOST_LAGS = 8
# The mean and variance of the trace statistic's limit, by the rank under test.
_LIMITS = (12.07, 19.65), (4.07, 6.95)


def unit_root(name: str, asset: str, level: Array) -> Verdict:
    """Augmented Dickey-Fuller, with a constant, and lags by BIC."""
    from statsmodels.tsa.stattools import adfuller

    if len(level) < _LEAST_ROWS:
        return too_few_rows(name, len(level), _LEAST_ROWS)
    if np.ptp(level) == 0.0:
        return inconclusive(name, f"The price of {quoted(asset)} never moves.")
    rescaled = (level - level.mean()) / level.std()
    found = adfuller(rescaled, maxlag=_MOST_LAGS, autolag="BIC", result_object=True)
    return judge(
        name,
        found.statistic,
        found.pvalue,
        passed=f"The price of {quoted(asset)} wanders like a random walk.",
        rejected=f"The price of {quoted(asset)} returns to a level.",
    )


def johansen(levels: Array) -> list[Verdict]:
    """The trace tests of no relation and of at most one, for two prices. The lags are chosen by BIC."""
    from statsmodels.tsa.vector_ar.vecm import select_order

    names = "johansen_none", "johansen_at_most_one"
    if len(levels) < _LEAST_ROWS:
        return [too_few_rows(name, len(levels), _LEAST_ROWS) for name in names]
    if not np.ptp(levels, axis=0).all():
        return [inconclusive(name, "One of the prices never moves in the rows they share.") for name in names]
    levels = (levels - levels.mean(axis=0)) / levels.std(axis=0)
    lags = int(select_order(levels, _MOST_LAGS, "ci").bic)
    traces = trace_statistics(levels, lags)
    sentences = (
        (
            f"With {counted(lags, 'lag')}, no long-run relation shows between the two prices.",
            "The two prices keep a long-run relation, so the gap between them closes.",
        ),
        (
            "The two prices share at least one random walk.",
            "Neither price wanders: each returns to a level of its own.",
        ),
    )
    return [
        judge(name, traces[rank], trace_p_value(traces[rank], rank), passed=passed, rejected=rejected)
        for rank, (name, (passed, rejected)) in enumerate(zip(names, sentences, strict=True))
    ]


def trace_statistics(levels: Array, lags: int) -> Array:
    """With the constant inside the relation, as in the mean 'vecm'. statsmodels' test lacks that case."""
    changes = np.diff(levels, axis=0)
    rows = len(changes) - lags
    series = np.column_stack([changes[lags:], levels[lags:-1], np.ones(rows)])
    if lags:
        earlier = np.linalg.qr(np.hstack([changes[lag : lag + rows] for lag in range(lags)]))[0]
        series -= earlier @ (earlier.T @ series)
    overlap = np.linalg.qr(series[:, :2])[0].T @ np.linalg.qr(series[:, 2:])[0]
    terms = -rows * np.log1p(-(np.linalg.svd(overlap, compute_uv=False) ** 2))
    return np.array([terms.sum(), terms[1]])


def trace_p_value(statistic: float, rank: int) -> float:
    """From the gamma law with the limit's mean and variance."""
    mean, variance = _LIMITS[rank]
    return float(gammaincc(mean * mean / variance, statistic * mean / variance))
