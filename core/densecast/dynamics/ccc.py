"""Constant conditional correlation (Bollerslev, 1990)."""

from collections.abc import Sequence

import numpy as np

from densecast.arrays import Array
from densecast.dynamics.base import Dynamics, Residuals, Targets
from densecast.dynamics.scan import Recursion
from densecast.numerics.autodiff import Value, plain, record
from densecast.numerics.linalg.matrices import second_moment, unit_diagonal
from densecast.numerics.linalg.pairs import Pairs
from densecast.numerics.optimise.space import Space
from densecast.spec import Spec


class CCC(Dynamics):
    """Constant conditional correlation.

    R = S. The joint estimator searches over R too, as L L' rescaled, for a unit lower triangular L.
    """

    products = ()
    takes_gaps = True

    def __init__(self, spec: Spec, assets: Sequence[str]) -> None:
        super().__init__(spec, assets)
        self._below = np.tril_indices(self.size if spec.estimator == "joint" else 0, -1)
        count = len(self._below[0])
        self.space = Space.box([-np.inf] * count, [np.inf] * count, size=1.0)
        self.labels = self.pair_labels("rho", *self._below)

    @property
    def parameter_count(self) -> int:
        return len(self.pairs) - self.size

    def recursion(self, point: Value, targets: Targets, pairs: Pairs) -> Recursion:
        correlation = pairs.pack(self._correlation(point) if len(point) else targets["level"])
        return Recursion(correlation, correlation, 0.0, [])

    def expected(self, recursion: Recursion, state: Array, steps: int) -> Array:
        return state

    def starts(self, residuals: Residuals) -> Sequence[Array]:
        if not len(self.space):
            return super().starts(residuals)
        factor = np.linalg.cholesky(second_moment(residuals.standardised))
        return [(factor / factor.diagonal()[:, None])[self._below]]

    def report(self, point: Array, targets: Targets, scales: Array) -> Array:
        return np.asarray(self._correlation(point)[self._below])

    def _correlation(self, point: Value) -> Value:
        entries = np.eye(self.size)
        entries[self._below] = plain(point)
        factor = record(entries, (point,), lambda bar: (bar[self._below],))
        return unit_diagonal(factor @ factor.T)
