"""PITs and log scores of new rows, each under the forecast made before it."""

from typing import Any

import numpy as np

from densecast.arrays import Array, Indices
from densecast.errors import InputError
from densecast.forecasting import FilterState
from densecast_service.ledger.rows import Layout


def score_rows(
    state: FilterState,
    layout: Layout,
    keys: Indices,
    returns: Array,
    window_key: int,
    weights: Array | None = None,
) -> tuple[FilterState, list[dict[str, Any]]]:
    """The filter after these rows, and one PIT row for each."""
    if not len(keys):
        return state, []
    try:
        state, scores = state.score(returns, weights, keys)
    except InputError:
        _name_refused_row(state, layout, keys, returns)
        raise
    numbers = {"marginal": scores.marginal, "conditional": scores.conditional, "log_score": scores.log_score}
    absent = np.isnan(returns)
    missing: dict[str, Any] = {"marginal": absent, "conditional": absent, "log_score": False}
    if scores.portfolio is not None:
        numbers["portfolio"], missing["portfolio"] = scores.portfolio, (absent | (weights == 0.0)).all(axis=1)
    finite = np.column_stack([np.isfinite(numbers[name]) | missing[name] for name in numbers]).all(axis=1)
    if not finite.all():
        raise too_extreme(layout, keys[finite.argmin()])
    columns: dict[str, Any] = {
        "date": layout.labels(keys),
        "out_of_sample": (keys > window_key).tolist(),
        **{name: _with_nulls(column) for name, column in numbers.items()},
    }
    return state, [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _with_nulls(values: Array) -> Any:
    absent = np.isnan(values)
    return (np.where(absent, np.array(None), values) if absent.any() else values).tolist()


def _name_refused_row(state: FilterState, layout: Layout, keys: Indices, returns: Array) -> None:
    for key, row in zip(keys, returns, strict=True):
        try:
            state, _ = state.score(row[None], keys=np.array([key]))
        except InputError:
            raise too_extreme(layout, key) from None


def too_extreme(layout: Layout, key: int) -> InputError:
    return InputError(
        "not-finite", f"The row {layout.label(key)} is too extreme to give finite numbers. Check its values."
    )
