"""Pivot a long table, with one row a date and asset, into a wide one."""

import unicodedata

import numpy as np

from densecast.errors import InputError
from densecast.tables.cells.dates import rise_strictly, row_name
from densecast.tables.cells.numbers import is_number, read_numbers
from densecast.tables.columns.asset_columns import column_named, holds_words, picked_columns, without_empty
from densecast.tables.columns.quotes import are_fields, choose_prices
from densecast.tables.formats.headings import is_asset_heading
from densecast.tables.reading import SAMPLE_CELLS, Column, Reading, Sheet
from densecast.tables.table import Dates, UncheckedTable
from densecast.wording import listed, quoted


def find_symbols(columns: list[Column], dates: Dates | None, reading: Reading) -> Column | None:
    """The column that names each row's asset, if the table is long."""
    if (stated := reading.hints.get("asset_column")) is not None:
        return column_named(columns, stated, "asset_column")
    if len(columns) < 2 or reading.hints.get("columns"):
        return None
    headed = [column for column in columns if is_asset_heading(column.name)]
    if dates is None or rise_strictly(dates) or len(np.unique(dates)) == len(dates):
        return next(filter(holds_words, headed), None)
    words = [column for column in (*headed, *columns) if holds_words(column)]
    # The first that tells the rows of a date apart, as a sector or a currency would not.
    stamps = dates.tolist()
    codes = [column for column in headed if _may_be_symbols(column)]
    candidates = list(dict.fromkeys(words + codes))
    best = max(candidates, key=lambda c: len(set(zip(stamps, c.texts(), strict=True))), default=None)
    return best if best and (best in headed or len(set(best.texts())) > 1) else None


def from_long(
    symbols: Column, columns: list[Column], dates: Dates | None, sheet: Sheet, reading: Reading
) -> UncheckedTable:
    if dates is None:
        raise InputError("bad-date", "A long table needs a column of dates. Name it with date_column=.")
    numeric = [c for c in columns if not (holds_words(c) or is_asset_heading(c.name))] or columns
    chosen = choose_prices(numeric, reading) or numeric
    if len(chosen) != 1:
        raise InputError(
            "ambiguous-field",
            f"{quoted(symbols.name)} names the assets, but their values could be any of "
            f"{listed([column.name for column in chosen])}. Name one with field=.",
        )
    names = [" ".join(name.split()) for name in symbols.texts()]
    if "" in names:
        raise InputError(
            "bad-asset-name", f"In {sheet.place(names.index(''))}, the asset has no name. Give it one."
        )
    positions = {name: position for position, name in enumerate(dict.fromkeys(names))}
    _note_look_alikes(list(positions), reading)
    days, rows = np.unique(dates, return_inverse=True)
    reading.limits.check(assets=len(positions), cells=len(positions) * len(days))
    across, sent = np.array([positions[name] for name in names]), read_numbers(chosen, sheet, reading)[:, 0]
    values = np.full((len(days), len(positions)), np.nan)
    values[rows, across] = sent
    kept = values[rows, across]
    if (clashes := np.flatnonzero((kept != sent) & ~np.isnan(sent))).size:
        row = int(clashes[0])
        raise InputError(
            "repeated-date",
            f"{quoted(names[row])} has two values {row_name(dates, row)}: {sent[row]} and {kept[row]}. "
            "Keep one row a date and asset.",
        )
    if not reading.hints.get("asset_column"):
        reading.notes.append(
            f"The table is long: {quoted(symbols.name)} names the assets and {quoted(chosen[0].name)} holds "
            "their values. If not, use asset_column= or columns=."
        )
    wide = [Column(name, values[:, position]) for name, position in positions.items()]
    if are_fields(list(positions)) and not reading.hints.get("columns"):
        raise InputError(
            "quote-fields",
            f"{listed(list(positions))} look like the fields of one quote, not like assets. Name the close, "
            f"or those that are assets, with columns=, and give {quoted(symbols.name)} as asset_column=.",
        )
    wide = picked_columns(wide, reading) or without_empty(wide, reading)
    return UncheckedTable(
        days, tuple(column.name for column in wide), np.column_stack([c.cells for c in wide])
    )


def _note_look_alikes(names: list[str], reading: Reading) -> None:
    spellings: dict[str, list[str]] = {}
    for name in names:
        spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().strip(". "), []).append(name)
    if alike := [name for group in spellings.values() if len(group) > 1 for name in group]:
        reading.notes.append(f"{listed(alike)} were taken as different assets. If not, spell them one way.")


def _may_be_symbols(column: Column) -> bool:
    """Such as 7203 beside AAPL, or NA."""
    return all(cell and (cell.isdecimal() or not is_number(cell)) for cell in column.texts(SAMPLE_CELLS))
