"""What a sheet's columns mean: which holds the dates, and whether the assets run across or down."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from densecast.errors import InputError
from densecast.tables.date_forms import looks_like_date, read_dates
from densecast.tables.dates import row_name
from densecast.tables.headings import is_asset_heading, is_date_heading
from densecast.tables.numbers import is_gap, is_number, read_numbers
from densecast.tables.quotes import choose_prices, refuse_unnamed_quotes
from densecast.tables.reading import Column, Reading, Sheet
from densecast.tables.table import Columns, Dates
from densecast.tables.transposed import refuse_dates_as_names
from densecast.tables.wording import listed, quoted

_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?", re.IGNORECASE)
_COUNTER_HEADING = re.compile(r"|#|unnamed: 0|index|row|obs|n[or]\.?|\.\.\.1", re.IGNORECASE)
_DATE_PARTS = ("year", "month", "day")
_SAMPLE_CELLS = 20
_COUNTER_ROWS = 20
_TELLING_ROWS = 5


def default_names(count: int) -> list[str]:
    return [f"asset_{number}" for number in range(1, count + 1)]


def arrange(sheet: Sheet, reading: Reading) -> Columns:
    """One row a date and one column an asset."""
    dates, columns = _take_dates(sheet, reading)
    if not reading.hints.get("columns"):
        if dates is None:
            refuse_dates_as_names([column.name for column in columns])
        columns = _without_row_numbers(columns, dates is not None, reading)
    if not sheet.named:
        columns = [
            Column(name, c.cells) for name, c in zip(default_names(len(columns)), columns, strict=True)
        ]
        if sheet.from_file:
            reading.notes.append("There is no header, so the assets were named by their position.")
    if dates is None and sheet.from_file and reading.inherited is None:
        reading.notes.append("There are no dates, so the first row was taken as the oldest.")
    if not columns:
        raise InputError("not-a-table", "The table has no column of numbers. Give one column an asset.")
    if symbols := _find_symbols(columns, dates, reading):
        return _from_long(symbols, [c for c in columns if c is not symbols], dates, sheet, reading)
    columns = _choose_assets(columns, sheet, reading)
    reading.limits.check(assets=len(columns))
    names, values = tuple(column.name for column in columns), read_numbers(columns, sheet, reading)
    if sheet.from_file and not reading.hints.get("columns"):
        refuse_unnamed_quotes(names, values)
    return Columns(dates, names, values)


def _take_dates(sheet: Sheet, reading: Reading) -> tuple[Dates | None, list[Column]]:
    columns, stated = sheet.columns, reading.hints.get("date_column")
    dated = [column for column in columns if _holds_dates(column)]
    if stated is not None:
        chosen = _named(columns, stated, "date_column")
    elif sheet.dates:
        chosen = sheet.dates
    elif candidates := dated or [c for c in columns if is_date_heading(c.name)] or _unnamed_months(columns):
        chosen = candidates[0]
    else:
        return None, columns
    dated += [column for column in columns if column.name and column.name == chosen.name]
    for other in dated:
        # Each block of a vendor's sheet may have dates of its own, and then its rows do not line up.
        if stated is None and other is not chosen and other.texts() != chosen.texts():
            raise InputError(
                "ambiguous-date",
                f"The columns {quoted(chosen.name)} and {quoted(other.name)} hold different dates. If one "
                "of them dates all the values, name it with date_column=. If not, align the rows first.",
            )
    columns = [column for column in columns if column is not chosen and column not in dated]
    if parts := [column.name for column in columns if column.name.lower() in _DATE_PARTS]:
        if chosen.name.lower() in _DATE_PARTS and not _holds_dates(chosen):
            raise InputError(
                "bad-date",
                f"The date is spread over {listed([chosen.name, *parts])}. Write it in one column.",
            )
        # DAY is also a ticker.
        spare = [c for c in columns if c.name in parts and all(map(str.isdecimal, c.texts(_SAMPLE_CELLS)))]
        if spare and not reading.hints.get("columns"):
            reading.notes.append(f"Left out {listed([c.name for c in spare])}, for being part of the date.")
            columns = [column for column in columns if column not in spare]
    if clock := next((c for c in columns if _TIME_OF_DAY.fullmatch(c.texts(1)[0])), None):
        columns.remove(clock)
        chosen = Column(
            chosen.name, [" ".join(pair) for pair in zip(chosen.texts(), clock.texts(), strict=True)]
        )
    return read_dates(chosen, sheet.place, reading), columns


def _holds_dates(column: Column) -> bool:
    stored = column.cells
    if isinstance(stored, np.ndarray) and (stored.dtype.kind == "M" or not stored[0] > 10**7):
        return bool(stored.dtype.kind == "M")
    cells = column.texts(_SAMPLE_CELLS)
    if is_number(cells[0]) and not looks_like_date(cells[0]):
        return False
    dates = sum(map(looks_like_date, cells))
    return dates == len(cells) or (2 * dates > len(cells) and not any(map(str.isdigit, cells)))


def _unnamed_months(columns: list[Column]) -> list[Column]:
    """A first column of yyyymm with no heading."""
    month = r"(1[6-9]|20)\d\d(0[1-9]|1[0-2])"
    first = [column for column in columns[:1] if len(columns) > 1 and not column.name and columns[1].name]
    return [c for c in first if all(re.fullmatch(month, cell) for cell in c.texts(_SAMPLE_CELLS))]


def _without_row_numbers(columns: list[Column], dated: bool, reading: Reading) -> list[Column]:
    """Drop a first column that counts the rows, and refuse one that counts time in some other way."""
    if len(columns) < 2 or not all(cell.isdecimal() for cell in columns[0].texts(2)):
        return columns
    cells = columns[0].texts()
    headed = bool(_COUNTER_HEADING.fullmatch(columns[0].name) and columns[1].name)
    if not all(cell.isdecimal() and len(cell) < 18 for cell in cells):
        return columns
    counts = np.array([int(cell) for cell in cells])
    steps, long = np.diff(counts), len(cells) >= _COUNTER_ROWS
    if (headed and dated) or ((steps == 1).all() and (headed or (long and counts[0] in (0, 1)))):
        reading.notes.append(
            "The first column only counts the rows, and was left out. To keep it, use columns=."
        )
        return columns[1:]
    if long and not dated and ((steps > 0).all() or (steps < 0).all()):
        raise InputError(
            "bad-date",
            f"The first column counts from {counts[0]} to {counts[-1]}, so it looks like time, not an "
            "asset. If it holds dates, head it 'date' or name it with date_column=. If not, name the "
            "assets with columns=.",
        )
    return columns


def _find_symbols(columns: list[Column], dates: Dates | None, reading: Reading) -> Column | None:
    """The column that names each row's asset, if the table is long."""
    if (stated := reading.hints.get("asset_column")) is not None:
        return _named(columns, stated, "asset_column")
    if len(columns) < 2 or reading.hints.get("columns"):
        return None
    headed = [column for column in columns if is_asset_heading(column.name)]
    if dates is None or len(np.unique(dates)) == len(dates):
        return next(filter(_holds_words, headed), None)
    words = [column for column in (*headed, *columns) if _holds_words(column)]
    # The first that tells the rows of a date apart, as a sector or a currency would not.
    stamps = dates.tolist()
    codes = [column for column in headed if all(map(str.isdecimal, column.texts(_SAMPLE_CELLS)))]
    candidates = list(dict.fromkeys(words + codes))
    best = max(candidates, key=lambda c: len(set(zip(stamps, c.texts(), strict=True))), default=None)
    return best if best and (best in headed or len(set(best.texts())) > 1) else None


