"""Simulated data on which a test's null holds, or plainly does not, and how often each test rejects."""

from collections import defaultdict
from functools import cache, partial

import numpy as np
from scipy.signal import lfilter

import densecast
from densecast.evaluation.diagnostics.cointegration import johansen, unit_root
from densecast.evaluation.diagnostics.hedging import effectiveness
from densecast.evaluation.diagnostics.persistence import against_igarch
from tests.core import plain
from tests.core.designs import LEVEL, full_spec, truth_of


def simulated(spec, rows, seed, **changes):
    spec = full_spec(spec)
    return plain.simulate(spec, truth_of(spec) | changes, LEVEL, rows, np.random.default_rng(seed))


def verdicts_of(returns, spec):
    """Every verdict of `diagnostics`. Those of conditional moments are named for what they test."""
    found = densecast.fit(returns, spec, std_errors=False).diagnostics()
    yield "constant_correlation", found.constant_correlation
    for asset in found.assets:
        yield from ((test.name, test) for test in asset.tests)
        yield from ((f"variance {test.name}", test) for test in asset.conditional_moments)
    for pair in found.pairs:
        yield from ((f"covariance {test.name}", test) for test in pair.conditional_moments)


def igarch_verdicts(returns):
    model = densecast.fit(returns, "ccc", std_errors=False)._filtered.model
    return [("igarch", against_igarch(model, column - column.mean())) for column in returns.T]


def price_verdicts(kind, rows, seed):
    """Two prices that wander "apart", wander "together", or are both "anchored" to a level."""
    steps = lfilter([1.0], [1.0, -0.2], np.random.default_rng(seed).standard_normal((rows, 2)), axis=0)
    walks, gaps = steps.cumsum(axis=0), lfilter([1.0], [1.0, -0.8], steps, axis=0)
    together = np.column_stack([walks[:, 0], walks[:, 0] + gaps[:, 1]])
    levels = {"apart": walks, "together": together, "anchored": gaps}[kind]
    return [(test.name, test) for test in (unit_root("adf", "A", levels[:, 0]), *johansen(levels))]


def hedge_verdicts(true_ratio, rows, seed):
    """A ratio of 0.8 against one of 1. They are equally good where the true ratio is 0.9."""
    futures, noise = np.random.default_rng(seed).standard_t(8, (2, rows))
    test = effectiveness(true_ratio * futures + 0.3 * noise, futures, np.full(rows, 0.8)).test_against_naive
    return [(test.name, test)]


def correlated_by_sign(rows, seed):
    """Two assets, whose correlation is higher after each one's fall than after its rise."""
    returns = np.random.default_rng(seed).standard_normal((rows, 2))
    for t in range(1, rows):
        rho = -0.3 * np.sign(returns[t - 1]).sum()
        returns[t, 1] = rho * returns[t, 0] + np.sqrt(1 - rho**2) * returns[t, 1]
    return returns


def _model(truth, fitted, rows, **changes):
    return lambda seed: verdicts_of(simulated(truth, rows, seed, **changes), fitted)


CCC = {"dynamics": "ccc"}
WORLDS = {
    "right": _model(CCC, CCC, 700),
    "right, Student DCC": _model({"density": "t"}, {"density": "t"}, 2000),
    "integrated": lambda seed: igarch_verdicts(simulated(CCC, 1000, seed, beta=0.92)),
    "serial and fat": _model(
        CCC | {"mean": "ar1", "density": "t"}, CCC, 1500, phi=0.2, omega=0.2, alpha=0.2, beta=0.6
    ),
    "fast volatility": _model(CCC, "riskmetrics", 1000, omega=0.5, alpha=0.5, beta=0.0),
    "leverage": _model(CCC | {"volatility": "gjr"}, CCC, 2500, alpha=0.0, gamma=0.4, beta=0.65),
    "fast correlation": _model({}, CCC, 2500, a=0.25, b=0.6),
    "correlation by sign": lambda seed: verdicts_of(correlated_by_sign(1000, seed), CCC),
    **{kind: partial(price_verdicts, kind, 400) for kind in ("apart", "together", "anchored")},
    "equal hedges": partial(hedge_verdicts, 0.9, 500),
    "better hedge": partial(hedge_verdicts, 0.7, 500),
}


@cache
def rates(world, samples):
    """For each test's name, the share rejected among those that could be made."""
    outcomes = defaultdict(list)
    for seed in range(samples):
        for name, test in WORLDS[world](seed):
            if test.outcome != "inconclusive":
                outcomes[name].append(test.outcome == "rejected")
    return {name: float(np.mean(each)) for name, each in outcomes.items()}
