"""The answers about all assets together, as plain documents."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.forecasting import Forecast, LaterForecast
from densecast.forecasting.moments import is_finite
from densecast.forecasting.selection import later_part_of
from densecast_service.forecasts.answers.sources import FilteredSource, ForecastSource

# An answer's first fields, and the forecast that it describes.
Outlook = tuple[dict[str, Any], Forecast | LaterForecast]


def next_row(source: ForecastSource, assets: Sequence[str] | None = None) -> Outlook:
    source = source.part(assets)
    # A copy, so that the cached forecast does not keep the matrices that an answer asks of it.
    return source.heading(), replace(source.forecast)


def later_row(source: FilteredSource, horizon: int, assets: Sequence[str] | None = None) -> Outlook:
    if horizon == 1:
        return next_row(source, assets)
    source, later = source.part(assets), source.filtered.forecast_at(horizon)
    later = later if assets is None else later_part_of(later, assets)
    if not is_finite(later):
        raise _not_finite("model's forecasts at this horizon")
    note = "`density` is the law of each step's shock, and not of this row's return."
    return source.heading(horizon, later.method, note), later


def describe_forecast(
    outlook: Outlook, matrices: bool = True, write: Callable[[Array], Any] = np.ndarray.tolist
) -> dict[str, Any]:
    """`write` gives each array the form that the document needs."""
    heading, forecast = outlook
    names = ("mean", "volatility", "correlation", "covariance") if matrices else ("mean", "volatility")
    arrays = {name: write(getattr(forecast, name)) for name in names}
    document = {**heading, **arrays, "density": forecast.density}
    if (factors := forecast.factors) is not None:
        document["factors"] = {name: write(array) for name, array in vars(factors).items()}
    return document


def describe_joint(source: ForecastSource, points: Sequence[Sequence[float]]) -> dict[str, Any]:
    joint = source.forecast.joint(points)
    return {
        **source.heading(),
        "log_density": finite(joint.log_density, "points"),
        "copula_log_density": finite(joint.copula_log_density, "points"),
        "whitened_cdf": None if joint.whitened_cdf is None else finite(joint.whitened_cdf, "points"),
    }


def finite(values: Any, cause: str) -> Any:
    """Plain numbers or lists of them. The encoder would quietly write NaN and infinity as null."""
    array = np.asarray(values)
    if not np.isfinite(array).all():
        raise _not_finite(cause)
    return array.tolist()


def _not_finite(cause: str) -> InputError:
    return InputError("not-finite", f"The {cause} are too extreme to give finite numbers. Check them.")
