"""How often each estimator's 95% intervals hold the truth, on data simulated by the plain equations."""

import numpy as np

import densecast
from benchmarks.common import print_table
from densecast.estimation.estimators import ESTIMATORS
from tests.core import plain
from tests.core.designs import LEVEL, full_spec, truth_of

REPLICATIONS, ROWS = 500, 3000
VARIANTS = {name: {"estimator": name} for name in ESTIMATORS} | {
    "joint, targeted": {"estimator": "joint", "targeting": True}
}


def main() -> None:
    spec = full_spec({"density": "t"})
    truth = truth_of(spec) | {"nu": 10.0}
    covered: dict[str, dict[str, list[bool]]] = {name: {key: [] for key in truth} for name in VARIANTS}
    for seed in range(REPLICATIONS):
        returns = plain.simulate(spec, truth, LEVEL, ROWS, np.random.default_rng(seed))
        for estimator, found in covered.items():
            for p in densecast.fit(returns, spec | VARIANTS[estimator]).parameters:
                # A parameter with no standard error counts as a miss.
                found[p.name].append(abs(p.value - truth[p.name]) <= 1.96 * (p.std_error or 0.0))
    rows = (
        [name, *(f"{np.mean(hits):.1%}" if any(hits) else "-" for hits in found.values())]
        for name, found in covered.items()
    )
    print_table(["estimator", *truth], rows)
