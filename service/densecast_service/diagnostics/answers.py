"""The core's diagnostics, with what every answer says about its fit."""

from collections.abc import Sequence
from typing import Any

from densecast.evaluation import diagnostics
from densecast_service.forecasts.answers.sources import FilteredSource

Names = Sequence[str] | None
Pairs = Sequence[Sequence[str]] | None


def describe_history(
    source: FilteredSource, assets: Names, pairs: Pairs, last: int | None, rolling_window: int
) -> dict[str, Any]:
    found = diagnostics.history(
        source.filtered,
        source.keyed.dates,
        assets=assets,
        pairs=pairs,
        last=last,
        rolling_window=rolling_window,
    )
    return _answer(source, found) | _dates(source, len(found.largest_eigenvalue))


def describe_diagnostics(source: FilteredSource, assets: Names, pairs: Pairs) -> dict[str, Any]:
    return _answer(
        source, diagnostics.diagnose(source.filtered, source.keyed.dates, assets=assets, pairs=pairs)
    )


def describe_news_impact(source: FilteredSource, assets: Names, pairs: Pairs) -> dict[str, Any]:
    return _answer(source, diagnostics.news_impact(source.filtered, assets=assets, pairs=pairs))


def describe_hedge(source: FilteredSource, spot: str, futures: str) -> dict[str, Any]:
    found = diagnostics.hedge(source.filtered, spot, futures, source.keyed.dates, source.returns)
    return _answer(source, found) | _dates(source, len(found.path))


def _answer(source: FilteredSource, found: object) -> dict[str, Any]:
    return {**source.provenance.document, "unit": source.common_unit, **vars(found)}


def _dates(source: FilteredSource, count: int) -> dict[str, Any]:
    """The latest rows as the other routes name them: by number, where there are no dates."""
    keys = source.keyed.keys
    return {"dates": source.keyed.layout.labels(keys[len(keys) - count :])}
