"""The regression of all assets on some of them, under one covariance. A factor form stays one."""

import numpy as np

from densecast.arrays import Array, Indices
from densecast.numerics.linalg.covariance import Covariance, DenseCovariance
from densecast.numerics.linalg.factor_covariance import FactorCovariance

_LEAST_VARIANCE = 1e-16  # rounding can leave less to an asset that copies a known one
_LEAST_PIVOT = 1e-6


class Regression:
    """What the `known` columns of a correlation matrix R say of the others.

    Raises LinAlgError if the known columns copy each other.
    """

    def __init__(self, correlation: Covariance, known: Indices) -> None:
        self._correlation, self.known = correlation, known
        if isinstance(correlation, FactorCovariance):
            loadings, root = correlation.loadings[0, known], np.linalg.cholesky(correlation.factors[0])
            self._specific = correlation.specific[0, known]
            self._weighted = loadings / self._specific[:, None]
            precision = np.eye(len(root)) + root.T @ (self._weighted.T @ loadings) @ root
            half = np.linalg.solve(np.linalg.cholesky(precision), root.T)
            self._factors = half.T @ half  # their covariance, given the known columns
        else:
            root = np.linalg.cholesky(correlation.subset(known).dense()[0])
            if root.diagonal().min() < _LEAST_PIVOT:
                raise np.linalg.LinAlgError("The known columns are collinear.")
            self._whiten = np.linalg.inv(root)

    def solve(self, values: Array) -> Array:
        """The inverse of the known columns' own matrix, times each row."""
        if isinstance(self._correlation, FactorCovariance):
            return np.asarray(
                values / self._specific - values @ self._weighted @ self._factors @ self._weighted.T
            )
        return np.asarray(values @ self._whiten.T @ self._whiten)

    def expected(self, values: Array) -> Array:
        """Every column's regression on these values of the known ones."""
        wide = np.zeros((1, self._correlation.size))
        wide[0, self.known] = self.solve(values)
        return np.asarray(self._correlation.times(wide)[0])

    def slopes(self, exposures: Array) -> Array:
        """Each row's coefficients on the known columns."""
        return self.solve(self._correlation.times(exposures)[:, self.known])

    def residuals(self) -> tuple[Array, Covariance]:
        """Their standard deviations and correlations. A known column is uncorrelated with all others."""
        own, known = self._correlation, self.known
        if isinstance(own, FactorCovariance):
            loadings = own.loadings.copy()
            loadings[0, known] = 0.0
            deviations, correlation = FactorCovariance(loadings, self._factors[None], own.specific).split()
            return deviations[0], correlation
        explained = self._whiten @ own.dense()[0, known]
        rest = own.dense()[0] - explained.T @ explained
        rest[known], rest[:, known] = 0.0, 0.0
        deviations = np.sqrt(np.maximum(rest.diagonal(), _LEAST_VARIANCE))
        rest /= np.outer(deviations, deviations)
        np.fill_diagonal(rest, 1.0)
        return deviations, DenseCovariance(rest[None])
