"""The core's diagnostics, with what every answer says about its fit."""

from collections.abc import Sequence
from typing import Any

from densecast.evaluation import diagnostics
from densecast_service.forecasts.sources import TrackedSource

Names = Sequence[str] | None
Pairs = Sequence[Sequence[str]] | None


def describe_history(
    source: TrackedSource, assets: Names, pairs: Pairs, last: int | None, rolling_window: int
) -> dict[str, Any]:
    found = diagnostics.history(
        source.track, source.trail.dates, assets=assets, pairs=pairs, last=last, rolling_window=rolling_window
    )
    return _answer(source, found) | _dates(source, len(found.largest_eigenvalue))


def describe_diagnostics(source: TrackedSource, assets: Names, pairs: Pairs) -> dict[str, Any]:
    return _answer(source, diagnostics.diagnose(source.track, source.trail.dates, assets=assets, pairs=pairs))


def describe_news_impact(source: TrackedSource, assets: Names, pairs: Pairs) -> dict[str, Any]:
    return _answer(source, diagnostics.news_impact(source.track, assets=assets, pairs=pairs))


def describe_hedge(source: TrackedSource, spot: str, futures: str) -> dict[str, Any]:
    found = diagnostics.hedge(source.track, spot, futures, source.trail.dates)
    return _answer(source, found) | _dates(source, len(found.path))


def _answer(source: TrackedSource, found: object) -> dict[str, Any]:
    return {**source.provenance, "unit": source.unit, **vars(found)}


def _dates(source: TrackedSource, count: int) -> dict[str, Any]:
    """The latest rows as the other routes name them: by number, where there are no dates."""
    keys = source.trail.keys
    return {"dates": source.trail.layout.labels(keys[len(keys) - count :])}
