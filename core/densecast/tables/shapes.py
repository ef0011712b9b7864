"""What a sheet's columns mean: which holds the dates, and whether the assets run across or down."""

from densecast.errors import InputError
from densecast.tables.long import find_symbols, from_long
from densecast.tables.numbers import read_numbers
from densecast.tables.reading import Column, Reading, Sheet
from densecast.tables.selection import choose_assets
from densecast.tables.table import Columns
from densecast.tables.time_columns import take_dates, without_counters
from densecast.tables.transposed import refuse_dates_as_names
from densecast.tables.unnamed_fields import refuse_unnamed_quotes, refuse_unnamed_volume


def default_names(count: int) -> list[str]:
    return [f"asset_{number}" for number in range(1, count + 1)]


def arrange(sheet: Sheet, reading: Reading) -> Columns:
    """One row a date and one column an asset."""
    dates, columns = take_dates(sheet, reading)
    guessing = not reading.hints.get("columns")
    if guessing:
        if dates is None:
            refuse_dates_as_names([column.name for column in columns])
        columns = without_counters(columns, dates is not None, sheet, reading)
    if not columns:
        raise InputError("not-a-table", "The table has no column of numbers. Give one column an asset.")
    if not sheet.named:
        columns = list(map(Column, default_names(len(columns)), (column.cells for column in columns)))
    if symbols := find_symbols(columns, dates, reading):
        return from_long(symbols, [c for c in columns if c is not symbols], dates, sheet, reading)
    if sheet.from_file and not sheet.named:
        reading.notes.append("There is no header, so the assets were named by their position.")
    columns = choose_assets(columns, sheet, reading)
    reading.limits.check(assets=len(columns))
    names, values = tuple(column.name for column in columns), read_numbers(columns, sheet, reading)
    if sheet.from_file and guessing:
        refuse_unnamed_quotes(names, values)
        refuse_unnamed_volume(names, values)
    if dates is None and _is_newest_first(sheet, reading):
        values = values[::-1].copy()
    return Columns(dates, names, values)


def _is_newest_first(sheet: Sheet, reading: Reading) -> bool:
    """For a table with no dates."""
    if order := reading.hints.get("row_order") or reading.habit("row_order"):
        reading.found["row_order"] = order
    elif sheet.from_file and reading.inherited is None:
        reading.notes.append(
            "There are no dates, so the first row was taken as the oldest. If it is the newest, use "
            "row_order=newest_first."
        )
    return bool(order == "newest_first")
