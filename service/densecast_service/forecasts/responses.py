"""The schemas of the read routes' answers, for `/docs` and for generated clients."""

from typing import Annotated, Any, Literal

from pydantic import Field
from pydantic.config import JsonDict

from densecast.risk.risks import ZoneBasis
from densecast.tables import Unit
from densecast_service.models.schemas import FIT, PIT_ROW, PROVENANCE, Fit, PitRow, WithProvenance
from densecast_service.platform.http.schemas import Answer, example

_ABOUT: JsonDict = {**PROVENANCE, "notes": [], "assets": ["USD", "GBP"]}
HEADING: JsonDict = {**_ABOUT, "horizon": 1, "unit": "decimal"}
_WITHOUT_MATRICES: JsonDict = {
    **HEADING,
    "mean": [0.00002, 0.00001],
    "volatility": [0.004, 0.003],
    "density": {"family": "t", "nu": 6.4},
}
_FORECAST: JsonDict = {
    **_WITHOUT_MATRICES,
    "correlation": [[1.0, 0.25], [0.25, 1.0]],
    "covariance": [[0.000016, 0.000003], [0.000003, 0.000009]],
}
_MOMENTS: JsonDict = {"mean": 0.000016, "volatility": 0.00294}
_LEVEL: JsonDict = {
    "level": 0.99,
    "var": 0.00749,
    "es": 0.00954,
    "var_contributions": [0.00562, 0.00187],
    "es_contributions": [0.00715, 0.00239],
}
_CALIBRATED_LEVEL: JsonDict = {
    "level": 0.99,
    "var": 0.00704,
    "es": 0.00912,
    "var_contributions": [0.00528, 0.00176],
    "es_contributions": [0.00684, 0.00228],
}
_RECORD: JsonDict = {
    "rows": 250,
    "out_of_sample": 1,
    "levels": [
        {
            "level": 0.99,
            "breaches": 3,
            "due": 2.5,
            "zone": "green",
            "zone_basis": "partly_in_sample",
            "out_of_sample_breaches": 0,
            "out_of_sample_due": 0.01,
            "out_of_sample_zone": "green",
        }
    ],
}
PORTFOLIO: JsonDict = {
    "weights": [0.6, 0.4],
    "mean": 0.000021,
    "volatility": 0.00281,
    "risk": [_CALIBRATED_LEVEL],
    "record": _RECORD,
    "uncalibrated": {**_MOMENTS, "risk": [_LEVEL]},
}
_RISK_HEADING: JsonDict = {**HEADING, "calibrated": True}

_Calibrated = Annotated[
    bool, Field(description="Whether each portfolio's law is corrected by its own record.")
]
_OWN = "The model's own figures, if these are calibrated."


class _About(WithProvenance):
    """The fields that every read's answer starts with."""

    notes: list[str] = Field(description="Where a number comes from a numerical method, and how good it is.")
    assets: list[str]


class Condition(Answer):
    """The returns that an answer is conditioned on, and how unlikely they are."""

    returns: dict[str, float]
    distance: float = Field(description="From the forecast, in standard deviations (Mahalanobis).")
    probability: float = Field(description="Of a row at least so far out, in any direction.")


class Heading(_About):
    """The first fields of an answer that looks ahead."""

    horizon: int
    unit: Unit | None = Field(description="The unit of the returns, where it is known.")
    given: Condition | None = Field(None, description="Only if the request had `given`.")
    provisional: dict[str, float] | None = Field(
        None, description="Only if the request had `provisional`: that row's returns. It follows `as_of`."
    )


class Factors(Answer):
    """The assets' covariance as `loadings @ covariance @ loadings.T + diag(specific)`."""

    loadings: list[list[float]] = Field(description="By asset, then factor.")
    covariance: list[list[float]] = Field(description="Of the factors.")
    specific: list[float] = Field(description="Each asset's own variance.")


class ForecastWithoutMatrices(Heading):
    """The means, volatilities and density of one future row of returns, as `matrices=false` gives them."""

    model_config = example(_WITHOUT_MATRICES)

    mean: list[float]
    volatility: list[float]
    density: dict[str, Any] = Field(description="Its `family` and parameters; an asset's own are in lists.")
    factors: Factors | None = Field(None, description="Only a factor model has them.")


class Forecast(ForecastWithoutMatrices):
    """The mean, covariance and density of one future row of returns."""

    model_config = example(_FORECAST)

    correlation: list[list[float]]
    covariance: list[list[float]]


class LevelRisk(Answer):
    """VaR and ES at one level, with each asset's contribution."""

    level: float
    var: float = Field(description="A loss, in the unit of the returns times the weights.")
    es: float = Field(description="The mean loss beyond `var`. Calibrated, it is not always subadditive.")
    var_contributions: list[float] = Field(
        description="One an asset, and they sum to `var`. They are Euler's under the model's own law. "
        "Calibrated ones split the total in the model's shares, and are not its derivatives."
    )
    es_contributions: list[float]
    var_error: float | None = Field(None, description="The Monte Carlo standard error, beyond one row.")
    es_error: float | None = None
    var_amount: float | None = Field(None, description="`var` times `value`: linear in the returns.")
    es_amount: float | None = None
    var_loss: float | None = Field(None, description="With `value` or `positions`: the money lost, revalued.")
    es_loss: float | None = Field(None, description="The mean of the money lost beyond `var_loss`.")
    var_loss_contributions: list[float] | None = Field(None, description="In money. They sum to `var_loss`.")
    es_loss_contributions: list[float] | None = None
    marginal_var: list[float] | None = Field(
        None,
        description="With `marginal`: the derivative in each asset's weight, with the calibration fixed.",
    )
    marginal_es: list[float] | None = None


