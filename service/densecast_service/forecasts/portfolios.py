"""The answers about portfolios, as plain documents.

Under calibration each gives the calibrated law, the portfolio's recent record, and the model's own figures.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from densecast.errors import InputError
from densecast.forecasting import DEFAULT_PATHS, Portfolio, Record, Risks, weight_vector
from densecast_service.forecasts.answers import finite
from densecast_service.forecasts.sources import Source, TrackedSource

Weights = Sequence[float] | Mapping[str, float]

DEFAULT_LEVELS = (0.95, 0.975, 0.99)

_MOST_LEVELS = 100
_MOST_CONTRIBUTIONS = 2_000_000
_UNIT_SIZES = {"decimal": 1.0, "percent": 0.01}


@dataclass(frozen=True)
class Terms:
    """How risk is to be measured. A horizon beyond one row needs a tracked source."""

    levels: Sequence[float]
    value: float | None = None
    horizon: int = 1
    paths: int = DEFAULT_PATHS
    seed: int = 0


def describe_risk(source: Source, weights: Weights, terms: Terms) -> dict[str, Any]:
    try:
        answer = describe_risks(source, {"": weights}, terms)
    except InputError:
        weight_vector(weights, source.forecast.assets)  # Its error does not speak of a label.
        raise
    portfolio: dict[str, Any] = answer.pop("portfolios")[""]
    return answer | portfolio


def describe_risks(source: Source, portfolios: Mapping[str, Weights], terms: Terms) -> dict[str, Any]:
    most = _MOST_CONTRIBUTIONS // (len(terms.levels) * len(source.forecast.assets))
    if len(portfolios) > most:
        raise InputError(
            "too-many-portfolios",
            f"With these assets and levels, one call takes {most:,} portfolios. Send them in several calls.",
        )
    source = source.holding(portfolios.values())
    scale = _money_scale(source, terms.value)
    risks = _measure(source, portfolios, terms, calibrated=True)
    figures = zip(risks.weights.tolist(), _describe_figures(risks, terms.levels, scale), strict=True)
    described = [{"weights": weights, **each} for weights, each in figures]
    if risks.record is not None:
        own = _describe_figures(_measure(source, portfolios, terms, calibrated=False), terms.levels, scale)
        records = _describe_records(risks.record, terms.levels)
        for portfolio, record, uncalibrated in zip(described, records, own, strict=True):
            portfolio |= {"record": record, "uncalibrated": uncalibrated}
    return {**_risk_heading(source, terms), "portfolios": dict(zip(portfolios, described, strict=True))}


def describe_density(
    source: Source, weights: Weights, points: Sequence[float], probabilities: Sequence[float]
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


def describe_record(source: Source, weights: Weights) -> dict[str, Any] | None:
    """At the default levels, for the answers that have none of their own."""
    record = source.forecast.portfolio_risks({"": weights}, DEFAULT_LEVELS).record
    return None if record is None else _describe_records(record, DEFAULT_LEVELS)[0]


def check_level_count(levels: Sequence[float]) -> None:
    if not 1 <= len(levels) <= _MOST_LEVELS:
        raise InputError("invalid-levels", f"Give 1 to {_MOST_LEVELS} levels, or leave them out.")


def _measure(source: Source, portfolios: Mapping[str, Weights], terms: Terms, *, calibrated: bool) -> Risks:
    if isinstance(source, TrackedSource):
        track = source.track if calibrated else source.track.uncalibrated
        return track.horizon_risks(portfolios, terms.levels, terms.horizon, terms.paths, terms.seed)
    assert terms.horizon == 1
    return source.forecast.portfolio_risks(portfolios, terms.levels)


def _risk_heading(source: Source, terms: Terms) -> dict[str, Any]:
    if terms.horizon == 1:
        return source.heading() | source.calibration()
    note = (
        f"The figures are for the sum of the next {terms.horizon} rows' returns, from {terms.paths:,} "
        "simulated paths. `var_error` and `es_error` are their Monte Carlo standard errors."
    )
    return (
        source.heading(terms.horizon, note)
        | source.calibration()
        | {"paths": terms.paths, "seed": terms.seed}
    )


def _describe_figures(risks: Risks, levels: Sequence[float], scale: float | None) -> list[dict[str, Any]]:
    measures = risks.var, risks.es, risks.var_contributions, risks.es_contributions
    # A sum is finite only if all of its terms are.
    finite(np.concatenate(measures, axis=None).sum(), "weights")
    columns = zip(*(measure.tolist() for measure in measures), strict=True)
    tables = [
        [
            {"level": level, "var": var, "es": es, "var_contributions": of_var, "es_contributions": of_es}
            for level, var, es, of_var, of_es in zip(levels, *column, strict=True)
        ]
        for column in columns
    ]
    if risks.var_error is not None and risks.es_error is not None:
        errors = finite(np.stack([risks.var_error, risks.es_error], axis=-1).reshape(-1, 2), "weights")
        for row, (var_error, es_error) in zip(chain(*tables), errors, strict=True):
            row |= {"var_error": var_error, "es_error": es_error}
    if scale is not None:
        finite(float(np.abs([risks.var, risks.es]).max()) * scale, "weights and value")
        for row in chain(*tables):
            row |= {"var_amount": row["var"] * scale, "es_amount": row["es"] * scale}
    moments = zip(risks.mean.tolist(), risks.volatility.tolist(), tables, strict=True)
    return [{"mean": mean, "volatility": volatility, "risk": table} for mean, volatility, table in moments]


def _describe_records(record: Record, levels: Sequence[float]) -> list[dict[str, Any]]:
    dues = record.due.round(9).tolist()
    return [
        {
            "rows": record.rows,
            "out_of_sample": record.out_of_sample,
            "levels": [
                {"level": level, "breaches": count, "due": due, "zone": zone}
                for level, count, due, zone in zip(levels, counts, dues, zones, strict=True)
            ],
        }
        for counts, zones in zip(record.breaches.tolist(), record.zones, strict=True)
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


def _money_scale(source: Source, value: float | None) -> float | None:
    if value is None:
        return None
    if source.unit is None:
        raise InputError(
            "unknown-unit",
            "value needs the unit of the returns, which the dataset does not state. Store returns with "
            "unit=decimal or unit=percent. With price differences, leave value out and give holdings as "
            "weights: the risk is then in money.",
        )
    return value * _UNIT_SIZES[source.unit]
