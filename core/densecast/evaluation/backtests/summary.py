"""The records of a backtest's summary. `dataclasses.asdict` makes them ready for JSON."""

from dataclasses import dataclass
from typing import Any, Literal

from densecast.evaluation.statistics.levels import LevelResult, PitTests
from densecast.evaluation.verdicts import Verdict

Label = str | int  # a row's date or, in a table with no dates, its number counted from 1


@dataclass(frozen=True)
class Refit:
    """One estimation, on the `observations` rows up to `as_of`. If it failed, `error` says why."""

    as_of: Label
    observations: int
    status: Literal["converged", "unconverged", "failed"]
    log_likelihood: float | None = None
    aic: float | None = None
    bic: float | None = None
    error: str | None = None


@dataclass(frozen=True)
class RefitWarning:
    """How many refits gave a warning, and the words of the latest."""

    code: str
    refits: int
    message: str


@dataclass(frozen=True)
class Refits:
    """Totals and means over one spec's refits.

    `count` includes the first fit. The means cover the windows on which every spec was fitted.
    """

    count: int
    failed: int
    unconverged: int
    mean_aic: float
    mean_bic: float
    warnings: tuple[RefitWarning, ...]
    path: tuple[Refit, ...]


@dataclass(frozen=True)
class AssetResult:
    """The tests of one asset's PITs. `conditional` is the asset given those before it."""

    asset: str
    marginal: PitTests
    conditional: PitTests


@dataclass(frozen=True)
class PortfolioResult:
    """The tests of one portfolio under one spec: of its PITs, and of VaR and ES at each level."""

    portfolio: str
    pit: PitTests
    levels: tuple[LevelResult, ...]


@dataclass(frozen=True)
class CovarianceResult:
    """The scores of one spec's covariance forecasts, one row ahead.

    The ratio and the bias are 1 for a correct forecast, and above 1 where it is too calm. The other two are
    losses.
    """

    qlike: float
    mahalanobis_ratio: float
    min_variance_volatility: float
    min_variance_bias: float


@dataclass(frozen=True)
class Holding:
    """What a portfolio held. `weights` has none of 0. Of a dated table, they are the last in force."""

    portfolio: str
    kind: Literal["fixed", "dated", "min_variance"]
    weights: dict[str, float] | None


@dataclass(frozen=True)
class SpecResult:
    """One spec's results. `rank` is by the joint log score; specs that tie share it."""

    label: str
    spec: dict[str, Any]
    rank: int
    log_score: float
    verdict: str
    refits: Refits
    portfolios: tuple[PortfolioResult, ...]
    assets: tuple[AssetResult, ...]
    covariance: CovarianceResult | None = None


@dataclass(frozen=True)
class Difference:
    """The mean score of `spec` less that of `against`, and the Amisano-Giacomini test of it."""

    spec: str
    against: str
    mean: float
    test: Verdict


@dataclass(frozen=True)
class Scoreboard:
    """One score's mean for each spec. `ranking` is best first, and None for a score that is not proper.

    A score of no one asset or portfolio has the model confidence set, given 60 rows: `confidence_set` names
    the specs that cannot be told from the best at 5%, and `confidence_p_values` has each spec's p-value.
    """

    score: str
    asset: str | None
    portfolio: str | None
    level: float | None
    higher_is_better: bool
    means: dict[str, float]
    ranking: tuple[str, ...] | None
    differences: tuple[Difference, ...]
    confidence_set: tuple[str, ...] | None = None
    confidence_p_values: dict[str, float] | None = None


@dataclass(frozen=True)
class Nesting:
    """The likelihood ratio test of `spec` against a spec that it contains, on the window up to `as_of`."""

    spec: str
    restricted: str
    as_of: Label
    extra_parameters: int
    test: Verdict


@dataclass(frozen=True)
class BacktestSummary:
    """A backtest's tests, scores and verdict.

    `rows` counts the forecasts. `specs` keeps the caller's order, and the rankings are best first: `ranking`
    by the joint log score, and `portfolio_ranking` by the portfolios that were asked about.
    """

    verdict: str
    ranking: tuple[str, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    assets: tuple[str, ...]
    portfolios: tuple[str, ...]
    levels: tuple[float, ...]
    window: int
    expanding: bool
    refit_every: int | None
    rows: int
    first_date: Label
    last_date: Label
    specs: tuple[SpecResult, ...]
    scores: tuple[Scoreboard, ...]
    likelihood_ratios: tuple[Nesting, ...]
    discrepancy_points: tuple[float, ...]
    # A summary that an earlier release stored has none of these.
    portfolio_ranking: tuple[str, ...] = ()
    dataset: str | None = None
    holdings: tuple[Holding, ...] = ()
    horizon: int = 1
    paths: int | None = None
    seed: int | None = None
