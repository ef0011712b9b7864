"""True parameters to simulate from, and one spec for each registered part."""

from dataclasses import replace
from functools import cache

import numpy as np

import densecast
from densecast.densities import DENSITIES
from densecast.dynamics import DYNAMICS
from densecast.estimation import resolve_spec
from densecast.estimation.estimators import ESTIMATORS
from densecast.margins import MEANS, VOLATILITIES
from densecast.tables import to_returns
from tests.core import plain

LEVEL = np.array([[1.0, 0.5, 0.3], [0.5, 1.0, 0.1], [0.3, 0.1, 1.0]])
_SCALAR = {"a": 0.05, "b": 0.9}
_ROOTS = {"a": np.array([0.2, 0.25, 0.22]), "b": np.array([0.96, 0.95, 0.955])}
_FACTOR = 0.22 * np.linalg.cholesky(LEVEL)

# A newly registered part needs its line here.
TRUTH = {
    "zero": {},
    "constant": {"mu": 0.05},
    "ar1": {"mu": 0.05, "phi": 0.15},
    "ma1": {"mu": 0.05, "theta": -0.2},
    "var1": {"mu": 0.05, "phi": np.array([[0.0, 0.0, 0.0], [0.0, 0.0, 0.0], [0.5, 0.0, -0.2]])},
    "garch": {"omega": 0.05, "alpha": 0.08, "beta": 0.87},
    "gjr": {"omega": 0.05, "alpha": 0.04, "gamma": 0.1, "beta": 0.86},
    "bl_garch": {"omega": 0.05, "alpha": 0.08, "gamma": -0.1, "beta": 0.87},
    "igarch": {"beta": 0.97},
    "ccc": {},
    "dcc": _SCALAR,
    "cdcc": _SCALAR,
    "adcc": {"a": 0.03, "b": 0.9, "g": 0.05},
    "gdcc": _ROOTS,
    "ewma": {"b": 0.995},
    "tse_tsui": {"a": 0.08, "b": 0.85},
    "deco": _SCALAR,
    "scalar_bekk": {"a": 0.25, "b": 0.94, "c": _FACTOR},
    "diagonal_bekk": {**_ROOTS, "c": _FACTOR},
    "mbl_garch": {
        "r": 0.1 * LEVEL,
        "q": np.kron(0.5 + 0.5 * np.eye(3), [[0.12, -0.06], [-0.06, 0.03]])
        + np.kron(LEVEL, np.diag([0, 0.72])),
    },
    "riskmetrics": {},
    "normal": {},
    "t": {"nu": 7.0},
    "gram_charlier": {"d3": -0.03, "d4": 0.08, "d6": 0.008},
    "snp": {"d2": 0.3, "d4": 0.06, "d6": 0.008},
    "mme": {"d4": 0.04, "d6": 0.002},
    "mme_t": {"d4": 0.02, "nu": 16.0},
}

REGISTRIES = {
    "mean": MEANS,
    "volatility": VOLATILITIES,
    "dynamics": DYNAMICS,
    "density": DENSITIES,
    "estimator": ESTIMATORS,
}
PARTS = {name: {key: name} for key, registry in REGISTRIES.items() for name in registry}
BLOCKS = {"pair": ["A", "C"], "single": ["B"]}
OPTIONS = {
    "t-dcc": densecast.PRESETS["t-dcc"].to_dict(),
    "targeted-gjr": {"volatility": "gjr", "targeting": True},
    "targeted-scalar-bekk": {"dynamics": "scalar_bekk", "targeting": True},
    "targeted-diagonal-bekk": {"dynamics": "diagonal_bekk", "targeting": True},
    "devolatilized-adcc": {"dynamics": "adcc", "devolatilize": 5},
    "block-deco": {"dynamics": "deco", "blocks": BLOCKS},
    "block-deco-mme": {"dynamics": "deco", "blocks": BLOCKS, "density": "mme"},
    "long-tse-tsui": {"dynamics": "tse_tsui", "memory": 7},
    "lagged-mbl": {"dynamics": "mbl_garch", "lags": [2, 2]},
    "bekk-snp": {"dynamics": "scalar_bekk", "density": "snp"},
    "joint-ccc": {"dynamics": "ccc", "estimator": "joint"},
    "auto-orders": {"density": "snp", "orders": "auto"},
    "composite-cdcc-t": {"dynamics": "cdcc", "density": "t", "estimator": "composite"},
    "composite-snp": {"density": "snp", "estimator": "composite"},
}
DENSE_CASES = PARTS | OPTIONS
CASES = DENSE_CASES | {
    "factor": {"dynamics": "factor", "volatility": "gjr", "density": "t"},
    "factor-normal": {"dynamics": "factor"},
}


def full_spec(spec):
    """The spec with its defaults written out, for three assets."""
    return resolve_spec(spec, "ABC").to_dict()


def truth_of(spec):
    parts = (TRUTH[spec[key]] for key in ("mean", "volatility", "dynamics", "density") if key in spec)
    return {name: value for part in parts for name, value in part.items()}


@cache
def market(rows=700):
    """Three prices with fat tails, leverage and moving correlations. The first two are cointegrated."""
    spec = full_spec({"volatility": "gjr", "density": "t"})
    returns = plain.simulate(spec, truth_of(spec), LEVEL, rows, np.random.default_rng(5)) * [
        0.01,
        0.02,
        0.005,
    ]
    logs = np.zeros((rows + 1, 3))
    for t in range(rows):
        logs[t + 1] = logs[t] + returns[t] + [0.0, 0.05 * (logs[t, 0] - logs[t, 1]), 0.0]
    table = {"assets": list("ABC"), "values": 100 * np.exp(logs)}
    return densecast.read_table(table, kind="prices")


def sample_for(case):
    needed = MEANS[CASES[case].get("mean", "constant")].assets_needed
    sample = to_returns(market(), list("ABC")[:needed])
    if CASES[case].get("mean") == "var1":
        values = sample.values.copy()
        values[1:, 2] += 0.4 * values[:-1, 0]
        return replace(sample, values=values)
    return sample


@cache
def fitted(case):
    return densecast.fit(sample_for(case), CASES[case])