def _from_long(
    symbols: Column, columns: list[Column], dates: Dates | None, sheet: Sheet, reading: Reading
) -> Columns:
    if dates is None:
        raise InputError("bad-date", "A long table needs a column of dates. Name it with date_column=.")
    numeric = [c for c in columns if not (_holds_words(c) or is_asset_heading(c.name))] or columns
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
    wide = _picked(wide, reading) or _without_empty(wide, reading)
    return Columns(days, tuple(column.name for column in wide), np.column_stack([c.cells for c in wide]))


def _note_look_alikes(names: list[str], reading: Reading) -> None:
    spellings: dict[str, list[str]] = {}
    for name in names:
        spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().strip(". "), []).append(name)
    if alike := [name for group in spellings.values() if len(group) > 1 for name in group]:
        reading.notes.append(f"{listed(alike)} were taken as different assets. If not, spell them one way.")


def _choose_assets(columns: list[Column], sheet: Sheet, reading: Reading) -> list[Column]:
    wanted = reading.hints.get("columns")
    if wanted and not (reading.hints.get("field") or any(column.ticker for column in columns)):
        return _picked(columns, reading)
    columns = choose_prices(columns, reading) or columns
    if wanted or not sheet.from_file:
        return _picked(columns, reading) or columns
    remarks = [column for column in columns if len(column.cells) >= _TELLING_ROWS and _is_remark(column)]
    if 0 < len(remarks) < len(columns):
        reading.notes.append(
            f"Left out {listed([column.name for column in remarks])}, for holding only text."
        )
        columns = [column for column in columns if column not in remarks]
    return _without_empty(columns, reading)


def _without_empty(columns: list[Column], reading: Reading) -> list[Column]:
    empty = [column for column in columns if _is_empty(column)]
    if not 0 < len(empty) < len(columns) or (
        reading.inherited is None and len(empty[0].cells) < _TELLING_ROWS
    ):
        return columns
    if reading.inherited is None:  # in rows that continue a table, these are only gaps
        names = listed([column.name for column in empty])
        reading.notes.append(f"Left out {names}, for having no values. To keep one, name it in columns=.")
    return [column for column in columns if column not in empty]


def _picked(columns: list[Column], reading: Reading) -> list[Column]:
    return [_named(columns, name, "columns") for name in reading.hints.get("columns") or ()]


def _named(columns: Sequence[Column], name: str, option: str) -> Column:
    found = [column for column in columns if column.name.split() == name.split()]
    if len(found) != 1:
        raise InputError(
            "bad-option",
            f"{option} names {quoted(name)}, but {'more than one' if found else 'no'} column is called that. "
            f"Choose from {listed([column.name for column in columns])}.",
        )
    return found[0]


def _is_empty(column: Column) -> bool:
    cells = column.cells
    return bool(np.isnan(cells).all()) if isinstance(cells, np.ndarray) else all(map(is_gap, cells))


def _holds_words(column: Column) -> bool:
    if isinstance(column.cells, np.ndarray):
        return False
    cells = [cell for cell in column.texts(_SAMPLE_CELLS) if not is_gap(cell)]
    return bool(cells) and not any(map(is_number, cells))


def _is_remark(column: Column) -> bool:
    """Text with no digit in it cannot be a number that was typed wrong."""
    cells = column.cells
    if isinstance(cells, np.ndarray) or any(re.search(r"\d|^#", cell) for cell in cells):
        return False
    return not _is_empty(column)
