"""The answers of a book's hedge and of its stress, as plain documents."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from densecast.forecasting.books import hedge_book, stress_book
from densecast.forecasting.forecast import with_units
from densecast.forecasting.inputs import weights_and_value
from densecast.risk.positions import ReturnUnits
from densecast.tables import Returns
from densecast_service.forecasts.answers.assets import finite
from densecast_service.forecasts.answers.portfolios import RiskOptions, Weights, describe_risks
from densecast_service.forecasts.answers.sources import ForecastSource

# Its weights and its positions, of which one is given.
Book = tuple[Weights | None, Weights | None]


def describe_hedge(
    source: ForecastSource, book: Book, instruments: Sequence[str], options: RiskOptions
) -> dict[str, Any]:
    weights, value = weights_and_value(book[0], options.value, book[1], source.forecast.assets)
    hedge, hedged = hedge_book(
        source.forecast, weights, instruments, 1.0 if book[1] is None else value or 1.0
    )
    both = {"before": weights.tolist(), "after": hedged.tolist()}
    answer = describe_risks(source, both, replace(options, value=value))
    risks = answer.pop("portfolios")
    return {**answer, "hedge": hedge, **risks}


def describe_stress(
    source: ForecastSource, sample: Returns, book: Book, period: tuple[Any, Any], options: RiskOptions
) -> dict[str, Any]:
    assets = source.forecast.assets
    weights, value = weights_and_value(book[0], options.value, book[1], assets)
    forecast = with_units(source.forecast, ReturnUnits(source.unit, source.returns, assets))
    found = stress_book(forecast, sample, weights, options.levels, period, value)
    path = _table(date=found.dates, **{"return": found.path}, gain=found.gains)
    money = {"total_gain": found.total_gain, "drawdown_loss": found.drawdown_loss}
    return {
        **source.holding([weights.tolist()]).heading(1, *found.notes),
        "weights": weights.tolist(),
        "start": found.dates[0],
        "end": found.dates[-1],
        "path": path,
        "total": finite(found.total, "weights"),
        "worst": path[found.path.argmin()],
        "drawdown": found.drawdown,
        "risk": _table(
            level=options.levels, var=found.var, es=found.es, var_loss=found.var_loss, es_loss=found.es_loss
        ),
        "contributions": found.contributions.tolist(),
        "proxied": found.proxied,
        **({} if value is None else money),
    }


def _table(**columns: Any) -> list[dict[str, Any]]:
    given = {
        name: each if isinstance(each, Sequence) else each.tolist()
        for name, each in columns.items()
        if each is not None
    }
    return [dict(zip(given, row, strict=True)) for row in zip(*given.values(), strict=True)]
