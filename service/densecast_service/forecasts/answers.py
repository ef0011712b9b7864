"""The answers that a forecast gives, as plain documents. Nothing here knows of HTTP or of storage."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from densecast.errors import InputError
from densecast.forecasting import Forecast, Risks
from densecast.tables import Unit

Weights = Sequence[float] | Mapping[str, float]

DEFAULT_LEVELS = (0.95, 0.975, 0.99)

_MOST_LEVELS = 100
_MOST_CONTRIBUTIONS = 2_000_000
_UNIT_SIZES = {"decimal": 1.0, "percent": 0.01}


@dataclass(frozen=True, eq=False)
class Source:
    """A forecast, with the unit of its returns and what every answer says about its fit."""

    forecast: Forecast
    provenance: dict[str, Any]
    unit: Unit | None

    def heading(self) -> dict[str, Any]:
        forecast = self.forecast
        return {
            **self.provenance,
            "notes": list(forecast.notes),
            "horizon": 1,
            "unit": self.unit,
            "assets": list(forecast.assets),
        }


def describe_forecast(source: Source) -> dict[str, Any]:
    forecast = source.forecast
    return {
        **source.heading(),
        "mean": forecast.mean.tolist(),
        "volatility": forecast.volatility.tolist(),
        "correlation": forecast.correlation.tolist(),
        "covariance": forecast.covariance.tolist(),
        "density": forecast.density,
    }


def describe_risk(
    source: Source, weights: Weights, levels: Sequence[float], value: float | None = None
) -> dict[str, Any]:
    scale = _money_scale(source, value)
    risks = source.forecast.portfolio(weights).risk(levels)
    [portfolio] = _describe_portfolios(Risks(*(array[None] for array in vars(risks).values())), levels, scale)
    return {**source.heading(), **portfolio}


def describe_risks(
    source: Source, portfolios: Mapping[str, Weights], levels: Sequence[float], value: float | None = None
) -> dict[str, Any]:
    most = _MOST_CONTRIBUTIONS // (len(levels) * len(source.forecast.assets))
    if len(portfolios) > most:
        raise InputError(
            "too-many-portfolios",
            f"With these assets and levels, one call takes {most:,} portfolios. Send them in several calls.",
        )
    scale = _money_scale(source, value)
    risks = source.forecast.portfolio_risks(portfolios, levels)
    described = _describe_portfolios(risks, levels, scale)
    return {**source.heading(), "portfolios": dict(zip(portfolios, described, strict=True))}


def describe_density(
    source: Source, weights: Weights, points: Sequence[float], probabilities: Sequence[float]
) -> dict[str, Any]:
    portfolio = source.forecast.portfolio(weights)
    return {
        **source.heading(),
        "weights": _finite(portfolio.weights, "weights"),
        "mean": _finite(portfolio.mean, "weights"),
        "volatility": _finite(portfolio.volatility, "weights"),
        "skewness": portfolio.skewness,
        "kurtosis": portfolio.kurtosis,
        "points": list(points),
        "pdf": _finite(portfolio.pdf(points), "points") if points else [],
        "cdf": _finite(portfolio.cdf(points), "points") if points else [],
        "probabilities": list(probabilities),
        "quantiles": _finite(portfolio.quantile(probabilities), "probabilities") if probabilities else [],
    }


def describe_joint(source: Source, points: Sequence[Sequence[float]]) -> dict[str, Any]:
    joint = source.forecast.joint(points)
    return {
        **source.heading(),
        "log_density": _finite(joint.log_density, "points"),
        "copula_log_density": _finite(joint.copula_log_density, "points"),
        "whitened_cdf": None if joint.whitened_cdf is None else _finite(joint.whitened_cdf, "points"),
    }


def check_level_count(levels: Sequence[float]) -> None:
    if not 1 <= len(levels) <= _MOST_LEVELS:
        raise InputError("invalid-levels", f"Give 1 to {_MOST_LEVELS} levels, or leave them out.")


def _describe_portfolios(risks: Risks, levels: Sequence[float], scale: float | None) -> list[dict[str, Any]]:
    measures = risks.var, risks.es, risks.var_contributions, risks.es_contributions
    # A sum is finite only if all of its terms are.
    _finite(np.concatenate(measures, axis=None).sum(), "weights")
    columns = zip(*(measure.tolist() for measure in measures), strict=True)
    tables = [
        [
            {"level": level, "var": var, "es": es, "var_contributions": of_var, "es_contributions": of_es}
            for level, var, es, of_var, of_es in zip(levels, *column, strict=True)
        ]
        for column in columns
    ]
    if scale is not None:
        _finite(float(np.abs([risks.var, risks.es]).max()) * scale, "weights and value")
        for row in (row for table in tables for row in table):
            row |= {"var_amount": row["var"] * scale, "es_amount": row["es"] * scale}
    moments = zip(risks.weights.tolist(), risks.mean.tolist(), risks.volatility.tolist(), tables, strict=True)
    return [
        {"weights": weights, "mean": mean, "volatility": volatility, "risk": table}
        for weights, mean, volatility, table in moments
    ]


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


def _finite(values: Any, cause: str) -> Any:
    """Plain numbers or lists of them. The encoder would quietly write NaN and infinity as null."""
    array = np.asarray(values)
    if not np.isfinite(array).all():
        raise InputError("not-finite", f"The {cause} are too extreme to give finite numbers. Check them.")
    return array.tolist()
