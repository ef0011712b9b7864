"""The result of a statistical test."""

import math
from dataclasses import dataclass
from typing import Literal

from scipy.special import chdtrc

SIGNIFICANCE = 0.05

Outcome = Literal["passed", "rejected", "inconclusive"]


@dataclass(frozen=True)
class Verdict:
    """The result of one statistical test.

    `name` and `outcome` are for programs, and `verdict` says the same in plain words.

    "rejected" means that the test's null hypothesis is rejected at 5%. A test that cannot be made, or has too
    few rows to mean anything, is "inconclusive". A number that does not exist is None.
    """

    name: str
    statistic: float | None
    p_value: float | None
    outcome: Outcome
    verdict: str


def judge(name: str, statistic: float, p_value: float, *, passed: str, rejected: str) -> Verdict:
    """The verdict at 5%, given a sentence for each outcome."""
    if not (math.isfinite(statistic) and math.isfinite(p_value)):
        return inconclusive(name, "The statistic is not defined on these rows.")
    if p_value < SIGNIFICANCE:
        return Verdict(name, float(statistic), float(p_value), "rejected", rejected)
    return Verdict(name, float(statistic), float(p_value), "passed", passed)


def chi_square_tail(freedom: int, statistic: float) -> float:
    return float(chdtrc(freedom, statistic))


def inconclusive(name: str, reason: str, statistic: float | None = None) -> Verdict:
    return Verdict(name, statistic, None, "inconclusive", reason)


def too_few_rows(name: str, rows: int, needed: int) -> Verdict:
    return inconclusive(name, f"Too few rows: this test needs {needed:,}, and has {rows:,}.")
