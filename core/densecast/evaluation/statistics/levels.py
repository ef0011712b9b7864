"""All the tests of VaR and ES at one level, and those of a series of PITs, as records for JSON."""

from dataclasses import dataclass

import numpy as np

from densecast.arrays import Array
from densecast.evaluation.statistics import breaches
from densecast.evaluation.statistics.breaches import Zone
from densecast.evaluation.statistics.dynamic_quantile import dynamic_quantile
from densecast.evaluation.statistics.pit import discrepancy, pit_tests
from densecast.evaluation.statistics.shortfall import Tail, acerbi_szekely
from densecast.evaluation.verdicts import Verdict, inconclusive

_LEVEL_TESTS = (
    "z",
    "kupiec",
    "christoffersen_independence",
    "christoffersen",
    "dynamic_quantile",
    "traffic_light",
    "acerbi_szekely",
)


@dataclass(frozen=True)
class PitTests:
    """Tests that a series of probability integral transforms (PITs) is independent and uniform.

    `discrepancy` is ecdf(y) - y at the summary's `discrepancy_points`.
    """

    tests: tuple[Verdict, ...]
    discrepancy: tuple[float, ...]


@dataclass(frozen=True)
class LevelResult:
    """The tests of VaR and ES at one level. `zone` is Basel's, over the latest 250 rows."""

    level: float
    breaches: int
    due: float
    zone: Zone
    verdict: str
    tests: tuple[Verdict, ...]


def judge_pits(pits: Array) -> PitTests:
    pits = pits[~np.isnan(pits)]
    return PitTests(pit_tests(pits), tuple(np.round(discrepancy(pits), 7).tolist()))


def judge_level(
    returns: Array, level: float, var: Array, es: Array | None, deeper: Tail | None = None
) -> LevelResult:
    """Of the rows in which the portfolio is not flat."""
    if not len(returns):
        reason = "The portfolio is flat in every row."
        return LevelResult(
            level, 0, 0.0, "green", reason, tuple(inconclusive(n, reason) for n in _LEVEL_TESTS)
        )
    breached = returns < -var
    coverage, light = breaches.christoffersen(breached, level), breaches.traffic_light(breached, level)
    return LevelResult(
        level=level,
        breaches=int(breached.sum()),
        due=round(len(returns) * (1.0 - level), 9),
        zone=light.zone,
        verdict=f"{breaches.counted_breaches(breached, level)}. {coverage.verdict}",
        tests=(
            breaches.z_test(breached, level),
            breaches.kupiec(breached, level),
            breaches.independence(breached, level),
            coverage,
            dynamic_quantile(breached, var, level),
            light.test,
            inconclusive("acerbi_szekely", "No ES was given.")
            if es is None
            else acerbi_szekely(returns, Tail(var, es), deeper, level),
        ),
    )
