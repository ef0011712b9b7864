"""The shapes of the read routes' answers, for `/docs` and for generated clients."""

from typing import Any

from pydantic import Field
from pydantic.config import JsonDict

from densecast.tables import Unit
from densecast_service.models.schemas import FIT, PIT_ROW, PROVENANCE, Fit, PitRow, Provenance
from densecast_service.platform.documents import Answer, example

_ABOUT: JsonDict = {**PROVENANCE, "notes": [], "assets": ["USD", "GBP"]}
_HEADING: JsonDict = {**_ABOUT, "horizon": 1, "unit": "decimal"}
_FORECAST: JsonDict = {
    **_HEADING,
    "mean": [0.00002, 0.00001],
    "volatility": [0.004, 0.003],
    "correlation": [[1.0, 0.25], [0.25, 1.0]],
    "covariance": [[0.000016, 0.000003], [0.000003, 0.000009]],
    "density": {"family": "t", "nu": 6.4},
}
_MOMENTS: JsonDict = {"weights": [0.6, 0.4], "mean": 0.000016, "volatility": 0.00294}
_LEVEL: JsonDict = {
    "level": 0.99,
    "var": 0.00749,
    "es": 0.00954,
    "var_contributions": [0.00562, 0.00187],
    "es_contributions": [0.00715, 0.00239],
}
_PORTFOLIO: JsonDict = {**_MOMENTS, "risk": [_LEVEL]}


class _About(Provenance):
    notes: list[str] = Field(description="Where a number comes from a numerical method, and how good it is.")
    assets: list[str]


class _Heading(_About):
    horizon: int
    unit: Unit | None = Field(description="The unit of the returns, where it is known.")


class Forecast(_Heading):
    model_config = example(_FORECAST)

    mean: list[float]
    volatility: list[float]
    correlation: list[list[float]]
    covariance: list[list[float]]
    density: dict[str, Any] = Field(description="Its `family` and parameters; an asset's own are in lists.")


class LevelRisk(Answer):
    level: float
    var: float = Field(description="A loss, in the unit of the returns times the weights.")
    es: float = Field(description="The mean loss beyond `var`.")
    var_contributions: list[float] = Field(description="Euler's, one an asset. They sum to `var`.")
    es_contributions: list[float]
    var_amount: float | None = Field(None, description="In money, if `value` was sent.")
    es_amount: float | None = None


class _Moments(Answer):
    weights: list[float]
    mean: float
    volatility: float


class PortfolioRisk(_Moments):
    risk: list[LevelRisk]


class Risk(PortfolioRisk, _Heading):
    model_config = example({**_HEADING, **_PORTFOLIO})


class Risks(_Heading):
    model_config = example({**_HEADING, "portfolios": {"desk": _PORTFOLIO}})

    portfolios: dict[str, PortfolioRisk]


class Density(_Moments, _Heading):
    model_config = example(
        {
            **_HEADING,
            **_MOMENTS,
            "skewness": 0.0,
            "kurtosis": 5.5,
            "points": [-0.01, 0.0],
            "pdf": [1.45, 157.4],
            "cdf": [0.0028, 0.4975],
            "probabilities": [0.01, 0.5],
            "quantiles": [-0.00749, 0.000016],
        }
    )

    skewness: float | None = Field(description="Null where it does not exist.")
    kurtosis: float | None = Field(description="3 for the normal. Null where it is infinite.")
    points: list[float]
    pdf: list[float]
    cdf: list[float]
    probabilities: list[float]
    quantiles: list[float]


class Joint(_Heading):
    model_config = example(
        {**_HEADING, "log_density": [9.9, 4.8], "copula_log_density": [0.11, 1.9], "whitened_cdf": None}
    )

    log_density: list[float]
    copula_log_density: list[float] = Field(description="The log density, less each asset's own.")
    whitened_cdf: list[float] | None = Field(
        description="For an expansion, the distribution function of the whitened point."
    )


class Pit(_About):
    model_config = example({**_ABOUT, "rows": [PIT_ROW]})

    rows: list[PitRow] = Field(description="Oldest first.")


class OneCall(Answer):
    model_config = example(
        {
            "fit": FIT,
            "forecast": {**_FORECAST, "model": None},
            "risk": {**_HEADING, **_PORTFOLIO, "model": None},
        }
    )

    fit: Fit
    forecast: Forecast
    risk: Risk
