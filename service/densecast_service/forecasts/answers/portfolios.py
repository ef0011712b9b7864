"""The answers about portfolios, as plain documents.

Under calibration each gives the calibrated law, the portfolio's recent record, and the model's own figures.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from densecast.errors import InputError
from densecast.forecasting import DEFAULT_PATHS, Portfolio, Record, Risks, weight_vector
from densecast.forecasting.forecast import with_units
from densecast.forecasting.inputs import weights_and_value
from densecast.forecasting.pretrade import PreTrade, trade_matrix
from densecast.risk.positions import ReturnUnits, Valuation
from densecast.risk.risks import known_uncalibrated
from densecast.risk.trades import PricedTrades
from densecast.tables.return_kinds import kinds_among, kinds_text
from densecast_service.forecasts.answers.assets import finite
from densecast_service.forecasts.answers.sources import FilteredSource, ForecastSource

Weights = Sequence[float] | Mapping[str, float]

DEFAULT_LEVELS = (0.95, 0.975, 0.99)

_MOST_LEVELS = 100
_MOST_CONTRIBUTIONS = 2_000_000
_OPTIONAL_FIGURES = (
    "var_error",
    "es_error",
    "var_amount",
    "es_amount",
    "var_loss",
    "es_loss",
    "var_loss_contributions",
    "es_loss_contributions",
    "marginal_var",
    "marginal_es",
)


@dataclass(frozen=True)
class RiskOptions:
    """The levels, value, horizon and simulation of a risk. Beyond one row it needs a `FilteredSource`."""

    levels: Sequence[float]
    value: float | None = None
    horizon: int = 1
    paths: int = DEFAULT_PATHS
    seed: int = 0
    marginal: bool = False
    trades: Mapping[str, Weights] | None = None  # of a single book
    in_money: bool = False  # The book, and so its trades, came as positions.


def describe_risk(source: ForecastSource, weights: Weights, options: RiskOptions) -> dict[str, Any]:
    try:
        answer = describe_risks(source, {"": weights}, options)
    except InputError:
        weight_vector(weights, source.forecast.assets)  # Its error does not speak of a label.
        raise
    portfolio: dict[str, Any] = answer.pop("portfolios")[""]
    if not any(portfolio["weights"]):
        weight_vector(weights, source.forecast.assets)  # Alone, a flat portfolio is taken for a mistake.
    return answer | portfolio


def describe_positions(source: ForecastSource, positions: Weights, options: RiskOptions) -> dict[str, Any]:
    weights, value = weights_and_value(None, None, positions, source.forecast.assets)
    return describe_risk(source, weights.tolist(), replace(options, value=value, in_money=True))


def describe_risks(
    source: ForecastSource, portfolios: Mapping[str, Weights], options: RiskOptions
) -> dict[str, Any]:
    most = _MOST_CONTRIBUTIONS // (len(options.levels) * len(source.forecast.assets))
    if len(portfolios) > most:
        raise InputError(
            "too-many-portfolios",
            f"With these assets and levels, one call takes {most:,} portfolios. Send them in several calls.",
        )
    changes = None if options.trades is None else trade_matrix(options.trades, source.forecast.assets)
    source = source.holding([*portfolios.values(), *(options.trades or {}).values()])
    risks = _measure(source, portfolios, options, calibrated=True)
    terms = _pre_trade(source, options) if options.marginal or changes is not None else None
    risks = terms.with_marginals(risks) if terms and options.marginal else risks
    figures = zip(risks.weights.tolist(), _describe_figures(risks, options.levels), strict=True)
    described = [{"weights": weights, **each} for weights, each in figures]
    if source.forecast.calibrated:
        model_risks = known_uncalibrated(risks) or _measure(source, portfolios, options, calibrated=False)
        own = _describe_figures(model_risks, options.levels)
        # Under `given` there is no record.
        records = _describe_records(risks.record, options.levels) if risks.record else [None] * len(own)
        for portfolio, record, uncalibrated in zip(described, records, own, strict=True):
            portfolio |= {"record": record, "uncalibrated": uncalibrated}
    if terms and changes is not None and options.trades:
        units = ReturnUnits(source.unit, source.returns, source.forecast.assets)
        priced = terms.price(risks, changes, Valuation.of(options.value, units), options.in_money)
        described[0]["trades"] = dict(
            zip(options.trades, _describe_trades(priced, options.levels), strict=True)
        )
    heading = _risk_heading(source, options)
    heading["warnings"] += [asdict(each) for each in risks.warnings if each not in source.forecast.warnings]
    return {**heading, "portfolios": dict(zip(portfolios, described, strict=True))}


def describe_density(
    source: ForecastSource, weights: Weights, points: Sequence[float], probabilities: Sequence[float]
) -> dict[str, Any]:
    portfolio, source = source.forecast.portfolio(weights), source.holding([weights])
    answer = {
        **source.heading(),
        **source.calibration(),
        "weights": finite(portfolio.weights, "weights"),
        "points": list(points),
        "probabilities": list(probabilities),
        **_describe_law(portfolio, points, probabilities),
    }
    if source.forecast.calibrated:
        own = _describe_law(source.forecast.uncalibrated.portfolio(weights), points, probabilities)
        answer |= {"record": describe_record(source, weights), "uncalibrated": own}
    return answer


def describe_record(source: ForecastSource, weights: Weights) -> dict[str, Any] | None:
    """At the default levels, for the answers that have none of their own."""
    record = source.forecast.portfolio_risks({"": weights}, DEFAULT_LEVELS).record
    return None if record is None else _describe_records(record, DEFAULT_LEVELS)[0]


def check_level_count(levels: Sequence[float]) -> None:
    if not 1 <= len(levels) <= _MOST_LEVELS:
        raise InputError("invalid-levels", f"Give 1 to {_MOST_LEVELS} levels, or leave them out.")


def _measure(
    source: ForecastSource, portfolios: Mapping[str, Weights], options: RiskOptions, *, calibrated: bool
) -> Risks:
    units = (
        None if options.value is None else ReturnUnits(source.unit, source.returns, source.forecast.assets)
    )
    if isinstance(source, FilteredSource):
        filtered = source.filtered if calibrated else source.filtered.uncalibrated
        simulation = options.horizon, options.paths, options.seed
        return filtered.horizon_risks(portfolios, options.levels, *simulation, options.value, units)
    assert options.horizon == 1
    forecast = with_units(source.forecast, units) if units else source.forecast
    return forecast.portfolio_risks(portfolios, options.levels, value=options.value)


def _pre_trade(source: ForecastSource, options: RiskOptions) -> PreTrade:
    filtered = source.filtered if isinstance(source, FilteredSource) else None
    simulation = options.horizon, options.paths, options.seed
    return PreTrade(source.forecast, filtered, np.array(options.levels, float), *simulation)


def _describe_trades(trades: PricedTrades, levels: Sequence[float]) -> list[dict[str, Any]]:
    given = trades.figures()
    names, table = ("level", *given), np.stack(np.broadcast_arrays(levels, *given.values()), axis=-1)
    return [{"risk": [dict(zip(names, row, strict=True)) for row in rows]} for rows in table.tolist()]


def _risk_heading(source: ForecastSource, options: RiskOptions) -> dict[str, Any]:
    # A dataset of returns need not say which kind they are, so the answer does.
    notes = []
    if options.value is not None:
        kinds = kinds_text(kinds_among(source.returns, source.subjects))
        notes.append(f"Positions are revalued with `returns={kinds}`.")
    if options.horizon == 1:
        return source.heading(1, *notes) | source.calibration()
    note = (
        f"The figures are for the sum of the next {options.horizon} rows' returns, from {options.paths:,} "
        "simulated paths. `var_error` and `es_error` are their Monte Carlo standard errors."
    )
    return (
        source.heading(options.horizon, note, *notes)
        | source.calibration()
        | {"paths": options.paths, "seed": options.seed}
    )


def _describe_figures(risks: Risks, levels: Sequence[float]) -> list[dict[str, Any]]:
    measures = risks.var, risks.es, risks.var_contributions, risks.es_contributions
    # A sum is finite only if all of its terms are.
    if not math.isfinite(total := np.add.reduce(np.concatenate(measures, axis=None))):
        finite(total, "weights")
    columns = zip(*map(np.ndarray.tolist, measures), strict=True)
    tables = [
        [
            {"level": level, "var": var, "es": es, "var_contributions": of_var, "es_contributions": of_es}
            for level, var, es, of_var, of_es in zip(levels, *column, strict=True)
        ]
        for column in columns
    ]
    for name in _OPTIONAL_FIGURES:
        if (figures := getattr(risks, name)) is not None:
            for row, figure in zip(chain(*tables), chain(*finite(figures, "weights")), strict=True):
                row[name] = figure
    moments = zip(risks.mean.tolist(), risks.volatility.tolist(), tables, strict=True)
    return [{"mean": mean, "volatility": volatility, "risk": table} for mean, volatility, table in moments]


def _describe_records(record: Record, levels: Sequence[float]) -> list[dict[str, Any]]:
    dues, later_dues = record.due.round(9).tolist(), record.out_of_sample_due.round(9).tolist()
    counts, later_counts = record.breaches.tolist(), record.out_of_sample_breaches.tolist()
    later_zones = record.out_of_sample_zones
    return [
        {
            "rows": record.rows,
            "out_of_sample": record.out_of_sample,
            "levels": [
                {
                    "level": level,
                    "breaches": counts[which][k],
                    "due": dues[k],
                    "zone": zones[k],
                    "zone_basis": record.zone_basis,
                    "out_of_sample_breaches": later_counts[which][k],
                    "out_of_sample_due": later_dues[k],
                }
                | ({"out_of_sample_zone": later_zones[which][k]} if later_zones else {})
                for k, level in enumerate(levels)
            ],
        }
        for which, zones in enumerate(record.zones)
    ]


def _describe_law(
    portfolio: Portfolio, points: Sequence[float], probabilities: Sequence[float]
) -> dict[str, Any]:
    return {
        "mean": finite(portfolio.mean, "weights"),
        "volatility": finite(portfolio.volatility, "weights"),
        "skewness": portfolio.skewness,
        "kurtosis": portfolio.kurtosis,
        "pdf": finite(portfolio.pdf(points), "points") if points else [],
        "cdf": finite(portfolio.cdf(points), "points") if points else [],
        "quantiles": finite(portfolio.quantile(probabilities), "probabilities") if probabilities else [],
    }
