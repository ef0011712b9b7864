"""A model's forecasts, risk and PITs. Assets stand in the model's order, under their names."""

from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from densecast_service.client.documents import (
    Answer,
    Document,
    Floats,
    Labels,
    column,
    date_index,
    frame,
    series,
)

_MATRICES = ("correlation", "covariance")
_COUNTS = ("breaches", "due", "zone")
_RECORD_COLUMNS = (*_COUNTS, "zone_basis", *(f"out_of_sample_{name}" for name in _COUNTS))


@dataclass(frozen=True, eq=False, kw_only=True)
class Condition:
    """The `returns` that an answer is given, and how unlikely they are.

    `distance` is in standard deviations. `probability` is that of a row at least so far out.
    """

    returns: dict[str, float]
    distance: float
    probability: float


@dataclass(frozen=True, eq=False, kw_only=True)
class _Outlook(Answer):
    """The fields of every answer that looks ahead. `provisional` has the returns of such a row, if any."""

    notes: list[str]
    assets: list[str]
    horizon: int
    unit: str | None
    given: Condition | None = None
    provisional: dict[str, float] | None = None

    @classmethod
    def _read(cls, document: Document) -> Self:
        answer = super()._read(document)
        if given := document.get("given"):
            vars(answer)["given"] = Condition(**{each.name: given[each.name] for each in fields(Condition)})
        return answer


