"""Calibration after a row that is never stored."""

from typing import NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast.forecasting.calibration.state import CalibrationCache, CalibrationState, _advance
from densecast.forecasting.filtering.block import FilteredBlock
from densecast.forecasting.filtering.history import ReturnHistory
from densecast.numerics.linalg.covariance import Covariance


class LiveRow(NamedTuple):
    """One row's u, and the covariance forecast for it. An absent asset's u and volatility are 0.

    A trace would give the same to rounding, but would take the filter's step a second time.
    """

    residuals: Array
    volatility: Array
    correlation: Covariance
    bound: float | None

    @staticmethod
    def of(block: FilteredBlock) -> "LiveRow":
        present = np.where(block.absent, 0.0, np.concatenate([block.returns - block.mean, block.volatility]))
        return LiveRow(present[0], present[1], block.correlation, block.model.standardised_bound)

    def standardised(self, weights: Array) -> Array:
        """A column, with NaN where nothing that is held is present."""
        deviations = np.sqrt(self.correlation.variance(weights * self.volatility))
        z = (np.vecdot(weights, self.residuals) / np.where(deviations > 0.0, deviations, np.nan))[:, None]
        return np.asarray(z if self.bound is None else np.minimum(np.maximum(z, -self.bound), self.bound))


class BranchCache(CalibrationCache):
    """Takes each portfolio from the cache of the `stored` rows through one more, and remembers nothing."""

    def __init__(self, shared: CalibrationCache, stored: ReturnHistory, row: LiveRow) -> None:
        super().__init__(-1)  # No append continues it.
        self._shared, self._stored, self._row = shared, stored, row

    def __reduce__(self) -> tuple[type["BranchCache"], tuple[object, ...]]:  # type: ignore[override]
        return BranchCache, (self._shared, self._stored, self._row)

    def standardised_after(self, book: Array, changes: Array) -> Array:
        stored = self._stored.standardised_after(book, changes)
        return np.hstack([stored, self._row.standardised(book + changes)])

    def state(self, rows: ReturnHistory, window: int, weights: Array) -> CalibrationState:
        return _advance(self._shared.state(self._stored, window, weights), self._row.standardised(weights))
