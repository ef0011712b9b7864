"""The minimum-variance hedge ratio of one asset with another, and its effectiveness."""

from dataclasses import replace

import numpy as np

from densecast.arrays import Array
from densecast.evaluation.diagnostics.cointegration import johansen, unit_root
from densecast.evaluation.diagnostics.distribution import moments_of
from densecast.evaluation.diagnostics.paths import forecast_paths, narrowed, row_dates
from densecast.evaluation.diagnostics.results import Effectiveness, Hedge, Moments
from densecast.evaluation.diagnostics.selection import select
from densecast.evaluation.statistics.comparison import amisano_giacomini
from densecast.evaluation.verdicts import Verdict
from densecast.forecasting import FilteredModel, Forecast
from densecast.tables import Dates

_PRICES = "The tests take running sums of the returns for prices. For log returns these are the log prices."


def hedge(filtered: FilteredModel, spot: str, futures: str, dates: Dates | None = None) -> Hedge:
    """A ratio is the value of futures to sell for each unit of value held in the spot."""
    selection = select(filtered.model.assets, None, [(spot, futures)], most=2)
    spot, futures = selection.pairs[0]
    few = narrowed(filtered, selection.involved)
    paths = forecast_paths(few, selection)
    path = paths.covariance(spot, futures) / paths.covariance(futures, futures)
    rows = np.array([paths.returns[spot], paths.returns[futures], path])
    levels = np.vstack([np.zeros(2), rows[:2].T.cumsum(axis=0)])
    return Hedge(
        spot,
        futures,
        ratio=hedge_ratio(few.state.forecast(), spot, futures),
        dates=row_dates(filtered, dates),
        path=path.tolist(),
        in_sample=effectiveness(*rows[:, : filtered.window]),
        out_of_sample=effectiveness(*rows[:, filtered.window :]) if len(filtered) > filtered.window else None,
        tests=[
            unit_root("adf_spot", spot, levels[:, 0]),
            unit_root("adf_futures", futures, levels[:, 1]),
            *johansen(levels),
        ],
        notes=[_PRICES],
    )


def hedge_ratio(forecast: Forecast, spot: str, futures: str) -> float:
    i, j = map(forecast.assets.index, (spot, futures))
    return float(forecast.correlation[i, j] * forecast.volatility[i] / forecast.volatility[j])


def effectiveness(spot: Array, futures: Array, ratios: Array) -> Effectiveness:
    returns = spot - ratios * futures, spot - futures, spot
    hedged, naive, unhedged = map(moments_of, returns)
    return Effectiveness(
        len(spot),
        hedged,
        naive,
        unhedged,
        _reduction(hedged, unhedged),
        _reduction(hedged, naive),
        _against_naive(*returns[:2]),
    )


def _reduction(hedged: Moments, other: Moments) -> float | None:
    return 1.0 - hedged.variance / other.variance if other.variance > 0.0 else None


def _against_naive(hedged: Array, naive: Array) -> Verdict:
    """Whether the two have the same mean squared deviation. It is positive where the model's is smaller."""
    test = amisano_giacomini(
        (naive - naive.mean()) ** 2,
        (hedged - hedged.mean()) ** 2,
        higher="The model's hedge leaves less variance than a ratio of 1, by more than chance.",
        lower="The model's hedge leaves more variance than a ratio of 1, by more than chance.",
    )
    return replace(test, name="hedge_against_naive")
