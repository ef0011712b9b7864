"""Check that rows given to `Fit.append` continue those that the fit has seen."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.fitted.arguments import read_if_file
from densecast.forecasting import FilteredModel
from densecast.forecasting.filtering.state import checked_rows
from densecast.model import Model
from densecast.risk.positions import ReturnUnits
from densecast.tables import (
    Dates,
    Kind,
    ReturnKinds,
    Returns,
    Table,
    Unit,
    date_texts,
    read_table,
    to_returns,
)
from densecast.tables.columns.roles import default_names
from densecast.tables.quality.validation import check_prices
from densecast.tables.ragged import RaggedReturns, all_returns
from densecast.tables.return_kinds import InheritedKinds, column_kinds, is_relative, kinds_text
from densecast.tables.returns import LeftOut, last_prices, select_assets
from densecast.tables.table import kinds_of, with_kinds

# Median sizes, in the window's standard deviations: of one or two rows that are all positive, and of more.
_PRICE_LIKE, _IMPLAUSIBLE = 50.0, 20.0
_KINDS: tuple[Kind, Kind] = "returns", "prices"
_MOST_DECIMAL = 0.15  # the median standard deviation of a window that is taken to be in decimals


@dataclass(frozen=True, eq=False)
class SeenRows:
    """What a fit keeps about its rows, beyond their returns, to check those appended."""

    dates: Dates | None  # unless some row has none
    latest: np.datetime64 | None  # the latest date that is known
    unit: Unit | None
    from_prices: bool
    kinds: ReturnKinds | None  # how prices are to become returns, if the fit's table settles that
    units: ReturnUnits
    prices: Array | None = None  # each asset's latest, where that is known

    @staticmethod
    def start(source: Any, sample: Returns) -> "SeenRows":
        latest = None if sample.dates is None else sample.dates[-1]
        if not isinstance(source, Table):
            return SeenRows(sample.dates, latest, None, False, None, ReturnUnits())
        kinds, from_prices = kinds_of(source), source.kind == "prices"
        units = ReturnUnits(source.unit, kinds, sample.assets)
        settled = kinds if from_prices or source.asset_returns else None
        prices = None
        if from_prices and isinstance(sample, RaggedReturns):
            prices = last_prices(select_assets(sample.source, sample.assets).values)[-1]
        elif from_prices:
            # Any later rows have gaps, and a model that waits takes its next move from this one.
            prices = select_assets(_row_of(source, int(sample.positions[-1])), sample.assets).values[0]
        return SeenRows(sample.dates, latest, source.unit, from_prices, settled, units, prices)

    def sample(self, filtered: FilteredModel) -> Returns:
        """Every row seen. With no dates, they are numbered as in a table with no rows left out."""
        positions, kind = np.arange(len(filtered)) + self.from_prices, _KINDS[self.from_prices]
        rows = self.dates, filtered.model.assets, filtered.returns, positions
        return Returns(*rows, kind=kind, returns=self.units.returns, unit=self.unit)

    def after(self, rows: "LaterRows") -> "SeenRows":
        dates, prices = rows.dates, rows.prices
        if prices is None and self.prices is not None:
            prices = np.where(np.isnan(rows.values).all(axis=0), self.prices, np.nan)
        if dates is None:
            return replace(self, dates=None, prices=prices)
        joined = None if self.dates is None else np.concatenate([self.dates, dates])
        return replace(self, dates=joined, latest=dates[-1], prices=prices)


class LaterRows(NamedTuple):
    """Checked returns to append, with their dates and the rows left out among them."""

    values: Array
    dates: Dates | None = None
    left_out: LeftOut | None = None
    prices: Array | None = None  # each asset's latest


def read_later(source: Any, seen: SeenRows) -> Any:
    """A file becomes a Table, with the fit's kinds of return."""
    return read_if_file(source, returns=InheritedKinds.of(seen.kinds) if seen.kinds else "log")


def later_rows(source: Any, model: Model, seen: SeenRows) -> LaterRows:
    """The returns to take in."""
    source = read_later(source, seen)
    if isinstance(source, Table):
        if not len(source.values):
            return LaterRows(np.empty((0, len(model.assets))))
        return (_from_prices if source.kind == "prices" else _from_returns)(source, model, seen)
    if (frame := _as_frame(source, model.assets)) is None:
        rows = LaterRows(checked_rows(source, model))
    else:
        rows = _from_returns(read_table(frame, kind="returns"), model, seen)
    if len(rows.values):
        scaled = rows.values / (model.scales * (model.profile.scales.max() if model.profile else 1.0))
        _check_size(scaled[~np.isnan(scaled)], several=len(scaled) > 2)
    return rows


def _row_of(table: Table, row: int) -> Table:
    span = slice(row, row + 1)
    return replace(table, dates=None if table.dates is None else table.dates[span], values=table.values[span])


def _as_frame(source: Any, assets: tuple[str, ...]) -> Any:
    """A pandas object that may have dates, with one column an asset. None for anything else."""
    if not (hasattr(source, "iloc") and len(source)):
        return None
    if source.ndim == 2:
        return source
    if set(map(str, source.index)) >= set(assets):
        return source.to_frame().T.infer_objects()  # one row of a frame
    return source if len(assets) == 1 else None


