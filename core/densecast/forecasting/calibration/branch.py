"""Calibration after a row that is never stored."""

import numpy as np

from densecast.arrays import Array
from densecast.forecasting.calibration.state import CalibrationCache, CalibrationState, _advance, direction
from densecast.forecasting.filtering.history import ReturnHistory


class BranchCache(CalibrationCache):
    """Takes each portfolio from the cache of the `stored` rows, through one `more`, and remembers nothing."""

    def __init__(self, shared: CalibrationCache, stored: ReturnHistory, more: ReturnHistory) -> None:
        super().__init__(-1)  # No append continues it.
        self._shared, self._stored, self._more = shared, stored, more

    def __reduce__(self) -> tuple[type["BranchCache"], tuple[object, ...]]:  # type: ignore[override]
        return BranchCache, (self._shared, self._stored, self._more)

    def standardised_after(self, book: Array, changes: Array) -> Array:
        return np.hstack([rows.standardised_after(book, changes) for rows in (self._stored, self._more)])

    def state(self, rows: ReturnHistory, window: int, weights: Array) -> CalibrationState:
        before = self._shared.state(self._stored, window, weights)
        return _advance(before, self._more.standardised(0, direction(weights)))
