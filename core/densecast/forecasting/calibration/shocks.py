"""Calibration along simulated paths.

It scales the returns that are reported, and never the model's recursions: shocks with a variance above 1
would lift their persistence past 1, and the paths would explode.
"""

from dataclasses import dataclass

import numpy as np

from densecast.arrays import Array
from densecast.forecasting.calibration.semiparametric import SemiparametricLaw
from densecast.forecasting.multistep.steps import Shocks
from densecast.numerics.linalg.covariance import Covariance

_FADE = 0.7  # the share of the tracked scale's distance from 1 that is left after a step
# A Pareto tail may have no fourth moment, and one draw would then rule a path. A cap much lower than this
# takes enough from the shocks' variance to make long horizons too calm.
LARGEST_FED_SHOCK = 6.0


def faded_scale(variance: Array | float, ahead: int) -> Array:
    """The root of v, so many steps after the next row."""
    return np.asarray(np.sqrt(1.0 + (variance - 1.0) * _FADE**ahead))


@dataclass(frozen=True)
class PortfolioShocks:
    """One portfolio's calibration, as an `Adjust`. The fast paths read its fields."""

    weights: Array
    shape: SemiparametricLaw
    variance: float

    def __call__(
        self, ahead: int, volatility: Array, correlation: Covariance, shocks: Array, rng: np.random.Generator
    ) -> Shocks:
        terms = self.weights, self.shape, self.variance
        return calibrate_shocks(*terms, ahead, volatility, correlation, shocks, rng)


def calibrate_shocks(
    weights: Array,
    shape: SemiparametricLaw,
    variance: float,
    ahead: int,
    volatility: Array,
    correlation: Covariance,
    shocks: Array,
    rng: np.random.Generator,
) -> Shocks:
    """Give the portfolio's shock its calibrated law, by moving e along its regression on that shock.

    The shock keeps its rank among the paths, so it keeps its ties to the rest of e. `variance` is v for the
    next row.
    """
    count, exposures = len(shocks), weights * volatility
    slopes = correlation.times_draws(exposures)
    deviation = np.sqrt(np.vecdot(exposures, slopes))
    own, shares = np.vecdot(exposures, shocks) / deviation, np.empty(count)
    shares[np.argsort(own)] = np.clip((np.arange(count) + rng.random(count)) / count, 1e-12, 1 - 1e-12)
    standard = shape.quantile(shares[None])[0]
    scaled = faded_scale(variance, ahead) * (shape.mean + shape.deviation * standard)
    reported, fed = (shocks + slopes * ((each - own) / deviation)[:, None] for each in (scaled, standard))
    return Shocks(reported, np.clip(fed, -LARGEST_FED_SHOCK, LARGEST_FED_SHOCK))