class LevelTrade(Answer):
    """One trade's effect at one level."""

    level: float
    var_change: float = Field(description="With the book's calibration held fixed, in the unit of its `var`.")
    es_change: float
    var: float = Field(description="What `/risk` will say once the trade is made.")
    es: float
    var_amount_change: float | None = Field(
        None, description="With `value` or `positions`: in money, linear."
    )
    es_amount_change: float | None = None
    var_amount: float | None = None
    es_amount: float | None = None


class TradeRisk(Answer):
    """One trade's effect, by level."""

    risk: list[LevelTrade]


class LevelRecord(Answer):
    """The breaches of the VaR at one level, and their Basel zone."""

    level: float
    breaches: int = Field(description="Rows whose loss exceeded the one-row VaR given before them.")
    due: float = Field(description="How many a right VaR gives on average.")
    zone: Literal["green", "yellow", "red"] = Field(description="The Basel colour. See `zone_basis`.")
    zone_basis: ZoneBasis = Field(
        description="Whether `zone` was earned out of sample. Rows in the fit's window flatter it."
    )
    out_of_sample_breaches: int = Field(description="In the rows after the fit's window alone.")
    out_of_sample_due: float
    out_of_sample_zone: Literal["green", "yellow", "red"] | None = Field(
        None, description="If there are any."
    )


class Record(Answer):
    """How the portfolio's calibrated VaR fared in the latest rows."""

    rows: int
    out_of_sample: int = Field(
        description="How many of them came after the fit's window. The rest flatter it."
    )
    levels: list[LevelRecord]


class _Moments(Answer):
    """A portfolio's mean and volatility."""

    mean: float
    volatility: float


class RiskFigures(_Moments):
    """A portfolio's mean and volatility, and its VaR and ES by level."""

    risk: list[LevelRisk]


class PortfolioRisk(RiskFigures):
    """A portfolio's risk, with its weights and, if it is calibrated, its record."""

    weights: list[float]
    record: Record | None = None
    uncalibrated: RiskFigures | None = Field(None, description=_OWN)


class _RiskHeading(Heading):
    """The first fields of an answer about risk."""

    calibrated: _Calibrated
    paths: int | None = Field(None, description="How many were simulated, beyond one row.")
    seed: int | None = None


class Risk(PortfolioRisk, _RiskHeading):
    """The VaR and ES of one portfolio."""

    model_config = example({**_RISK_HEADING, **PORTFOLIO})

    trades: dict[str, TradeRisk] | None = Field(None, description="By label, if any were sent.")


class Risks(_RiskHeading):
    """The VaR and ES of several portfolios, by label."""

    model_config = example({**_RISK_HEADING, "portfolios": {"desk": PORTFOLIO}})

    portfolios: dict[str, PortfolioRisk]


class Law(_Moments):
    """A portfolio's moments, and its density, distribution function and quantiles at the given points."""

    skewness: float | None = Field(description="Null where it does not exist.")
    kurtosis: float | None = Field(description="3 for the normal. Null where it is infinite.")
    pdf: list[float]
    cdf: list[float]
    quantiles: list[float]


class Density(Law, Heading):
    """The distribution of a portfolio's next return."""

    model_config = example(
        {
            **HEADING,
            "calibrated": False,
            "weights": [0.6, 0.4],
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

    calibrated: _Calibrated
    weights: list[float]
    points: list[float]
    probabilities: list[float]
    record: Record | None = None
    uncalibrated: Law | None = Field(None, description=_OWN)


class Joint(Heading):
    """The joint density of all assets, one value a point."""

    model_config = example(
        {**HEADING, "log_density": [9.9, 4.8], "copula_log_density": [0.11, 1.9], "whitened_cdf": None}
    )

    log_density: list[float]
    copula_log_density: list[float] = Field(description="The log density, less each asset's own.")
    whitened_cdf: list[float] | None = Field(
        description="For an expansion, the distribution function of the whitened point."
    )


class Scenarios(Heading):
    """Simulated paths of all assets' returns."""

    model_config = example(
        {**HEADING, "count": 2, "seed": 7, "scenarios": [[[0.0031, -0.0004]], [[-0.0052, -0.0027]]]}
    )

    calibrated: bool = Field(False, description="Whether they follow the laws that `/risk` serves.")
    count: int
    seed: int
    scenarios: list[list[list[float]]] = Field(description="Returns by scenario, then row, then asset.")


class Pit(_About):
    """Each row's probability integral transforms, under the forecast made before it."""

    model_config = example({**_ABOUT, "rows": [PIT_ROW]})

    calibrated: bool | None = Field(None, description="If weights were sent: whether `portfolio` is.")
    record: Record | None = None
    rows: list[PitRow] = Field(description="Oldest first.")


class OneCall(Answer):
    """The fit, forecast and risk of a table that was sent in one call."""

    model_config = example(
        {
            "fit": FIT,
            "forecast": {**_FORECAST, "model": None},
            "risk": {**_RISK_HEADING, **PORTFOLIO, "model": None},
        }
    )

    fit: Fit
    forecast: Forecast
    risk: Risk


class OneCallWithoutMatrices(Answer):
    """The answer of one call with `matrices=false`."""

    model_config = example(
        {
            "fit": FIT,
            "forecast": {**_WITHOUT_MATRICES, "model": None},
            "risk": {**_RISK_HEADING, **PORTFOLIO, "model": None},
        }
    )

    fit: Fit
    forecast: ForecastWithoutMatrices
    risk: Risk
