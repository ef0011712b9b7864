"""The answer of `/pit`: each row's probability integral transforms under the forecast made before it."""

from typing import Any

from densecast.forecasting import weight_vector
from densecast_service.forecasts.answers.assets import finite
from densecast_service.forecasts.answers.portfolios import Weights, describe_record
from densecast_service.forecasts.answers.sources import FilteredSource, KeyedModel
from densecast_service.forecasts.requests import PitQuery
from densecast_service.models.scores import score_rows


def describe_pits(source: FilteredSource, query: PitQuery, weights: Weights | None) -> dict[str, Any]:
    source = source if weights is None else source.holding([weights])
    keyed, filtered = source.keyed, source.filtered
    vector = None if weights is None else weight_vector(weights, filtered.model.assets)
    span, returns = _span(keyed, query), filtered.returns
    state = keyed.state_before(span.start)
    window_key = keyed.keys[filtered.window - 1]
    _, rows = score_rows(state, keyed.layout, keyed.keys[span], returns[span], window_key, vector)
    if weights is None:
        return {**source.about(), "rows": rows}
    answer = source.about() | source.calibration()
    if filtered.calibrated:
        pits = (
            finite(filtered.portfolio_path(weights, [], span.start).pit[: len(rows)], "weights")
            if rows
            else []
        )
        for row, pit in zip(rows, pits, strict=True):
            if (own := row["portfolio"]) is not None:
                row["portfolio"], row["uncalibrated"] = pit, {"portfolio": own}
        answer["record"] = describe_record(source, weights)
    return {**answer, "rows": rows}


def _span(keyed: KeyedModel, query: PitQuery) -> slice:
    keys, layout = keyed.keys, keyed.layout
    first = 0 if query.start is None else int(keys.searchsorted(layout.key(query.start, "start")))
    end = (
        len(keys) if query.end is None else int(keys.searchsorted(layout.key(query.end, "end"), side="right"))
    )
    return slice(first if query.last is None else max(first, end - query.last), end)