@dataclass(frozen=True, eq=False, kw_only=True)
class Factors:
    """The assets' covariance as `loadings @ covariance @ loadings.T + diag(specific)`.

    `loadings` is by asset and `factor`, which counts from 1.
    """

    loadings: pd.DataFrame
    covariance: pd.DataFrame
    specific: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Forecast(_Outlook):
    """The moments of the one row `horizon` steps ahead.

    Only a factor model has `factors`. With `matrices=False` there is no `correlation` or `covariance`.
    """

    mean: Floats
    volatility: Floats
    correlation: pd.DataFrame = field(repr=False)
    covariance: pd.DataFrame = field(repr=False)
    density: dict[str, Any]
    factors: Factors | None = field(default=None, repr=False)

    if not TYPE_CHECKING:  # A checker would let any name pass.

        def __getattr__(self, name: str) -> Any:
            advice = " Ask for it with matrices=True." if name in _MATRICES else ""
            raise AttributeError(f"This Forecast has no {name!r}.{advice}")

    @classmethod
    def _read(cls, document: Document) -> Self:
        forecast = super()._read(document)
        for name in _MATRICES:
            if name not in document:
                del vars(forecast)[name]  # Not None, so that a matrix's type is always DataFrame.
        return forecast

    @classmethod
    def _convert(cls, document: Document) -> Document:
        assets = pd.Index(document["assets"])
        return {
            **{name: series(document[name], assets, name) for name in ("mean", "volatility")},
            **{name: frame(document[name], assets, assets) for name in _MATRICES if name in document},
            "factors": _factors(document.get("factors"), assets),
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """How a calibrated VaR fared in the last `rows`.

    `levels` has `breaches`, `due` and `zone` by level; `zone_basis`, which says whether that colour was
    earned out of sample; and the same three for the rows out of sample alone, as in `out_of_sample_zone`.
    """

    rows: int
    out_of_sample: int
    levels: pd.DataFrame


@dataclass(frozen=True, eq=False, kw_only=True)
class Risk(_Outlook):
    """A portfolio's VaR and ES.

    Losses by level, as in `var[0.99]`. Errors need a horizon beyond one row.

    With `value` or `positions`, `var_loss` and `es_loss` are the money lost, and the amounts are linear.
    """

    weights: Floats
    mean: float
    volatility: float
    var: Floats
    es: Floats
    var_amount: "Floats | None"
    es_amount: "Floats | None"
    var_loss: "Floats | None"
    es_loss: "Floats | None"
    var_error: "Floats | None"
    es_error: "Floats | None"
    var_contributions: pd.DataFrame
    es_contributions: pd.DataFrame
    var_loss_contributions: pd.DataFrame | None
    es_loss_contributions: pd.DataFrame | None
    paths: int | None
    seed: int | None
    calibrated: bool
    record: Record | None
    uncalibrated: "Risk | None"
    marginal_var: pd.DataFrame | None = None
    marginal_es: pd.DataFrame | None = None
    trades: pd.DataFrame | None = None  # by trade and level: `var_change`, `es_change`, `var`, `es`

    @classmethod
    def _convert(cls, document: Document) -> Document:
        rows, assets = document["risk"], pd.Index(document["assets"])
        levels = pd.Index(column(rows, "level"), name="level")
        members = _calibration(cls, document) | {"weights": series(document["weights"], assets, "weights")}
        for name in ("var", "es", "var_amount", "es_amount", "var_loss", "es_loss", "var_error", "es_error"):
            members[name] = None if rows[0].get(name) is None else series(column(rows, name), levels, name)
        for name in (
            "var_contributions",
            "es_contributions",
            "var_loss_contributions",
            "es_loss_contributions",
            "marginal_var",
            "marginal_es",
        ):
            members[name] = None if rows[0].get(name) is None else frame(column(rows, name), levels, assets)
        if trades := document.get("trades"):
            figures = [{"trade": label, **row} for label, trade in trades.items() for row in trade["risk"]]
            members["trades"] = pd.DataFrame(figures).set_index(["trade", "level"])
        return members


@dataclass(frozen=True, eq=False, kw_only=True)
class Density(_Outlook):
    """The distribution of a portfolio's next return.

    `pdf` and `cdf` by point, and `quantiles` by probability. A moment that does not exist is None.
    """

    weights: Floats
    mean: float
    volatility: float
    skewness: float | None
    kurtosis: float | None
    pdf: Floats
    cdf: Floats
    quantiles: Floats
    calibrated: bool
    record: Record | None
    uncalibrated: "Density | None"

    @classmethod
    def _convert(cls, document: Document) -> Document:
        points = pd.Index(document["points"], dtype=float, name="point")
        probabilities = pd.Index(document["probabilities"], dtype=float, name="probability")
        indexes: dict[str, Labels] = {
            "weights": pd.Index(document["assets"]),
            "pdf": points,
            "cdf": points,
            "quantiles": probabilities,
        }
        members = {name: series(document[name], index, name) for name, index in indexes.items()}
        return members | _calibration(cls, document)


@dataclass(frozen=True, eq=False, kw_only=True)
class Joint(_Outlook):
    """The joint density of all assets.

    One value a point, under the index of the points if they were a DataFrame.
    """

    log_density: Floats
    copula_log_density: Floats
    whitened_cdf: "Floats | None"

    @classmethod
    def _convert(cls, document: Document) -> Document:
        points = pd.RangeIndex(len(document["log_density"]))
        names = ("log_density", "copula_log_density", "whitened_cdf")
        return {name: series(document[name], points, name) for name in names}


@dataclass(frozen=True, eq=False, kw_only=True)
class Scenarios(_Outlook):
    """Simulated paths of all assets' returns.

    `returns` is indexed by `scenario`, from 0, and by `step`, from 1 to `horizon`.
    """

    count: int
    seed: int
    returns: pd.DataFrame
    calibrated: bool = False

    @classmethod
    def _convert(cls, document: Document) -> Document:
        steps = [range(document["count"]), range(1, document["horizon"] + 1)]
        index = pd.MultiIndex.from_product(steps, names=["scenario", "step"])
        returns = frame(document["scenarios"], index, pd.Index(document["assets"]))
        return {"returns": returns, "calibrated": document.get("calibrated", False)}


@dataclass(frozen=True, eq=False, kw_only=True)
class _Scores(Answer):
    """Probability integral transforms and log scores, by row. An absent asset has NaN."""

    assets: list[str]
    marginal: pd.DataFrame
    conditional: pd.DataFrame
    log_score: Floats
    out_of_sample: "pd.Series[bool]"

    @classmethod
    def _convert(cls, document: Document) -> Document:
        rows, assets = document["rows"], pd.Index(document["assets"])
        dates = date_index(column(rows, "date"))
        return {
            **{name: frame(column(rows, name), dates, assets) for name in ("marginal", "conditional")},
            "log_score": series(column(rows, "log_score"), dates, "log_score"),
            "out_of_sample": pd.Series(column(rows, "out_of_sample"), dates, bool, "out_of_sample"),
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class AdvancedModel(_Scores):
    """A model's scores on the rows just appended. `refit` is the id of the job that they made due."""

    refit: str | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Pit(_Scores):
    """Each row's probability integral transforms.

    By date. `portfolio` needs weights, and `uncalibrated` is the model's own PIT of that portfolio.
    """

    notes: list[str]
    portfolio: "Floats | None"
    calibrated: bool | None
    record: Record | None
    uncalibrated: "Floats | None"

    @classmethod
    def _convert(cls, document: Document) -> Document:
        members, rows = super()._convert(document), document["rows"]
        dates, calibrated = members["log_score"].index, document.get("calibrated")
        if calibrated is not None:
            members["portfolio"] = series(column(rows, "portfolio"), dates, "portfolio")
        if calibrated:
            own = column(column(rows, "uncalibrated"), "portfolio")
            members["uncalibrated"] = series(own, dates, "uncalibrated")
        return members | {"record": _record(document)}


def _factors(given: Document | None, assets: Labels) -> Factors | None:
    if given is None:
        return None
    factors = pd.RangeIndex(1, len(given["covariance"]) + 1, name="factor")
    return Factors(
        loadings=frame(given["loadings"], assets, factors),
        covariance=frame(given["covariance"], factors, factors),
        specific=pd.Series(np.array(given["specific"], dtype=float), index=assets, name="specific"),
    )


def _calibration(kind: type[Answer], document: Document) -> Document:
    """The model's own figures are a whole answer too, so that they never part from their warnings."""
    own = document.get("uncalibrated")
    plain = {"calibrated": False, "record": None, "uncalibrated": None, "trades": None}
    return {"record": _record(document), "uncalibrated": own and kind._read(document | own | plain)}


def _record(document: Document) -> Record | None:
    if (record := document.get("record")) is None:
        return None
    rows = record["levels"]
    levels = pd.DataFrame(
        {name: [row.get(name) for row in rows] for name in _RECORD_COLUMNS},
        pd.Index(column(rows, "level"), name="level"),
    )
    return Record(rows=record["rows"], out_of_sample=record["out_of_sample"], levels=levels)
