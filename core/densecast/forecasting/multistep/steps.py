"""One step of simulated paths, and the hook by which calibration changes it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast.numerics.linalg.covariance import Covariance

CELLS_AT_ONCE = 1 << 19  # in one step of a batch of paths


class Shocks(NamedTuple):
    """One step's e: as it shows in the returns, and as the variances and correlations take it in."""

    reported: Array
    fed: Array


# Given the steps taken so far, the volatilities in the data's unit, the correlations and the draws of e.
Adjust = Callable[[int, Array, Covariance, Array, np.random.Generator], Shocks]


class SimulatedStep(NamedTuple):
    """One step of some paths. `correlation` holds one matrix for each, or one for all."""

    paths: slice
    ahead: int  # 0 for the next row
    returns: Array
    volatility: Array
    correlation: Covariance

    def times(self, scale: float) -> "SimulatedStep":
        return self._replace(returns=self.returns * scale, volatility=self.volatility * scale)
