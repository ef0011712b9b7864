"""Diagnostics, as callers ask for them and see them. The inner shapes are the core's."""

from typing import Annotated

from pydantic import Field

from densecast.evaluation.diagnostics import results
from densecast.evaluation.verdicts import Verdict
from densecast.tables import Unit
from densecast_service.diagnostics import examples
from densecast_service.forecasts.requests import ReadQuery
from densecast_service.models.schemas import RowCount, WithProvenance
from densecast_service.platform.http.schemas import RowLabel, example
from densecast_service.platform.options import parse_assets, parse_pairs

_Dates = Annotated[list[RowLabel], Field(description="Oldest first.")]


class SelectionQuery(ReadQuery):
    """The assets and pairs that a diagnostic covers."""

    assets: str | None = Field(None, description="As in `USD,JPY`. By default, the first ten.")
    pairs: str | None = Field(None, description="As in `USD:JPY,USD:GBP`. By default, the first few.")

    def selection(self) -> tuple[list[str] | None, list[list[str]] | None]:
        return parse_assets(self.assets), parse_pairs(self.pairs)


class HistoryQuery(SelectionQuery):
    """The query of `/history`."""

    last: RowCount | None = Field(None, description="Keep only this many of the latest rows.")
    rolling_window: RowCount = Field(60, description="The rows in each `rolling_correlation`.")


class HedgeQuery(ReadQuery):
    """The query of `/hedge`."""

    spot: str | None = Field(None, description="The asset that is held. Required.")
    futures: str | None = Field(None, description="The asset that is sold against it. Required.")


class _DiagnosticAnswer(WithProvenance):
    """The fields that every diagnostic answer starts with."""

    unit: Unit | None = Field(description="The unit of the returns, where it is known.")
    notes: list[str]


class History(_DiagnosticAnswer):
    """Paths of volatility and correlation. Each row's figures are the forecast made before it."""

    model_config = example(examples.HISTORY)

    dates: _Dates
    in_sample: int = Field(description="How many of these rows, from the first, were fitted on.")
    volatility: dict[str, list[float]] = Field(description="By asset.")
    pairs: list[results.PairHistory]
    largest_eigenvalue: list[float] = Field(description="Of the whole correlation matrix.")
    rolling_window: int


class Diagnostics(_DiagnosticAnswer):
    """Specification tests of a model, by asset and by pair."""

    model_config = example(examples.DIAGNOSTICS)

    rows: int
    findings: list[str] = Field(description="What the tests come to, allowing for how many there are.")
    constant_correlation: Verdict
    assets: list[results.AssetDiagnostics]
    pairs: list[results.PairDiagnostics]


class NewsImpact(_DiagnosticAnswer):
    """News impact curves and surfaces: how a shock would move the next forecast."""

    model_config = example(examples.NEWS_IMPACT)

    shocks: list[float] = Field(description="In standard deviations of the latest forecast.")
    curves: list[results.ImpactCurve]
    surfaces: list[results.ImpactSurface]


class Hedge(_DiagnosticAnswer):
    """A minimum-variance hedge ratio, with its path and its effectiveness."""

    model_config = example(examples.HEDGE)

    spot: str
    futures: str
    ratio: float = Field(
        description="The futures to sell for each unit of spot, over the next row. Each is counted in "
        "money, or in units of the asset if its returns are differences."
    )
    dates: _Dates
    path: list[float] = Field(description="The ratio that was known before each row.")
    in_sample: results.Effectiveness
    out_of_sample: results.Effectiveness | None = Field(description="Over the rows after the fit's window.")
    tests: list[Verdict] = Field(description="Of unit roots and cointegration.")
