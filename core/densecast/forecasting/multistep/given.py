"""Paths whose first row is conditioned on some assets' returns."""

import numpy as np

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.forecasting.given import GivenForecast
from densecast.forecasting.multistep.steps import Adjust, Shocks
from densecast.numerics.linalg.covariance import Covariance


def check_given_horizon(law: GivenForecast, horizon: int) -> None:
    if horizon > 1 and law.factors is not None:
        raise InputError(
            "invalid-horizon",
            "Under the dynamics 'factor', given covers one row: along its paths an asset's own variance does "
            "not react, so the risk after a large move would be too low. Use horizon 1. Or send the move as "
            "provisional, for the risk of the rows after it.",
        )


def conditioned(law: GivenForecast, adjust: Adjust | None) -> Adjust:
    """Draws the first row from `law`. There, `adjust` gets the shocks that the condition leaves open."""
    before = law._before
    centre, scale = (law.mean - before.mean) / before.volatility, law.volatility / before.volatility

    def step(
        ahead: int, volatility: Array, correlation: Covariance, shocks: Array, rng: np.random.Generator
    ) -> Shocks:
        if ahead:
            return adjust(ahead, volatility, correlation, shocks, rng) if adjust else Shocks(shocks, shocks)
        rest = law._joint.draw(len(shocks), rng)
        spread = np.broadcast_to(law._spread, rest.shape)
        reported, fed = adjust(0, spread, law._correlation, rest, rng) if adjust else (rest, rest)
        # The recursions take the given move at its full size, as they would if it were appended.
        return Shocks(centre + scale * reported, centre + scale * fed)

    return step


def opening_with(first: Adjust, later: Adjust) -> Adjust:
    """One adjustment for the first row, and another for those after it."""
    return lambda ahead, *step: (later if ahead else first)(ahead, *step)
