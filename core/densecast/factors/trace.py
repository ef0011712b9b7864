"""Portfolios' standardised returns under the factor model. This is the pass that new weights cost."""

from typing import NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast.factors.model import FactorModel
from densecast.factors.recursion import AGE, Path, State, learn
from densecast.numerics.kernels import kernel
from densecast.numerics.linalg.padded import add_row, dot


class FactorTrace(NamedTuple):
    """Some rows' u, p and F. Each row's loadings would be too many to keep, so it keeps how they moved."""

    loadings: Array
    ages: Array
    inertia: Array
    residuals: Array
    specific: Array
    factors: Array
    pushes: Array  # with no rows if nothing moved
    directions: Array
    size: int  # how many factors

    @staticmethod
    def of(model: FactorModel, before: State, rows: Array, path: Path) -> "FactorTrace":
        pushes = path.pushes if path.pushes.any() else path.pushes[:0].copy()
        moved = path.specific, path.factors, pushes, path.directions, len(before.variances)
        return FactorTrace(before.loadings, before.own[AGE], model.inertia, rows - path.mean, *moved)

    def standardised(self, weights: Array) -> Array:
        return np.asarray(_standardise(self, np.ascontiguousarray(weights)))


@kernel
def _standardise(trace: FactorTrace, weights: Array) -> Array:
    results = np.empty((len(weights), len(trace.residuals)))
    exposures, products = np.zeros((1, trace.loadings.shape[1])), np.zeros((1, trace.factors.shape[1]))
    for which in range(len(weights)):
        held = np.nonzero(weights[which])[0]
        loadings, ages, present = trace.loadings[held], trace.ages[held], np.zeros(len(held), np.bool_)
        moved = True
        for t in range(len(trace.residuals)):
            residual = variance = 0.0
            for j in range(len(held)):
                i = held[j]
                is_here = trace.residuals[t, i] == trace.residuals[t, i]
                moved, present[j] = moved or is_here != present[j], is_here
                if is_here:
                    residual += weights[which, i] * trace.residuals[t, i]
                    variance += weights[which, i] ** 2 * trace.specific[t, i]
            if moved:
                exposures.fill(0.0)
                for j in range(len(held)):
                    if present[j]:
                        add_row(exposures, 0, weights[which, held[j]], loadings, j)
                for a in range(trace.size):
                    for b in range(a + 1):
                        products[0, a * (a + 1) // 2 + b] = exposures[0, a] * exposures[0, b] * (2 - (a == b))
            results[which, t] = residual / np.sqrt(variance + dot(trace.factors, t, products, 0))
            moved = False
            for j in range(len(held) if len(trace.pushes) else 0):
                if trace.pushes[t, held[j]] != 0.0:
                    learn(loadings, j, trace.pushes[t, held[j]], trace.directions, t, ages[j], trace.inertia)
                    moved = True
                ages[j] += present[j]
    return results
