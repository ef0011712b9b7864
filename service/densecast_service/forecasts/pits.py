"""Where each row fell in the forecast made before it."""

from typing import Any

from densecast.forecasting import Filter, weight_vector
from densecast_service.forecasts.answers import finite
from densecast_service.forecasts.portfolios import Weights, describe_record
from densecast_service.forecasts.schemas import PitQuery
from densecast_service.forecasts.sources import TrackedSource, Trail
from densecast_service.models.scores import score_rows


def describe_pits(source: TrackedSource, query: PitQuery, weights: Weights | None) -> dict[str, Any]:
    source = source if weights is None else source.holding([weights])
    trail, track = source.trail, source.track
    vector = None if weights is None else weight_vector(weights, track.model.assets)
    span, returns = _span(trail, query), track.returns
    state = Filter.start(track.model).advance(returns[: span.start])
    window_key = trail.keys[track.window - 1]
    _, rows = score_rows(state, trail.layout, trail.keys[span], returns[span], window_key, vector)
    if weights is None:
        return {**source.about(), "rows": rows}
    answer = source.about() | source.calibration()
    if track.calibrated:
        pits = (
            finite(track.portfolio_path(weights, [], span.start).pit[: len(rows)], "weights") if rows else []
        )
        for row, pit in zip(rows, pits, strict=True):
            row["portfolio"], own = pit, row["portfolio"]
            row["uncalibrated"] = {"portfolio": own}
        answer["record"] = describe_record(source, weights)
    return {**answer, "rows": rows}


def _span(trail: Trail, query: PitQuery) -> slice:
    keys, layout = trail.keys, trail.layout
    first = 0 if query.start is None else int(keys.searchsorted(layout.key(query.start, "start")))
    end = (
        len(keys) if query.end is None else int(keys.searchsorted(layout.key(query.end, "end"), side="right"))
    )
    return slice(first if query.last is None else max(first, end - query.last), end)
