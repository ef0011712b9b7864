"""What every table must satisfy, whatever it was read from."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from densecast.errors import InputError
from densecast.tables.dates import row_name
from densecast.tables.table import Columns, Table
from densecast.tables.wording import counted, listed, quoted

_QUOTE_FIELD = re.compile(r"(?:^|[^a-z])(adj\w*[ ._]*close|adjusted|open|high|low|close|volume)$")
_COUNTER_ROWS = 20
_LEAP = 8


def tidy(columns: Columns) -> Columns:
    """Check names and values, and put the rows in order of time, one a date."""
    columns = _without_row_numbers(columns)
    columns = replace(columns, assets=tuple(" ".join(name.split()) for name in columns.assets))
    _check_names(columns.assets)
    _refuse_quote_fields(columns.assets)
    _check_values(columns)
    return _without_repeats(_oldest_first(columns))


def check_prices(table: Table) -> None:
    if table.kind != "prices" or table.returns == "difference":
        return
    if (bad := np.argwhere(table.values <= 0)).size:
        row, column = bad[0]
        raise InputError(
            "non-positive-price",
            f"The price of {quoted(table.assets[column])} {row_name(table.dates, row)} is "
            f"{table.values[row, column]:g}, and {table.returns} returns need prices above zero. Correct it, "
            "leave it empty, or use returns=difference. If these are returns, use kind=returns.",
        )


def describe_leaps(table: Table) -> tuple[str, ...]:
    """Point at a price that changes by orders of magnitude, as when 1.002 follows 998 and means 1,002."""
    if table.kind != "prices" or table.returns == "difference":
        return ()
    for asset, prices in zip(table.assets, table.values.T, strict=True):
        rows = np.flatnonzero(~np.isnan(prices))
        if (leaps := np.flatnonzero(np.abs(np.diff(np.log(prices[rows]))) > np.log(_LEAP))).size:
            before, after = rows[leaps[0] : leaps[0] + 2]
            return (
                f"The price of {quoted(asset)} leaps from {prices[before]:g} to {prices[after]:g} "
                f"{row_name(table.dates, after)}. Check for a split, or a misplaced decimal point.",
            )
    return ()


def _without_row_numbers(columns: Columns) -> Columns:
    """Drop a first column that counts the rows, and refuse one that counts time in some other way."""
    if len(columns.assets) < 2:
        return columns
    name, first = columns.assets[0], columns.values[:, 0]
    if (name and len(first) < _COUNTER_ROWS) or not np.isfinite(first).all() or (first % 1).any():
        return columns
    steps = np.diff(first)
    if (steps == 1).all() and (not name or first[0] in (0, 1)):
        note = "The first column only counts the rows, and was left out."
        values = np.ascontiguousarray(columns.values[:, 1:])
        return Columns(columns.dates, columns.assets[1:], values, (*columns.notes, note))
    if columns.dates is None and ((steps > 0).all() or (steps < 0).all()):
        raise InputError(
            "bad-date",
            f"The first column counts from {first[0]:.0f} to {first[-1]:.0f}, so it looks like time, not an "
            "asset. Write each date year first, as in 2024-01-31, or remove the column.",
        )
    return columns


def _check_names(assets: tuple[str, ...]) -> None:
    if not assets:
        raise InputError("not-a-table", "The table has no column of numbers. Give one column an asset.")
    for position, name in enumerate(assets, start=1):
        if not name or not name.isprintable():
            problem = f"the unprintable name {quoted(name)}" if name else "no name"
            raise InputError(
                "bad-asset-name", f"Asset {position} has {problem}. Give it a name of plain text."
            )
    if repeated := [name for name, count in Counter(assets).items() if count > 1]:
        raise InputError(
            "repeated-asset", f"More than one column is named {listed(repeated)}. Give each its own name."
        )


def _refuse_quote_fields(assets: tuple[str, ...]) -> None:
    """Open, high, low, close and volume describe one asset, and must not be fitted as five."""
    fields = {name: match[1] for name in assets if (match := _QUOTE_FIELD.search(name.lower()))}
    found = set(fields.values())
    # OPEN and LOW are also tickers, and sorted portfolios are called high and low.
    if "volume" in found or (len(found) > 1 and found not in ({"open", "low"}, {"high", "low"})):
        raise InputError(
            "quote-fields",
            f"The columns {listed(list(fields))} are fields of a quote, not separate assets. Keep the dates "
            "and one column an asset: its adjusted close, or else its close.",
        )


def _check_values(columns: Columns) -> None:
    if np.isnan(columns.values).all():
        raise InputError("not-a-table", "The table holds no numbers. Give at least one row of values.")
    if (infinite := np.argwhere(np.isinf(columns.values))).size:
        row, column = infinite[0]
        raise InputError(
            "not-finite",
            f"The value of {quoted(columns.assets[column])} {row_name(columns.dates, row)} is infinite. "
            "Correct it, or leave it empty.",
        )


def _oldest_first(columns: Columns) -> Columns:
    dates = columns.dates
    if dates is None or (dates[1:] >= dates[:-1]).all():
        return columns
    problem = "came newest first" if (dates[1:] <= dates[:-1]).all() else "were out of order"
    order = np.argsort(dates, kind="stable")
    notes = (*columns.notes, f"The rows {problem}, and were sorted by date.")
    return Columns(dates[order], columns.assets, columns.values[order], notes)


def _without_repeats(columns: Columns) -> Columns:
    dates, values = columns.dates, columns.values
    if dates is None or not (repeats := np.flatnonzero(dates[1:] == dates[:-1]) + 1).size:
        return columns
    earlier, later = values[repeats - 1], values[repeats]
    if (clashes := np.argwhere((earlier != later) & ~(np.isnan(earlier) & np.isnan(later)))).size:
        repeat, column = clashes[0]
        raise InputError(
            "repeated-date",
            f"{quoted(columns.assets[column])} has two values {row_name(dates, repeats[repeat])}: "
            f"{earlier[repeat, column]} and {later[repeat, column]}. Keep one row a date.",
        )
    note = f"Left out {counted(len(repeats), 'repeated row')}, the first {row_name(dates, repeats[0])}."
    return Columns(
        np.delete(dates, repeats), columns.assets, np.delete(values, repeats, axis=0), (*columns.notes, note)
    )
