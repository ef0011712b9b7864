"""The queries and bodies of the read routes. `responses` describes their answers."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, Discriminator, Field, Tag, model_validator

from densecast.forecasting import DEFAULT_PATHS
from densecast.forecasting.multistep.simulation import MOST_HORIZON
from densecast_service.datasets.upload import TableOptions
from densecast_service.forecasts.answers.formats import Matrix
from densecast_service.forecasts.answers.portfolios import DEFAULT_LEVELS, RiskOptions
from densecast_service.forecasts.answers.scenarios import ScenarioOptions
from densecast_service.platform.http.schemas import Body, example

_MOST_POINTS = 100_000
_MOST_PORTFOLIOS, _MOST_TRADES = 10_000, 1000


def _check_next_row(horizon: int) -> int:
    if horizon != 1:
        raise ValueError("This route covers only the next row. Use 1; /risk and /scenarios look further")
    return horizon


def _form_of_weights(weights: Any) -> str | None:
    return "list" if isinstance(weights, list) else "object" if isinstance(weights, dict) else None


Horizon = Annotated[int, Field(ge=1, le=MOST_HORIZON, description="Rows ahead.")]
NextRow = Annotated[int, AfterValidator(_check_next_row), Field(description="Rows ahead. It must be 1.")]
Money = Annotated[float, Field(gt=0, allow_inf_nan=False, description="What a weight of 1 is worth.")]
Strict = Annotated[
    bool,
    Field(description="Answer 409 in place of a number from stale or suspect rows, or an unconverged fit."),
]
Matrices = Annotated[
    bool, Field(description="False leaves out `correlation` and `covariance`, which grow as assets squared.")
]
Seed = Annotated[int, Field(ge=0, le=2**63 - 1, description="The same seed gives the same draws.")]
Weights = Annotated[
    Annotated[list[float], Tag("list")] | Annotated[dict[str, float], Tag("object")],
    Discriminator(
        _form_of_weights,
        custom_error_type="weights",
        custom_error_message="Give a list with one number an asset, or an object of numbers by asset",
    ),
    Field(description="A list in the order of `assets`, or an object by name. They need not sum to 1."),
]


class ReadQuery(BaseModel):
    """The query of every read of a model: which fit and row to answer from, and how strictly."""

    fit: int | None = Field(None, ge=1, lt=2**31, description="Answer from this fit, not the serving one.")
    as_of: str | None = Field(None, description="Answer as when the row of this date was the last.")
    strict: Strict = False


class ForecastQuery(ReadQuery):
    """The query of `/forecast`."""

    horizon: Horizon = 1
    matrix: Matrix | None = Field(None, description="Which to send as Arrow or `.npy`: else the covariance.")
    assets: str | None = Field(None, description="Only these, in this order: `USD,JPY`, or a JSON list.")
    matrices: Matrices = True


class PitQuery(ReadQuery):
    """The query of `/pit`."""

    start: str | None = Field(None, description="Leave out the rows before this date.")
    end: str | None = Field(None, description="Leave out the rows after this date.")
    last: int | None = Field(None, ge=1, description="Keep only this many of the latest rows.")


class OneCallQuery(TableOptions):
    """The query of the one-call route: how to read the table, what to fit, and which portfolio to measure."""

    spec: str | None = Field(None, description="A preset's name, or a spec as JSON. By default, `auto`.")
    assets: str | None = Field(None, description="The columns to use, as in `USD,JPY`. By default, all.")
    weights: str | None = Field(None, description="`0.6,0.4` or `USD=1,JPY=-1`. By default, equal.")
    levels: list[str] = Field([], description="As in `0.95,0.99`. By default, 0.95, 0.975 and 0.99.")
    horizon: Horizon = 1
    value: Money | None = None
    positions: str | None = Field(None, description="Money by asset, in place of `weights` and `value`.")
    strict: Strict = False
    matrices: Matrices = True


class Supposing(Body):
    """What a question supposes about the market. Nothing of it is stored."""

    given: dict[str, float] | None = Field(
        None, min_length=1, description="Asset to its next return, on which the answer is conditioned."
    )
    provisional: dict[str, float] | None = Field(
        None,
        min_length=1,
        description="Asset to a live price, or a return in a dataset of returns. They count as one more row.",
    )


class ForecastRequest(Supposing):
    """What a forecast supposes."""

    model_config = example({"given": {"USD": -0.01}})


class RiskRequest(Supposing):
    """One portfolio or many, and how to measure their VaR and ES."""

    model_config = example({"weights": {"USD": 0.6, "GBP": 0.4}, "levels": [0.99], "value": 1000000})

    weights: Weights | None = None
    positions: Weights | None = Field(None, description="Money by asset, in place of `weights` and `value`.")
    portfolios: dict[str, Weights] | None = Field(
        None,
        min_length=1,
        max_length=_MOST_PORTFOLIOS,
        description="Label to weights, in place of `weights`. A flat one has a risk of 0.",
    )
    levels: list[float] = Field(list(DEFAULT_LEVELS), description="0.99 is the worst 1% of returns.")
    horizon: Horizon = 1
    value: Money | None = None
    paths: int = Field(DEFAULT_PATHS, ge=100, le=10**6, description="How many to simulate, beyond one row.")
    seed: Seed = 0
    marginal: bool = Field(False, description="Add each level's derivatives in every asset's weight.")
    trades: dict[str, Weights] | None = Field(
        None,
        min_length=1,
        max_length=_MOST_TRADES,
        description="Label to changes of the weights or positions.",
    )

    @property
    def options(self) -> RiskOptions:
        simulation = self.horizon, self.paths, self.seed
        return RiskOptions(self.levels, self.value, *simulation, self.marginal, self.trades)

    @property
    def books(self) -> list[Any]:
        """All the weights that the answer is about."""
        held = self.portfolios.values() if self.portfolios else [self.weights or self.positions or []]
        return [*held, *(self.trades or {}).values()]

    @model_validator(mode="after")
    def _check_choice(self) -> Self:
        if [self.weights, self.portfolios, self.positions].count(None) != 2:
            raise ValueError("Give either weights or portfolios, or else positions")
        if self.positions is not None and self.value is not None:
            raise ValueError("positions are in money already. Leave value out")
        if self.trades is not None and self.portfolios is not None:
            raise ValueError("trades change one book. Give weights or positions, and not portfolios")
        return self


class DensityRequest(Supposing):
    """A portfolio, and where to evaluate its density, distribution function and quantiles."""

    model_config = example({"weights": [0.6, 0.4], "points": [-0.01, 0], "probabilities": [0.01, 0.5]})

    weights: Weights
    points: list[float] = Field([], max_length=_MOST_POINTS, description="Returns of the portfolio.")
    probabilities: list[Annotated[float, Field(gt=0, lt=1)]] = Field([], max_length=_MOST_POINTS)
    horizon: NextRow = 1


class JointRequest(Body):
    """The points at which to evaluate the joint density."""

    model_config = example({"points": [[0.0, 0.0], [-0.01, -0.008]]})

    points: list[list[float]] = Field(
        min_length=1, max_length=_MOST_POINTS, description="Each holds one return an asset."
    )
    horizon: NextRow = 1


class ScenariosRequest(Supposing):
    """How many paths of returns to simulate, and how far."""

    model_config = example({"count": 2, "horizon": 1, "seed": 7})

    count: int = Field(ge=1, le=10**7, description="How many paths to draw.")
    horizon: Horizon = 1
    seed: Seed = 0
    assets: list[str] | None = Field(None, min_length=1, description="Only these, in this order.")
    calibrate: bool | None = Field(
        None, description="Give each asset, or the portfolio of `weights`, the law that `/risk` serves."
    )
    weights: Weights | None = Field(None, description="The portfolio to calibrate, among all the assets.")

    @property
    def options(self) -> ScenarioOptions:
        return ScenarioOptions(self.count, self.horizon, self.seed, self.assets, self.calibrate, self.weights)


class PitRequest(Body):
    """The portfolio whose PITs are wanted."""

    model_config = example({"weights": [0.6, 0.4]})

    weights: Weights
