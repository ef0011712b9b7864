"""Tests of VaR. Under a correct model a row is breached with probability 1 - level, whatever came before."""

import math
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import bdtr, bdtrc, ndtr, xlogy

from densecast.arrays import Array, Flags
from densecast.evaluation.verdicts import SIGNIFICANCE, Verdict, chi_square_tail, inconclusive, judge

Zone = Literal["green", "yellow", "red"]

_LEAST_DUE = 5  # breaches; with fewer, the approximations fail and a pass shows little
_BASEL_ROWS = 250
_YELLOW_FROM, _RED_FROM = 0.95, 0.9999


class Light(NamedTuple):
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
        chi_square_tail(1, statistic),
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
    confirmed = _is_miscounted(breached, level) or chi_square_tail(1, dependence) < SIGNIFICANCE
    return with_caution(test, len(breached), level, confirmed)


def traffic_light(breached: Flags, level: float) -> Light:
    """Basel's zone over the latest 250 rows. The p-value is the chance of at least this many breaches."""
    latest, tail = breached[-_BASEL_ROWS:], 1.0 - level
    count, rows = int(latest.sum()), len(latest)
    # With hardly any breach due, none at all would pass the yellow mark.
    at_most = bdtr(count, rows, tail) if count else 0.0
    zone: Zone = "red" if at_most >= _RED_FROM else "yellow" if at_most >= _YELLOW_FROM else "green"
    words = f"{zone.capitalize()}: {counted_breaches(latest, level, f' in the latest {rows} rows')}."
    p_value = float(bdtrc(count - 1, rows, tail)) if count else 1.0
    test = judge("traffic_light", count, p_value, passed=words, rejected=words)
    if rows < _BASEL_ROWS and zone != "red":
        test = replace(test, outcome="inconclusive", verdict=f"Too few rows: Basel takes 250. {words}")
    elif zone == "yellow" and test.outcome == "passed":
        test = replace(test, outcome="inconclusive", verdict=f"{words} That many could still be chance.")
    return Light(zone, test)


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
        words += " The p-value is an approximation, and the exact binomial test does not reject."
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
    counts = np.bincount(breached, minlength=2)
    return _ratio(counts, len(breached) * np.array([level, 1.0 - level]))


def _independence_ratio(breached: Flags) -> float:
    moves = np.bincount(2 * breached[:-1] + breached[1:], minlength=4).reshape(2, 2)
    return _ratio(moves, np.outer(moves.sum(axis=1), moves.sum(axis=0)) / max(moves.sum(), 1))


def _ratio(counts: np.typing.ArrayLike, expected: Array) -> float:
    """Twice the log likelihood ratio of counts against those expected."""
    seen = np.asarray(counts, dtype=float)
    return max(2.0 * float(np.sum(xlogy(seen, seen) - xlogy(seen, expected))), 0.0)
