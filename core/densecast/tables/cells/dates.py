"""Parsing and formatting of year-first (ISO 8601) dates, which have one meaning."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, time

import numpy as np

from densecast.errors import InputError
from densecast.tables.table import Dates
from densecast.wording import quoted

DATE_TYPE = np.dtype("datetime64[us]")
CONVERTED_TO_UTC = "Times were converted to UTC."

_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d{1,2})(?:\2(\d{1,2})([T ]\d.*)?)?", re.ASCII)
_COMPACT = re.compile(r"(1[6-9]|2[01])\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])", re.ASCII)


def is_compact_date(cell: str) -> bool:
    return _COMPACT.fullmatch(cell) is not None


def parse_dates(
    cells: Sequence[str], place: Callable[[int], str], *, utc: bool = False
) -> tuple[Dates, tuple[str, ...]]:
    """Read a column of dates; `place` names a row in an error. Returns the dates and notes on them.

    With `utc`, even local midnights are converted.
    """
    known: dict[str, datetime] = {}  # a long table has each date once for every asset
    for row, cell in enumerate(cells):
        try:
            if cell not in known:
                known[cell] = _parse_stamp(cell)
        except (ValueError, OverflowError):
            raise bad_date(cell, place(row)) from None
    stamps = [known[cell] for cell in cells]
    zoned = [stamp.tzinfo is not None for stamp in stamps]
    if not any(zoned):
        index = {cell: number for number, cell in enumerate(known)}
        return np.array([*known.values()], dtype=DATE_TYPE)[[index[cell] for cell in cells]], ()
    if not all(zoned):
        raise InputError(
            "bad-date",
            f"The time in {place(zoned.index(False))} has no zone, but the one in "
            f"{place(zoned.index(True))} has. Give every time a zone, or none.",
        )
    return _without_zones(stamps, utc)


def bad_date(cell: str, place: str) -> InputError:
    problem = f"{quoted(cell)} cannot be read as a date" if cell else "the date is missing"
    return InputError("bad-date", f"In {place}, {problem}. Write it as in 2024-01-31.")


def _parse_stamp(cell: str) -> datetime:
    if is_compact_date(cell):
        return datetime.fromisoformat(cell)
    match = _YEAR_FIRST.fullmatch(cell)
    if match is None or (match[2] == "." and match[4] is None):
        raise ValueError(cell)
    year, _, month, day, clock = match.groups()
    stamp = datetime.fromisoformat(f"{year}-{month:0>2}-{day or 1:0>2}{clock or ''}")
    if not 1 < stamp.year < 9999:  # a change of zone would carry it out of the calendar
        raise ValueError(cell)
    return stamp


def _without_zones(stamps: list[datetime], utc: bool) -> tuple[Dates, tuple[str, ...]]:
    # Vendors stamp daily rows with the exchange's midnight, which in UTC may fall on the day before.
    if not utc and all(stamp.time() == time() for stamp in stamps):
        note = "Every time is a local midnight, so each row was given its local date."
    else:
        note = CONVERTED_TO_UTC
        stamps = [stamp.astimezone(UTC) for stamp in stamps]
    return np.array([stamp.replace(tzinfo=None) for stamp in stamps], dtype=DATE_TYPE), (note,)


def rise_strictly(dates: Dates) -> bool:
    keys = dates.view(np.int64)  # These compare several times as fast.
    return bool((keys[1:] > keys[:-1]).all())


def date_texts(dates: Dates) -> list[str]:
    """ISO 8601 texts. Each depends on its own date alone: a midnight is written as the bare day."""
    texts = np.datetime_as_string(np.asarray(dates, dtype=DATE_TYPE), unit="us").tolist()
    return [text.removesuffix(".000000").removesuffix("T00:00:00") for text in texts]


def row_name(dates: Dates | None, row: int) -> str:
    """Where a row is, to follow an asset's name: 'on 2024-01-31' or 'in row 7'."""
    return f"in row {row + 1}" if dates is None else f"on {date_texts(dates[row : row + 1])[0]}"
