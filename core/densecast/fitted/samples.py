"""Whatever a user of the library passes as returns."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.forecasting.inputs import return_rows
from densecast.tables import Dates, Returns, Table, date_texts, read_table, to_returns
from densecast.tables.shapes import default_names


def as_sample(source: Any) -> Returns:
    if isinstance(source, Returns):
        return source
    # A clean array needs no reading, which would take longer than a small fit.
    is_matrix = type(source) is np.ndarray and source.dtype == np.float64 and source.ndim == 2
    if is_matrix and source.size and np.isfinite(source).all():
        names = tuple(default_names(source.shape[1]))
        return Returns(None, names, np.array(source, order="C"), np.arange(len(source)))
    table = _as_table(source)
    sample = to_returns(table)
    return replace(sample, notes=(*table.notes, *sample.notes))


def later_rows(source: Any, assets: Sequence[str], last: np.datetime64 | None) -> tuple[Array, Dates | None]:
    """The returns that follow the row dated `last`, and their dates."""
    if not (isinstance(source, Table) or hasattr(source, "iloc")):
        return return_rows(source, assets, "rows"), None
    if not isinstance(source, Table):
        if source.ndim == 1 and set(map(str, source.index)) >= set(assets):
            source = source.to_frame().T.infer_objects()  # one row of a frame
        if not len(source):
            return np.empty((0, len(assets))), None
    table = _as_table(source)
    lone = len(assets) == len(table.assets) == 1
    sample = to_returns(table, None if lone else assets)
    if table.kind == "prices":
        return _after_price(table, sample, last)
    if len(sample.values) < len(table.values):
        raise InputError("invalid-rows", "A row to append has a gap. Give every asset a return in every row.")
    if last is not None and sample.dates is not None and sample.dates[0] <= last:
        first, seen = date_texts(np.array([sample.dates[0], last]))
        raise InputError(
            "invalid-rows",
            f"The rows start at {first}, but the fit has those up to {seen}. Append later rows.",
        )
    return sample.values, sample.dates


def _after_price(table: Table, sample: Returns, last: np.datetime64 | None) -> tuple[Array, Dates | None]:
    if last is None or table.dates is None or sample.dates is None or last not in table.dates:
        raise InputError(
            "invalid-rows",
            "Prices to append must have dates, and include the fit's last date, or a move would be lost. "
            "Include it, or append returns.",
        )
    later = sample.dates > last
    return sample.values[later], sample.dates[later]


def _as_table(source: Any) -> Table:
    if isinstance(source, Table):
        return source
    is_file = isinstance(source, str | bytes) or hasattr(source, "__fspath__") or hasattr(source, "read")
    return read_table(source, kind=None if is_file else "returns")
