"""The simulation in Storti (2006), section 4: two assets, and 500 series of each length."""

import numpy as np

import densecast
from benchmarks.common import print_table
from tests.core import plain

REPLICATIONS = 500
SPEC = {"mean": "zero", "dynamics": "mbl_garch", "density": "normal", "lags": [1, 1]}
R = np.array([[0.5, 0.3], [0.3, 0.5]]) * 1e-3
PRINTED_Q = np.array(
    [[0.1, -0.1, 0.1, -0.075], [-0.1, 0.7, -0.1, 0.7], [0.1, -0.1, 0.1, -0.08], [-0.075, 0.7, -0.08, 0.7]]
)


def main() -> None:
    # The printed Q has an eigenvalue of -0.004. This is the nearest semi-definite matrix.
    values, basis = np.linalg.eigh(PRINTED_Q)
    truth = {"r": R, "q": (basis * np.maximum(values, 0.0)) @ basis.T}
    columns, converged = [], []
    for rows in (1500, 5000):
        samples = (
            plain.simulate(SPEC, truth, 5 * R, rows, np.random.default_rng(s)) for s in range(REPLICATIONS)
        )
        fits = [densecast.fit(returns, SPEC, std_errors=False) for returns in samples]
        estimates = np.array([_entries(plain.parameters_of(fit)) for fit in fits])
        columns.append(
            [f"{m:.3f} ({s:.3f})" for m, s in zip(estimates.mean(0), estimates.std(0), strict=True)]
        )
        converged.append(sum(fit.converged for fit in fits))
    names = [
        f"{name}{i + 1}{j + 1}"
        for name, n in (("1000 r", 2), ("q", 4))
        for i in range(n)
        for j in range(i + 1)
    ]
    table = [
        *zip(names, (f"{v:.3f}" for v in _entries(truth)), *columns, strict=True),
        ("converged", "", *converged),
    ]
    print_table(["entry", "true", "mean (sd), 1,500 rows", "mean (sd), 5,000 rows"], table)


def _entries(parameters: dict[str, np.ndarray]) -> np.ndarray:
    return np.concatenate([1e3 * parameters["r"][np.tril_indices(2)], parameters["q"][np.tril_indices(4)]])
