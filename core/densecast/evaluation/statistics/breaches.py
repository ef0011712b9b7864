"""Coverage and independence tests of VaR breaches.

Under a correct model a row is breached with probability 1 - level, whatever came before.
"""

import math
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import bdtrc, betaln, ndtr, softmax, xlogy

from densecast.arrays import Array, Flags
from densecast.evaluation.verdicts import SIGNIFICANCE, Verdict, chi_square_tail, inconclusive, judge
from densecast.forecasting.calibration.portfolios import basel_zones

Zone = Literal["green", "yellow", "red"]

_LEAST_DUE = 5  # breaches; with fewer, the approximations fail and a pass shows little
_BASEL_ROWS = 250


class TrafficLight(NamedTuple):
    """Basel's traffic light: the zone, and the test behind it."""

    zone: Zone
    test: Verdict


def z_test(breached: Flags, level: float) -> Verdict:
    """Pesaran and Pesaran's. It is negative when there are too many breaches."""
    z = math.sqrt(len(breached)) * (1.0 - breached.mean() - level) / math.sqrt(level * (1.0 - level))
    return _judge_count("z", z, 2.0 * ndtr(-abs(z)), breached, level)


def kupiec(breached: Flags, level: float) -> Verdict:
    statistic = _coverage_ratio(breached, level)
    return _judge_count("kupiec", statistic, chi_square_tail(1, statistic), breached, level)


def independence(breached: Flags, level: float) -> Verdict:
    """Christoffersen's test that a breach does not change the chance of one in the next row."""
    name = "christoffersen_independence"
    if min(breached.sum(), (~breached).sum()) < 2:
        return inconclusive(
            name, "Too few rows: it takes two with a breach, and two without, to see a pattern."
        )
    statistic = _independence_ratio(breached)
    test = judge(
        name,
        statistic,
        _exact_p_value(breached, statistic),
        passed="No sign that breaches come in runs.",
        rejected=_pattern(breached),
    )
    return with_caution(test, len(breached), level)


def christoffersen(breached: Flags, level: float) -> Verdict:
    """Conditional coverage: the count and the independence of breaches together."""
    coverage, dependence = _coverage_ratio(breached, level), _independence_ratio(breached)
    test = judge(
        "christoffersen",
        coverage + dependence,
        chi_square_tail(2, coverage + dependence),
        passed="No sign that the breaches are wrong in number or come in runs.",
        rejected=_miscount(breached, level) if coverage >= dependence else _pattern(breached),
    )
    confirmed = _is_miscounted(breached, level) or independence(breached, level).outcome == "rejected"
    return with_caution(test, len(breached), level, confirmed)


def traffic_light(breached: Flags, level: float) -> TrafficLight:
    """Basel's zone over the latest 250 rows. The p-value is the chance of at least this many breaches."""
    latest, tail = breached[-_BASEL_ROWS:], 1.0 - level
    count, rows = int(latest.sum()), len(latest)
    zone: Zone = basel_zones(np.array([count]), rows, np.array([tail]))[0]
    words = f"{zone.capitalize()}: {counted_breaches(latest, level, f' in the latest {rows} rows')}."
    p_value = float(bdtrc(count - 1, rows, tail)) if count else 1.0
    test = judge("traffic_light", count, p_value, passed=words, rejected=words)
    if rows < _BASEL_ROWS and zone != "red":
        test = replace(test, outcome="inconclusive", verdict=f"Too few rows: Basel takes 250. {words}")
    elif zone == "yellow" and test.outcome == "passed":
        test = replace(test, outcome="inconclusive", verdict=f"{words} That many could still be chance.")
    return TrafficLight(zone, test)


def counted_breaches(breached: Flags, level: float, where: str = "") -> str:
    count = int(breached.sum())
    return f"{count} breach{'' if count == 1 else 'es'}{where}, against {len(breached) * (1 - level):.1f} due"


def with_caution(test: Verdict, rows: int, level: float, confirmed: bool = True) -> Verdict:
    """When few breaches are due, only a rejection stands, and only one that is `confirmed` to be exact."""
    needed = math.ceil(_LEAST_DUE / (1.0 - level) - 1e-6)
    if rows >= needed or test.p_value is None or (test.outcome == "rejected" and confirmed):
        return test
    words = f"Too few rows: at this level the test needs {needed:,}, and has {rows:,}."
    if test.outcome == "rejected":
        words += " The p-value is an approximation, which an exact test does not bear out."
    return replace(test, outcome="inconclusive", verdict=words)


def _judge_count(name: str, statistic: float, p_value: float, breached: Flags, level: float) -> Verdict:
    test = judge(
        name,
        statistic,
        p_value,
        passed="The number of breaches fits the level.",
        rejected=_miscount(breached, level),
    )
    return with_caution(test, len(breached), level, _is_miscounted(breached, level))


def _is_miscounted(breached: Flags, level: float) -> bool:
    from scipy.stats import binomtest

    return bool(binomtest(int(breached.sum()), len(breached), 1.0 - level).pvalue < SIGNIFICANCE)


def _miscount(breached: Flags, level: float) -> str:
    if breached.mean() > 1.0 - level:
        return "Too many breaches: VaR is too low."
    return "Too few breaches: VaR is too high."


def _pattern(breached: Flags) -> str:
    if (breached[1:] & breached[:-1]).sum() > breached.mean() * breached.sum():
        return "Breaches come in runs: VaR is slow to follow the market."
    return "Breaches follow each other too seldom: VaR overreacts to a loss."


def _coverage_ratio(breached: Flags, level: float) -> float:
    counts = np.bincount(breached, minlength=2).astype(float)
    return float(_ratios(counts[None], len(breached) * np.array([[level, 1.0 - level]])))


def _independence_ratio(breached: Flags) -> float:
    moves = np.bincount(2 * breached[:-1] + breached[1:], minlength=4).reshape(2, 2)
    return float(_independence_ratios(moves.astype(float), len(breached)))


def _exact_p_value(breached: Flags, statistic: float) -> float:
    """Over all orders of this many breaches. The chi-square law rejects too often: 8% in 1,000 rows at 95%.

    An order's statistic depends only on its number of runs, and on whether it starts and ends in a breach.
    """
    ones, zeros = int(breached.sum()), int((~breached).sum())
    runs, first, last = np.mgrid[1 : ones + 1, :2, :2].reshape(3, -1).astype(float)
    gaps = runs + 1 - first - last
    possible = (gaps >= 1) & (gaps <= zeros)
    runs, first, last, gaps = (each[possible] for each in (runs, first, last, gaps))
    # There are C(ones - 1, runs - 1) C(zeros - 1, gaps - 1) such orders.
    chances = softmax(-betaln(runs, ones - runs + 1) - betaln(gaps, zeros - gaps + 1))
    moves = np.stack([zeros - gaps, runs - first, runs - last, ones - runs], axis=1).reshape(-1, 2, 2)
    return min(float(chances[_independence_ratios(moves, len(breached)) >= statistic - 1e-9].sum()), 1.0)


def _independence_ratios(moves: Array, rows: int) -> Array:
    expected = moves.sum(axis=-1, keepdims=True) * moves.sum(axis=-2, keepdims=True) / max(rows - 1, 1)
    return _ratios(moves, expected)


def _ratios(counts: Array, expected: Array) -> Array:
    """Twice the log likelihood ratio of each table of counts against those expected."""
    terms = xlogy(counts, counts) - xlogy(counts, expected)
    return np.asarray(np.maximum(2.0 * terms.sum(axis=(-2, -1)), 0.0))
