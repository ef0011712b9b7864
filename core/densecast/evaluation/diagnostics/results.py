"""The records that the diagnostics return. Each is ready for JSON, with None for an undefined number."""

from dataclasses import dataclass

from densecast.evaluation.verdicts import Verdict

Pair = tuple[str, str]


@dataclass(frozen=True)
class PairHistory:
    """One pair's correlation over time.

    `rolling_correlation` is that of e over the rows up to and including each, once there are enough.
    """

    assets: Pair
    correlation: list[float]
    rolling_correlation: list[float | None]


@dataclass(frozen=True)
class History:
    """The volatilities and correlations over time.

    Each row's figures are the forecast made before it. The first `in_sample` rows were fitted on.
    """

    dates: list[str] | None
    in_sample: int
    volatility: dict[str, list[float]]
    pairs: list[PairHistory]
    largest_eigenvalue: list[float]
    rolling_window: int
    notes: list[str]


@dataclass(frozen=True)
class Moments:
    """A series' sample moments.

    A normal law has a kurtosis of 3. A series that does not vary has no skewness or kurtosis.
    """

    mean: float
    variance: float
    skewness: float | None
    kurtosis: float | None


@dataclass(frozen=True)
class QuantilePlot:
    """The points of a quantile-quantile (QQ) plot.

    Quantiles at each probability. `raw` and `devolatilized` are rescaled to mean 0 and variance 1.
    """

    probabilities: list[float]
    normal: list[float]
    fitted: list[float]
    raw: list[float]
    standardised: list[float]
    devolatilized: list[float]


@dataclass(frozen=True)
class Histogram:
    """A histogram of the standardised residuals e.

    Densities of e, averaged over each bin. `outside` counts the rows beyond the first or the last edge.
    """

    edges: list[float]
    observed: list[float]
    fitted: list[float]
    normal: list[float]
    outside: int


@dataclass(frozen=True)
class AssetDiagnostics:
    """One asset's sample moments, specification tests and plots."""

    asset: str
    raw: Moments
    standardised: Moments
    devolatilized: Moments
    tests: list[Verdict]
    conditional_moments: list[Verdict]
    quantiles: QuantilePlot
    histogram: Histogram
    left_tail: Histogram


@dataclass(frozen=True)
class BekkDistance:
    """How far a pair's correlation lies from scalar BEKK's. `movement` is its mean gap from its own mean."""

    mean_gap: float
    largest_gap: float
    movement: float
    verdict: str


@dataclass(frozen=True)
class PairDiagnostics:
    """One pair's conditional moment tests, and its distance from scalar BEKK."""

    assets: Pair
    conditional_moments: list[Verdict]
    bekk_distance: BekkDistance | None


@dataclass(frozen=True)
class Diagnostics:
    """A model's specification tests, by asset and by pair.

    `findings` sums up the tests in a few sentences, allowing for how many there are.
    """

    rows: int
    findings: list[str]
    constant_correlation: Verdict
    assets: list[AssetDiagnostics]
    pairs: list[PairDiagnostics]
    notes: list[str]


@dataclass(frozen=True)
class ImpactCurve:
    """A news impact curve: the volatility forecast that would follow each of these returns."""

    asset: str
    returns: list[float]
    volatility: list[float]


@dataclass(frozen=True)
class ImpactSurface:
    """A pair's news impact surface.

    Entry [i][j] follows shock i to the first asset and j to the second, which hedges the first.
    """

    assets: Pair
    correlation: list[list[float]]
    hedge_ratio: list[list[float]]


@dataclass(frozen=True)
class NewsImpact:
    """News impact curves and surfaces. `shocks` are in standard deviations of the latest forecast."""

    shocks: list[float]
    curves: list[ImpactCurve]
    surfaces: list[ImpactSurface]
    notes: list[str]


@dataclass(frozen=True)
class Effectiveness:
    """Hedging effectiveness.

    The moments of spot - ratio * futures. A reduction is 1 - its variance over the other's.
    """

    rows: int
    hedged: Moments
    naive: Moments
    unhedged: Moments
    reduction_against_unhedged: float | None
    reduction_against_naive: float | None
    test_against_naive: Verdict


@dataclass(frozen=True)
class Hedge:
    """A minimum-variance hedge.

    `ratio` is for the next row. Each row of `path` has the ratio that was known before it.
    """

    spot: str
    futures: str
    ratio: float
    dates: list[str] | None
    path: list[float]
    in_sample: Effectiveness
    out_of_sample: Effectiveness | None
    tests: list[Verdict]
    notes: list[str]
