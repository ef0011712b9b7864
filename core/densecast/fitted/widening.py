"""Take new assets into a fit, with any history that they bring."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.factors.model import FactorModel
from densecast.fitted.appending import SeenRows
from densecast.forecasting import FilteredModel
from densecast.tables import Table, read_table
from densecast.tables.ragged import all_returns, check_values
from densecast.tables.return_kinds import join_kinds, level_assets, split_kinds
from densecast.tables.returns import last_prices, select_assets
from densecast.tables.table import with_kinds
from densecast.wording import listed


def widen(filtered: FilteredModel, seen: SeenRows, rows: Any) -> tuple[FilteredModel, SeenRows, Any]:
    """The model and its record with the assets that `rows` adds; and the rows that are left to append."""
    model, is_series = filtered.model, getattr(rows, "ndim", None) == 1 and hasattr(rows, "items")
    if hasattr(rows, "columns"):
        rows = read_table(rows, kind="returns")
    names = (
        rows.assets
        if isinstance(rows, Table)
        else rows.keys()
        if is_series or isinstance(rows, Mapping)
        else ()
    )
    if not (new := [name for name in map(str, names) if name not in set(model.assets)]):
        return filtered, seen, rows
    if not isinstance(model, FactorModel):
        raise InputError(
            "unknown-asset",
            f"Only the factor model takes new assets, such as {listed(new)}. Fit the spec 'factor'.",
        )
    history, prices = np.full((len(filtered), len(new)), np.nan), np.full(len(new), np.nan)
    kinds = seen.kinds
    if isinstance(rows, Table):
        if kinds is not None:
            rest, named = split_kinds(kinds)
            kinds = join_kinds(
                rest, named | {name: rows.asset_returns[name] for name in new if name in rows.asset_returns}
            )
        own = select_assets(rows if kinds is None else with_kinds(rows, kinds), new)
        history, prices = _history(own, seen, len(filtered))
        if rows.kind == "returns" and rows.dates is not None and seen.latest is not None:
            rows = replace(
                rows, dates=rows.dates[rows.dates > seen.latest], values=rows.values[rows.dates > seen.latest]
            )
    wider = model.with_young(new, history, level_assets(kinds or "log", new))
    units = seen.units._replace(returns=kinds or seen.units.returns, assets=wider.assets)
    known = None if seen.prices is None else np.append(seen.prices, prices)
    through = FilteredModel.through(
        wider, np.hstack([filtered.returns, history]), filtered.keys, filtered.window
    )
    return through, replace(seen, kinds=kinds, units=units, prices=known), rows


def _history(table: Table, seen: SeenRows, count: int) -> tuple[Array, Array]:
    """The table's returns on the rows that the fit has seen, and its last prices among them."""
    values = np.full((count, len(table.assets)), np.nan)
    check_values(table)
    if table.dates is None or seen.dates is None:
        return values, values[0].copy()
    shared = np.isin(table.dates, seen.dates)
    values[seen.dates.searchsorted(table.dates[shared])] = table.values[shared]
    if table.kind == "returns":
        return values, np.full(len(table.assets), np.nan)
    found, returns = (
        all_returns(replace(table, dates=seen.dates, values=values)),
        np.full(values.shape, np.nan),
    )
    returns[found.positions] = found.values
    return returns, last_prices(values)[-1]
