"""Find the date, time and row-counter columns, so that none passes for an asset."""

import re
from itertools import pairwise

import numpy as np

from densecast.errors import InputError
from densecast.tables.cells.date_forms import looks_like_date, read_dates
from densecast.tables.cells.numbers import is_number
from densecast.tables.columns.asset_columns import column_named
from densecast.tables.formats.headings import is_date_heading
from densecast.tables.reading import SAMPLE_CELLS, Column, Reading, Sheet
from densecast.tables.table import Dates
from densecast.wording import listed, quoted

_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?", re.IGNORECASE)
_COMPACT_TIME = re.compile(r"([01]?\d|2[0-3])([0-5]\d)([0-5]\d)")
_COUNTER_HEADING = re.compile(r"|#|unnamed: 0|index|row|obs|n[or]\.?|\.\.\.1", re.IGNORECASE)
_DATE_PARTS = ("year", "month", "day")
_SPARE_PARTS = (*_DATE_PARTS, "quarter", "week", "weekday")
_COUNT = re.compile(r"\d{1,17}", re.ASCII)
_DECIMAL_YEAR = re.compile(r"(1[6-9]|20)\d\d([.,]\d+)?", re.ASCII)
_COUNTER_ROWS = 20


def take_dates(sheet: Sheet, reading: Reading) -> tuple[Dates | None, list[Column]]:
    columns, stated = sheet.columns, reading.hints.get("date_column")
    dated = [column for column in columns if _holds_dates(column)]
    if stated is not None:
        chosen = column_named(columns, stated, "date_column")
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
    columns = _without_date_parts(columns, chosen, reading)
    for column in columns:
        if times := _clock_times(column):
            columns.remove(column)
            chosen = Column(chosen.name, [" ".join(pair) for pair in zip(chosen.texts(), times, strict=True)])
            break
    return read_dates(chosen, sheet.place, reading), columns


def _without_date_parts(columns: list[Column], dates: Column, reading: Reading) -> list[Column]:
    parts = [column.name for column in columns if column.name.lower() in _DATE_PARTS]
    if parts and dates.name.lower() in _DATE_PARTS and not _holds_dates(dates):
        raise InputError(
            "bad-date", f"The date is spread over {listed([dates.name, *parts])}. Write it in one column."
        )
    # DAY is also a ticker.
    spare = [
        column
        for column in columns
        if column.name.lower() in _SPARE_PARTS and all(map(str.isdecimal, column.texts(SAMPLE_CELLS)))
    ]
    if not spare or reading.hints.get("columns"):
        return columns
    reading.notes.append(
        f"Left out {listed([column.name for column in spare])}, for being part of the date. To keep one, "
        "name it in columns=."
    )
    return [column for column in columns if column not in spare]


def _holds_dates(column: Column) -> bool:
    stored = column.cells
    if isinstance(stored, np.ndarray) and (stored.dtype.kind == "M" or not stored[0] > 10**7):
        return bool(stored.dtype.kind == "M")
    cells = column.texts(SAMPLE_CELLS)
    if is_number(cells[0]) and not looks_like_date(cells[0]):
        return False
    dates = sum(map(looks_like_date, cells))
    return dates == len(cells) or (2 * dates > len(cells) and not any(map(str.isdigit, cells)))


def _unnamed_months(columns: list[Column]) -> list[Column]:
    """A first column of yyyymm with no heading."""
    month = r"(1[6-9]|20)\d\d(0[1-9]|1[0-2])"
    first = [column for column in columns[:1] if len(columns) > 1 and not column.name and columns[1].name]
    return [c for c in first if all(re.fullmatch(month, cell) for cell in c.texts(SAMPLE_CELLS))]


def _clock_times(column: Column) -> list[str] | None:
    """The times of day in a column beside the dates. As hhmmss, they need a heading that says so."""
    if _TIME_OF_DAY.fullmatch(column.texts(1)[0]):
        return column.texts()
    if column.name.strip("<>").lower() == "time":
        matches = [_COMPACT_TIME.fullmatch(cell.zfill(6)) for cell in column.texts()]
        if all(matches):
            return [":".join(match.groups()) for match in matches if match]
    return None


def without_counters(columns: list[Column], dated: bool, sheet: Sheet, reading: Reading) -> list[Column]:
    """Drop the columns that count the rows, and refuse one that counts time in some other way."""
    if len(columns) < 2:
        return columns
    first = bool(_COUNTER_HEADING.fullmatch(columns[0].name) and columns[1].name)
    counters = [
        column
        for column in (columns if sheet.from_file else columns[:1])
        if _counts_rows(column, dated, headed=first and column is columns[0])
    ]
    if counters:
        which = "The first column" if counters == columns[:1] else listed([c.name for c in counters])
        reading.notes.append(f"{which} only counts the rows, and was left out. To keep it, use columns=.")
    return [column for column in columns if column not in counters]


def _counts_rows(column: Column, dated: bool, *, headed: bool) -> bool:
    # This spares reading a column of prices.
    if not (headed or (_runs_one_way(column.texts(1)) and _runs_one_way(column.texts(_COUNTER_ROWS)))):
        return False
    cells = column.texts()
    whole, long = all(map(_COUNT.fullmatch, cells)), len(cells) >= _COUNTER_ROWS
    steps = {int(later) - int(earlier) for earlier, later in pairwise(cells)} if whole else {0}
    if dated:
        return whole and (headed or (long and steps in ({1}, {-1})))
    if steps <= {1} and (headed or (long and cells[0] in ("0", "1"))):
        return True
    if long and _runs_one_way(cells):
        which = f"column {quoted(column.name)}" if column.name else "column with no heading"
        raise InputError(
            "bad-date",
            f"The {which} counts from {cells[0]} to {cells[-1]}, so it looks like time, not an asset. If it "
            "holds dates, head it 'date' or name it with date_column=. If not, list the assets in columns=.",
        )
    return False


def _runs_one_way(cells: list[str]) -> bool:
    """Whole numbers, or years with a fraction, that only rise or only fall."""
    if not any(all(map(form.fullmatch, cells)) for form in (_COUNT, _DECIMAL_YEAR)):
        return False
    steps = np.diff([float(cell.replace(",", ".")) for cell in cells])
    return bool((steps > 0).all() or (steps < 0).all())
