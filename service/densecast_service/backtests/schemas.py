"""Backtests, as callers send and see them."""

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Discriminator, Field, SkipValidation, Tag

from densecast.evaluation.backtests import BacktestSummary
from densecast.forecasting import DEFAULT_PATHS
from densecast_service.backtests.examples import BRIEF, PERIOD_SERIES, REQUEST, SERIES, SUMMARY
from densecast_service.forecasts.requests import Horizon, Seed
from densecast_service.jobs.schemas import Status
from densecast_service.models.schemas import RowCount
from densecast_service.models.specs import Spec
from densecast_service.platform.http.holdings import DatedWeights, form_of_holdings
from densecast_service.platform.http.schemas import (
    Answer,
    Body,
    Name,
    Page,
    ProblemDocument,
    RowLabel,
    example,
)


def _form_of_holdings(weights: Any) -> str | None:
    return "name" if weights == "min_variance" else form_of_holdings(weights)


Holdings = Annotated[
    Annotated[list[float], Tag("list")]
    | Annotated[dict[str, float], Tag("object")]
    | Annotated[DatedWeights, Tag("table")]
    | Annotated[Literal["min_variance"], Tag("name")],
    Discriminator(
        _form_of_holdings,
        custom_error_type="weights",
        custom_error_message=(
            "Give a list of weights, an object of them by asset, a dated table of them, or 'min_variance'"
        ),
    ),
]


class BacktestRequest(Body):
    """A backtest to run: its dataset, specs, portfolios and schedule of refits."""

    model_config = example(REQUEST)

    dataset: Name
    assets: list[str] | None = Field(None, description="By default, all of the dataset's.")
    specs: SkipValidation[dict[str, str | Spec] | list[str] | None] = Field(
        None, description="Label to spec, or a list of presets. By default `auto`, labelled `default`."
    )
    portfolios: dict[str, Holdings] | None = Field(
        None, description="Label to weights, a dated table of them, or `min_variance`. By default, `equal`."
    )
    window: RowCount = Field(description="The rows of each fit. If `expanding`, of the first.")
    expanding: bool = False
    refit_every: RowCount | None = Field(None, description="Rows between fits. By default, there is one fit.")
    start: RowLabel | None = Field(
        None, description="The first row to forecast. By default, the first after the window."
    )
    end: RowLabel | None = Field(None, description="The last row to forecast.")
    levels: list[float] | None = Field(None, description="By default, 0.95, 0.975 and 0.99.")
    horizon: Horizon = Field(1, description="Rows in each period that is forecast. Periods do not overlap.")
    paths: int = Field(DEFAULT_PATHS, ge=100, le=10**6, description="How many to simulate, beyond one row.")
    seed: Seed = 0


class BacktestBrief(Answer):
    """A backtest's status and verdict, without its statistics."""

    id: str = Field(description="Also the id of its job.")
    dataset: str
    status: Status
    progress: float = Field(ge=0, le=1)
    error: ProblemDocument | None
    verdict: str | None = Field(description="What it found, in plain words, once it has succeeded.")
    created_at: datetime
    finished_at: datetime | None


class Backtest(BacktestBrief):
    """A backtest, with its request and its statistics."""

    model_config = example({**BRIEF, "request": REQUEST, "summary": SUMMARY})

    request: dict[str, Any] = Field(description="What was asked for, with the assets and specs spelled out.")
    summary: BacktestSummary | None = Field(description="The statistics, once it has succeeded.")


class BacktestPage(Page[BacktestBrief]):
    """A page of backtests."""

    model_config = example({"items": [BRIEF], "next_cursor": None})


class SeriesQuery(BaseModel):
    """Which of a backtest's series to send, and in which format."""

    spec: str | None = Field(None, description="A spec's label. Needed if there are several.")
    portfolio: str | None = Field(None, description="A portfolio's label. Needed if there are several.")
    format: Literal["json", "csv"] | None = Field(None, description="By default, as `Accept` says.")


class SeriesRow(Answer):
    """One row's forecast of a portfolio, and the return that followed."""

    model_config = ConfigDict(serialize_by_alias=True)

    date: RowLabel
    return_: float = Field(alias="return", description="The portfolio's. All else was forecast before it.")
    mean: float
    volatility: float
    pit: float = Field(description="0.5 in a row in which the portfolio is flat, and all else is 0.")
    log_density: float
    var: list[float] = Field(description="One a level.")
    es: list[float]


class Series(Answer):
    """One portfolio's forecasts under one spec, row by row."""

    model_config = example(SERIES)

    backtest: str
    spec: str
    portfolio: str
    levels: list[float]
    rows: list[SeriesRow] = Field(description="Oldest first.")


class PeriodRow(Answer):
    """One period's forecast of a portfolio, and the sum of the returns that followed."""

    model_config = ConfigDict(serialize_by_alias=True)

    date: RowLabel = Field(description="Of the period's first row.")
    return_: float = Field(alias="return")
    mean: float
    volatility: float
    pit: float = Field(description="The return's rank among the simulated paths.")
    var: list[float] = Field(description="One a level.")
    es: list[float]


class PeriodSeries(Answer):
    """One portfolio's forecasts under one spec, in a backtest with a `horizon`."""

    model_config = example(PERIOD_SERIES)

    backtest: str
    spec: str
    portfolio: str
    levels: list[float]
    horizon: int
    rows: list[PeriodRow] = Field(description="Oldest first.")