def _from_returns(table: Table, model: Model, seen: SeenRows) -> LaterRows:
    if table.unit and seen.unit and table.unit != seen.unit:
        raise _other_unit(f"The rows' unit is {table.unit}, and the fit's is {seen.unit}.")
    table = _columns_for(table, model)
    if seen.kinds and table.asset_returns:
        stated, own = (column_kinds(kinds, model.assets) for kinds in (kinds_of(table), seen.kinds))
        if (stated != own).any():
            raise _other_unit(
                f"The rows have returns={kinds_text(kinds_of(table))}, and the fit {kinds_text(seen.kinds)}."
            )
    sample = (all_returns if model.spec.advances else to_returns)(table, model.assets)
    if len(sample.values) < len(table.values):
        if model.spec.advances:
            raise InputError("invalid-rows", "A row to append has no return for any asset. Leave it out.")
        raise InputError("invalid-rows", "A row to append has a gap. Give every asset a return in every row.")
    if seen.latest is not None and sample.dates is not None and sample.dates[0] <= seen.latest:
        first, latest = date_texts(np.array([sample.dates[0], seen.latest]))
        raise InputError(
            "invalid-rows",
            f"The rows start at {first}, but the fit has those up to {latest}. Append later rows.",
        )
    return LaterRows(sample.values, sample.dates)


def _from_prices(table: Table, model: Model, seen: SeenRows) -> LaterRows:
    table = _columns_for(table, model)
    if seen.kinds:
        table = with_kinds(table, seen.kinds)
        check_prices(select_assets(table, model.assets), appended=True)
    if not seen.from_prices and is_relative(column_kinds(kinds_of(table), model.assets)).any():
        in_doubt = seen.unit is None and np.median(model.scales) > _MOST_DECIMAL
        if seen.unit == "percent" or in_doubt:
            raise _other_unit("Prices give returns in decimals, and the fit's do not seem to be.")
    if model.spec.advances:
        if seen.dates is not None and table.dates is not None and seen.latest in table.dates:
            return _across_gaps(select_assets(table, model.assets), seen)
    elif seen.dates is not None and table.dates is not None:
        sample = to_returns(table, model.assets)
        assert sample.dates is not None
        columns = [table.assets.index(asset) for asset in model.assets]
        whole = ~np.isnan(table.values[:, columns]).any(axis=1)
        if seen.latest in table.dates[whole]:
            later = sample.last(int((sample.dates > seen.dates[-1]).sum()))
            return LaterRows(later.values, later.dates, later.left_out, table.values[whole][-1, columns])
    raise InputError(
        "invalid-rows",
        "Prices to append must have dates, and include those of the fit's last row, or a move would be lost. "
        "Include them, or append returns.",
    )


def _across_gaps(table: Table, seen: SeenRows) -> LaterRows:
    """Each move runs from the asset's last price: the table's in the fit's last row, or else the fit's."""
    assert table.dates is not None
    first = int(np.argmax(table.dates == seen.latest))
    prices = table.values[first:].copy()
    earlier = last_prices(table.values[: first + 1])[-1]
    # The table's own earlier price comes first, for its history may have been adjusted since the fit.
    prices[0] = earlier if seen.prices is None else np.where(np.isnan(earlier), seen.prices, earlier)
    later = all_returns(replace(table, dates=table.dates[first:], values=prices))
    return LaterRows(later.values, later.dates, later.left_out, last_prices(prices)[-1])


def _columns_for(table: Table, model: Model) -> Table:
    """Columns with no names go by position, and a lone asset with no name takes any one column.

    If the model advances, an asset that has no column is absent.
    """
    assets = model.assets
    unnamed = table.assets == tuple(default_names(len(assets)))
    lone = len(table.assets) == 1 and assets == tuple(default_names(1))
    if not (unnamed or lone):
        known = set(table.assets)
        missing = tuple(asset for asset in assets if asset not in known)
        if not (model.spec.advances and 0 < len(missing) < len(assets)):
            return table
        blanks = np.full((len(table.values), len(missing)), np.nan)
        return replace(table, assets=(*table.assets, *missing), values=np.hstack([table.values, blanks]))
    own = table.asset_returns
    renamed = {new: own[old] for old, new in zip(table.assets, assets, strict=True) if old in own}
    return replace(table, assets=assets, asset_returns={**own, **renamed})


def _check_size(scaled: Array, several: bool) -> None:
    """One row may be a crash, so only what no market does is refused."""
    if not (several or scaled.min() > 0.0):
        return
    sizes, bound = np.abs(scaled), _IMPLAUSIBLE if several else _PRICE_LIKE
    # The median alone would take as long as the append.
    if sizes.max() > bound and (size := np.median(sizes)) > bound:
        raise InputError(
            "prices-as-returns",
            f"These rows are about {size:.3g} standard deviations large, so they look like prices or another "
            "unit. Append returns in the fit's unit, or say what they are: read_table(rows, kind='prices') "
            "or kind='returns'.",
        )


def _other_unit(problem: str) -> InputError:
    return InputError("mixed-units", f"{problem} Append returns in the fit's unit.")
