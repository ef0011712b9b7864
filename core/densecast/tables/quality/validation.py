"""Validate and normalise a table of any format: names, values, date order, repeats and weekends."""

from collections import Counter
from dataclasses import replace

import numpy as np

from densecast.errors import InputError
from densecast.tables.cells.dates import date_texts, rise_strictly, row_name
from densecast.tables.reading import Reading
from densecast.tables.return_kinds import is_relative, with_differences
from densecast.tables.table import Table, UncheckedTable, kinds_of, table_kinds
from densecast.wording import counted, listed, quoted


def empty_table() -> InputError:
    return InputError("not-a-table", "The table is empty. Give one row a date and one column an asset.")


def tidy(columns: UncheckedTable, notes: list[str]) -> UncheckedTable:
    """Check names and values, and put the rows in order of time, one a date."""
    columns = replace(columns, assets=tuple(" ".join(name.split()) for name in columns.assets))
    _check_names(columns.assets)
    _check_values(columns)
    if columns.dates is None or rise_strictly(columns.dates):
        return columns
    return _without_repeats(_oldest_first(columns, notes), notes)


def check_prices(table: Table, *, appended: bool = False) -> None:
    """Refuse a price that gives no return of its kind. Rows that are `appended` cannot change that kind."""
    if table.kind != "prices" or not (bad := table.values <= 0).any():
        return
    kinds = table_kinds(table)
    if not (bad := bad & is_relative(kinds)).any():
        return
    row, column = np.argwhere(bad)[0]
    option = with_differences(kinds_of(table), [table.assets[k] for k in np.flatnonzero(bad.any(axis=0))])
    if ":" in option and not table.asset_returns:
        option += " (or returns=difference, for every asset)"
    remedy = (
        f"or start anew from the whole table, with {option}."
        if appended
        else f"or use {option}. If these are returns, use kind=returns."
    )
    raise InputError(
        "non-positive-price",
        f"The price of {quoted(table.assets[column])} {row_name(table.dates, row)} is "
        f"{table.values[row, column]:g}, and {kinds[column]} returns need prices above zero. Correct it, "
        f"leave it empty, {remedy}"
        + (" If 0 stands for a gap, use gap_code=0." if table.values[row, column] == 0 else ""),
    )


def _check_names(assets: tuple[str, ...]) -> None:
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


def _check_values(columns: UncheckedTable) -> None:
    if columns.values.size and np.isfinite(columns.values).all():
        return
    if np.isnan(columns.values).all():
        raise InputError("not-a-table", "The table holds no numbers. Give at least one row of values.")
    if (infinite := np.argwhere(np.isinf(columns.values))).size:
        row, column = infinite[0]
        raise InputError(
            "not-finite",
            f"The value of {quoted(columns.assets[column])} {row_name(columns.dates, row)} is infinite. "
            "Correct it, or leave it empty.",
        )


def _oldest_first(columns: UncheckedTable, notes: list[str]) -> UncheckedTable:
    dates = columns.dates
    if dates is None or (dates[1:] >= dates[:-1]).all():
        return columns
    rises, falls = np.flatnonzero(dates[1:] > dates[:-1]), np.flatnonzero(dates[1:] < dates[:-1])
    if rises.size:
        row = min(falls, rises, key=len)[0]
        before, after = date_texts(dates[row : row + 2])
        notes.append(f"The rows were out of order, and were sorted by date. {after} came after {before}.")
    else:
        notes.append("The rows came newest first, and were sorted by date.")
    order = np.argsort(dates, kind="stable")
    return UncheckedTable(dates[order], columns.assets, columns.values[order])


def _without_repeats(columns: UncheckedTable, notes: list[str]) -> UncheckedTable:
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
    notes.append(
        f"Left out {counted(len(repeats), 'repeated row')}, the first {row_name(dates, repeats[0])}."
    )
    return UncheckedTable(np.delete(dates, repeats), columns.assets, np.delete(values, repeats, axis=0))


def without_weekends(columns: UncheckedTable, reading: Reading) -> UncheckedTable:
    """If asked. Rows that continue a table may all be left out."""
    if (reading.hints.get("weekends") or reading.habit("weekends")) != "drop":
        return columns
    if columns.dates is None:
        raise InputError("bad-option", "weekends=drop needs dates, and the rows have none. Leave it out.")
    reading.found["weekends"] = "drop"
    kept = np.is_busday(columns.dates.astype("datetime64[D]"))
    if not kept.any() and reading.inherited is None:
        raise InputError("bad-option", "Every row falls on a weekend. Leave weekends=drop out.")
    if not kept.all():
        reading.notes.append(f"Left out {counted(int((~kept).sum()), 'weekend row')}, by weekends=drop.")
    return UncheckedTable(columns.dates[kept], columns.assets, columns.values[kept])
