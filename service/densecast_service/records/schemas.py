"""Records and evaluations, as callers send and see them."""

from typing import Annotated

from pydantic import ConfigDict, Discriminator, Field, Tag
from pydantic.config import JsonDict

from densecast.evaluation.backtests.summary import Label
from densecast.evaluation.statistics.breaches import Zone
from densecast.evaluation.statistics.levels import LevelResult, PitTests
from densecast.evaluation.verdicts import Verdict
from densecast_service.datasets.upload import FileOptions
from densecast_service.platform.http.holdings import DatedWeights, form_of_holdings
from densecast_service.platform.http.schemas import Answer, Body, RowLabel, example

_LEVEL: JsonDict = {
    "level": 0.99,
    "breaches": 1,
    "due": 5.0,
    "zone": "green",
    "verdict": "1 breach, against 5.0 due. No sign that the breaches are wrong in number or come in runs.",
    "tests": [
        {
            "name": "christoffersen",
            "statistic": 4.82,
            "p_value": 0.09,
            "outcome": "passed",
            "verdict": "No sign that the breaches are wrong in number or come in runs.",
        }
    ],
}


class RecordRequest(Body):
    """The portfolio whose record is wanted."""

    model_config = example({"weights": {"USD": 0.6, "GBP": 0.4}, "levels": [0.99]})

    weights: Annotated[
        Annotated[list[float], Tag("list")]
        | Annotated[dict[str, float], Tag("object")]
        | Annotated[DatedWeights, Tag("table")],
        Discriminator(
            form_of_holdings,
            custom_error_type="weights",
            custom_error_message="Give a list of weights, an object of them by asset, or a dated table",
        ),
    ] = Field(description="A list goes by the serving fit's `assets`.")
    levels: list[float] | None = Field(None, description="By default, 0.95, 0.975 and 0.99.")
    start: RowLabel | None = Field(None, description="Leave out the rows before this one.")
    end: RowLabel | None = Field(None, description="Leave out the rows after this one.")


class ServedRow(Answer):
    """One row's return, and the forecast that was being served when it came."""

    model_config = ConfigDict(serialize_by_alias=True)

    date: RowLabel
    fit: int = Field(description="With `as_of`, it makes `/risk` give that answer again.")
    as_of: RowLabel
    return_: float = Field(alias="return", description="The portfolio's, after any corrections.")
    var: list[float] = Field(description="One a level.")
    es: list[float]
    pit: float


class ServedRecord(Answer):
    """What a model served for one portfolio, row by row, and a backtest's tests of it."""

    model_config = example(
        {
            "model": "fx",
            "verdict": "The VaR that was served passes Christoffersen's test.",
            "notes": [],
            "unit": "decimal",
            "levels": [_LEVEL],
            "pit": {"tests": [], "discrepancy": [0.0]},
            "rows": [
                {
                    "date": "2026-01-05",
                    "fit": 2,
                    "as_of": "2026-01-02",
                    "return": -0.0012,
                    "var": [0.0074],
                    "es": [0.0095],
                    "pit": 0.31,
                }
            ],
        }
    )

    model: str
    verdict: str
    notes: list[str]
    unit: str | None
    levels: list[LevelResult] = Field(description="The tests of VaR and ES at each level.")
    pit: PitTests
    rows: list[ServedRow] = Field(description="Oldest first.")


class EvaluationQuery(FileOptions):
    """The level of a table's VaR, and how to read the table."""

    level: float | None = Field(None, description="Of the VaR, as in 0.99. A table needs it.")


class EvaluationRequest(Body):
    """A caller's own profit and loss, each row with the VaR and ES that were stated before it."""

    model_config = example({"pnl": [1200, -8400], "var": [7400, 7300], "level": 0.99})

    pnl: list[float] = Field(description="A loss is negative.")
    var: list[float] = Field(description="A loss, and so positive, in the unit of `pnl`.")
    level: float | None = Field(None, description="Needed here or in the query.")
    es: list[float] | None = None
    dates: list[str] | None = Field(None, description="Without them, the rows must be oldest first.")


class Evaluation(Answer):
    """A backtest's tests of a caller's own VaR and ES."""

    model_config = example(
        {
            **_LEVEL,
            "notes": [],
            "rows": 500,
            "first_date": "2024-01-17",
            "last_date": "2026-01-02",
            "pinball": 96.4,
            "breach_dates": ["2025-04-03"],
        }
    )

    verdict: str
    notes: list[str]
    level: float
    rows: int = Field(description="Those tested. One in which `pnl` and `var` are both 0 is left out.")
    first_date: Label
    last_date: Label
    breaches: int
    due: float
    zone: Zone = Field(description="Basel's, over the latest 250 rows.")
    pinball: float = Field(description="The mean quantile loss. Lower is better.")
    breach_dates: list[Label]
    tests: list[Verdict]
