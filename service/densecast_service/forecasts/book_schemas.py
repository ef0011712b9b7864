"""The bodies and answers of the routes that hedge a book, and that stress it."""

from typing import Self

from pydantic import ConfigDict, Field, model_validator
from pydantic.config import JsonDict

from densecast_service.forecasts.answers.portfolios import DEFAULT_LEVELS
from densecast_service.forecasts.requests import Money, Weights
from densecast_service.forecasts.responses import HEADING, PORTFOLIO, Heading, PortfolioRisk
from densecast_service.platform.http.schemas import Answer, Body, RowLabel, example

_ROW: JsonDict = {"date": "2020-03-19", "return": -0.0124}


class _BookRequest(Body):
    """One book, as weights or in money."""

    weights: Weights | None = None
    positions: Weights | None = Field(None, description="Money by asset, in place of `weights` and `value`.")
    value: Money | None = None
    levels: list[float] = Field(list(DEFAULT_LEVELS), description="0.99 is the worst 1% of returns.")

    @model_validator(mode="after")
    def _check_choice(self) -> Self:
        if (self.weights is None) == (self.positions is None):
            raise ValueError("Give either weights or positions")
        return self


class BookHedgeRequest(_BookRequest):
    """A book, and the instruments to hedge it with."""

    model_config = example({"weights": {"USD": 1}, "instruments": ["GBP"], "levels": [0.99]})

    instruments: list[str] = Field(min_length=1, description="Any of the model's assets, held or not.")


class StressRequest(_BookRequest):
    """A book, and the past period to replay on it. With no dates, it is the book's worst 250 rows."""

    model_config = example({"weights": {"USD": 0.6, "GBP": 0.4}, "levels": [0.99]})

    start: str | int | None = Field(None, description="The first row: a date, a month, or a row's number.")
    end: str | int | None = Field(None, description="The last row, which is included.")


class BookHedge(Heading):
    """The amounts that leave a book the least variance over the next row."""

    model_config = example(
        {**HEADING, "calibrated": True, "hedge": {"GBP": -0.33}, "before": PORTFOLIO, "after": PORTFOLIO}
    )

    calibrated: bool
    hedge: dict[str, float] = Field(description="What to add of each: a weight, or with `positions` money.")
    before: PortfolioRisk
    after: PortfolioRisk = Field(description="With the same `value` as `before`, so that the two compare.")


class StressRow(Answer):
    """What one past row does to the book."""

    model_config = ConfigDict(serialize_by_alias=True)

    date: RowLabel
    return_: float = Field(alias="return", description="At the book's weights.")
    gain: float | None = Field(None, description="With `value` or `positions`: the money made, revalued.")


class StressedRisk(Answer):
    """The period's historical VaR and ES at one level, as losses over one row."""

    level: float
    var: float
    es: float
    var_loss: float | None = Field(None, description="With `value` or `positions`: in money, revalued.")
    es_loss: float | None = None


class Stress(Heading):
    """A past period, replayed on today's book."""

    model_config = example(
        {
            **HEADING,
            "weights": [0.6, 0.4],
            "start": "2020-03-19",
            "end": "2020-03-19",
            "path": [_ROW],
            "total": -0.0124,
            "worst": _ROW,
            "drawdown": 0.0124,
            "risk": [{"level": 0.99, "var": 0.0124, "es": 0.0124}],
            "contributions": [-0.0073, -0.0051],
            "proxied": [],
        }
    )

    weights: list[float]
    start: RowLabel
    end: RowLabel
    path: list[StressRow]
    total: float = Field(description="The sum of the path's returns.")
    worst: StressRow
    drawdown: float = Field(description="The largest fall of their running sum, as a loss.")
    risk: list[StressedRisk]
    contributions: list[float] = Field(description="Each asset's part of `total`.")
    proxied: list[str] = Field(description="Held assets that lack some row, where a regression stands in.")
    total_gain: float | None = Field(None, description="The money made by positions held from `start`.")
    drawdown_loss: float | None = Field(None, description="The largest fall in their worth.")
