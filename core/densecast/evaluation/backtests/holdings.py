"""A portfolio's weights through a backtest."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.evaluation.backtests.summary import Holding
from densecast.forecasting import weight_vector
from densecast.tables import Returns, Table, read_table
from densecast.tables.cells.dates import row_name
from densecast.wording import quoted

MIN_VARIANCE = "min_variance"


def is_min_variance(weights: Any) -> bool:
    return isinstance(weights, str) and weights == MIN_VARIANCE


def describe_holding(label: str, weights: Array | None, assets: Sequence[str]) -> Holding:
    if weights is None:
        return Holding(label, "min_variance", None)
    last = zip(assets, np.atleast_2d(weights)[-1].tolist(), strict=True)
    changes = weights.ndim == 2 and (weights != weights[-1]).any()
    return Holding(label, "dated" if changes else "fixed", {asset: held for asset, held in last if held})


def holdings(label: str, weights: Any, sample: Returns, rows: range) -> Array:
    """One vector or, from a dated table, one for each of `rows`: the latest dated on or before that row."""
    try:
        return weights_through(weights, sample, rows)
    except InputError as error:
        raise InputError(error.code, f"Portfolio {quoted(label)}: {error.message}") from None


def weights_through(weights: Any, sample: Returns, rows: range) -> Array:
    """`holdings`, for a portfolio with no label."""
    if isinstance(weights, Table):
        return _from_table(weights, sample, rows)
    if _is_table(weights):
        return _from_table(read_table(weights, kind="returns"), sample, rows)
    return weight_vector(weights, sample.assets, may_be_flat=True)


def _is_table(weights: Any) -> bool:
    if isinstance(weights, Mapping):
        return isinstance(weights.get("values"), list | tuple | np.ndarray)
    return hasattr(weights, "columns")


def _from_table(table: Table, sample: Returns, rows: range) -> Array:
    if table.dates is None or sample.dates is None:
        raise InputError(
            "invalid-weights",
            f"A table of weights is matched to the returns by date, and the "
            f"{'weights' if table.dates is None else 'returns'} have no dates. Add them, or give one set of "
            "weights.",
        )
    in_force = np.searchsorted(table.dates, sample.dates[rows.start : rows.stop], side="right") - 1
    if in_force[0] < 0:
        raise InputError(
            "invalid-weights",
            f"The weights begin {row_name(table.dates, 0)}, but the first forecast is for the return "
            f"{row_name(sample.dates, rows.start)}. Add earlier weights, or set start.",
        )
    used, places = np.unique(in_force, return_inverse=True)
    values, vectors = table.values / (100.0 if table.unit == "percent" else 1.0), []
    for row in used:
        try:
            named = dict(zip(table.assets, values[row], strict=True))
            vectors.append(weight_vector(named, sample.assets, may_be_flat=True))
        except InputError as error:
            raise InputError(
                error.code, f"In the row {row_name(table.dates, row)}: {error.message}"
            ) from None
    return np.array(vectors)[places]
