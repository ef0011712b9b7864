"""Questions about one book that need only the next row's forecast: its hedge, and its stress."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.forecasting.forecast import Forecast
from densecast.forecasting.inputs import levels_of
from densecast.forecasting.selection import columns_of
from densecast.risk.hedges import hedged_weights
from densecast.risk.positions import Valuation
from densecast.risk.stress import Stress, stress
from densecast.tables import Returns


def hedge_book(
    forecast: Forecast, weights: Array, instruments: Sequence[str], unit: float
) -> tuple[dict[str, float], Array]:
    """What to add of each instrument, where a weight of 1 is `unit`; and the weights then."""
    try:
        columns = columns_of(instruments, forecast.assets)
    except InputError as error:
        if error.code != "invalid-assets":
            raise
        raise InputError(
            "invalid-instruments", "instruments must be a list of the model's assets, each named once."
        ) from None
    hedged = hedged_weights(weights, columns, forecast.assets, forecast.volatility, forecast._correlation)
    amounts = unit * (hedged - weights)[columns]
    return dict(zip(map(str, instruments), amounts.tolist(), strict=True)), hedged


def stress_book(
    forecast: Forecast,
    sample: Returns,
    weights: Array,
    levels: ArrayLike,
    period: tuple[Any, Any],
    value: float | None,
) -> Stress:
    valuation = Valuation.of(value, forecast._units)
    with np.errstate(all="ignore"):
        moments = forecast.volatility, forecast._correlation
        return stress(sample, weights, levels_of(levels).ravel(), period, *moments, valuation)
