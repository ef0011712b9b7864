"""Date format inference: rewrite a column of dates year first. The whole column settles a doubt."""

import re
from datetime import date, datetime, timedelta
from itertools import pairwise
from statistics import median

import numpy as np

from densecast.errors import InputError
from densecast.tables.cells.dates import CONVERTED_TO_UTC, DATE_TYPE, bad_date, is_compact_date, parse_dates
from densecast.tables.reading import Column, Reading, RowNamer
from densecast.tables.table import DateOrder, Dates
from densecast.wording import quoted

# English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTH_NAMES = (
    "jan january januar janv janvier ene enero gen gennaio janeiro januari",
    "feb february februar févr février fév febrero febbraio fev fevereiro februari",
    "mar march mär mrz märz mars marzo março mrt maart",
    "apr april avr avril abr abril aprile",
    "may mai mayo mag maggio maio mei",
    "jun june juni juin junio giu giugno junho",
    "jul july juli juil juillet julio lug luglio julho",
    "aug august août ago agosto augustus",
    "sep sept september septembre septiembre set settembre setembro",
    "oct october okt oktober octobre octubre ott ottobre out outubro",
    "nov november novembre noviembre novembro",
    "dec december dez dezember déc décembre dic diciembre dicembre dezembro",
)
_MONTHS = {name: str(number) for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_MONTH = rf"(?P<m>{'|'.join(_MONTHS)})\.?"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<y>\d{4}|\d\d)"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_CLOCK = (
    r"(?:(?:T|,? +)(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:[.,]\d+)?)?) ?(?P<half>[ap]m)?"
    r" ?(?:(?:utc|gmt)(?=[-+]\d{4}))?(?P<zone>z|utc|gmt|[-+]\d\d(?::?\d\d)?)?)?"
)
_FORMS = [
    re.compile(_WEEKDAY + form + _CLOCK, re.IGNORECASE | re.ASCII)
    for form in (
        r"(?P<y>\d{4})(?P<s>[-/.])(?P<m>\d\d?)(?P=s)(?P<d>\d\d?)",
        r"(?P<a>\d\d?)(?P<s>[-/.]) ?(?P<b>\d\d?)(?P=s) ?(?P<c>\d{4}|\d\d)",
        r"(?P<y>1[6-9]\d\d|2[01]\d\d)(?P<m>0[1-9]|1[0-2])(?P<d>[0-3]\d)",
        r"(?P<y>\d{4})年(?P<m>\d\d?)月(?P<d>\d\d?)日",
        r"(?P<y>\d{4})[-/m](?P<m>\d\d?)",
        r"(?P<y>\d{4})[- ]?q(?P<quarter>[1-4])",
        r"(?P<m>\d\d?)/(?P<y>\d{4})",
        rf"{_MONTH}[-/ ]{_DAY}(?:[-/ ]|, ?){_YEAR}",
        rf"{_DAY}\.?[-/ ]?{_MONTH},?[-/ ]?{_YEAR}",
        rf"(?P<y>\d{{4}})[-/ ]{_MONTH}[-/ ]{_DAY}",
        rf"{_MONTH}[-/ ]{_YEAR}",
    )
]
_DATE_LIKE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}\b")
_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_ORDERS: dict[DateOrder, str] = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_LATEST_SHORT_YEAR = 49
_TELLING_DATES = 13
_CLEARLY_ROUGHER = 5
_EARLIEST, _TOO_LATE = np.array(["0002", "9999"], DATE_TYPE).view(np.int64).tolist()
_EXCEL_EPOCH, _UNIX_EPOCH = datetime(1899, 12, 30), datetime(1970, 1, 1)

_Parts = dict[str, str]


def looks_like_date(cell: str) -> bool:
    """Whether a cell is meant as a date, valid or not. Of plain numbers, only yyyymmdd is."""
    if cell.isdigit():
        return is_compact_date(cell)
    return _DATE_LIKE.match(cell) is not None or _split(cell) is not None


def read_dates(column: Column, place: RowNamer, reading: Reading) -> Dates:
    stored = column.cells
    if isinstance(stored, np.ndarray) and stored.dtype.kind == "M" and not np.isnat(stored).any():
        dates = stored.astype(DATE_TYPE)
        keys = dates.view(np.int64)
        if not _EARLIEST <= keys.min() <= keys.max() < _TOO_LATE:
            raise InputError("bad-date", "Some dates lie outside the years 2 to 9998. Correct them.")
        return dates
    cells = column.texts()
    if not all(map(_ISO_DAY.fullmatch, cells)):
        rows = {cell: row for row, cell in reversed(list(enumerate(cells)))}
        distinct = list(dict.fromkeys(cells))

        def first_place(index: int) -> str:
            return place(rows[distinct[index]])

        texts = _from_numbers(distinct, first_place, reading) or _from_words(distinct, first_place, reading)
        rewritten = dict(zip(distinct, texts, strict=True))
        cells = [rewritten[cell] for cell in cells]
    dates, notes = parse_dates(cells, place, utc=bool(reading.habit("utc")))
    if CONVERTED_TO_UTC in notes:
        reading.found["utc"] = True
    reading.notes += notes
    return dates


def _from_numbers(cells: list[str], place: RowNamer, reading: Reading) -> list[str] | None:
    """Years, yyyymm, Excel's serials and Unix times, told apart by their number of digits."""
    if re.fullmatch(r"(1[6-9]|2[01])\d\d(0[1-9]|1[0-2])?", cells[0]):
        _require_all(r"\d{4}" if len(cells[0]) == 4 else r"\d{4}(0[1-9]|1[0-2])", cells, place)
        return [f"{cell[:4]}-{cell[4:] or '01'}-01" for cell in cells]
    counts = (
        (r"[1-7]\d{4}([.,]\d+)?", _EXCEL_EPOCH, 86400, "Excel's serial numbers"),
        (r"\d{9,10}(\.\d+)?", _UNIX_EPOCH, 1, "Unix times in seconds"),
        (r"\d{12,13}", _UNIX_EPOCH, 0.001, "Unix times in milliseconds"),
    )
    for pattern, epoch, seconds, name in counts:
        # 202401311530 is a date and a time, not a count.
        if re.fullmatch(pattern, cells[0]) and not all(is_compact_date(cell[:8]) for cell in cells):
            _require_all(pattern, cells, place)
            digits = 0 if epoch is _EXCEL_EPOCH else 3  # a serial's fraction is not exact
            steps = [round(float(cell.replace(",", ".")) * seconds, digits) for cell in cells]
            texts = [(epoch + timedelta(seconds=step)).isoformat() for step in steps]
            reading.notes.append(f"The dates were read as {name}: {cells[0]} is {texts[0][:10]}.")
            return texts
    return None


def _require_all(pattern: str, cells: list[str], place: RowNamer) -> None:
    for index, cell in enumerate(cells):
        if not re.fullmatch(pattern, cell, re.ASCII):
            raise bad_date(cell, place(index))


def _split(cell: str) -> _Parts | None:
    cell = " ".join(cell.split())  # spreadsheets write no-break spaces
    for form in _FORMS:
        if match := form.fullmatch(cell):
            return match.groupdict("")
    return None


def _from_words(cells: list[str], place: RowNamer, reading: Reading) -> list[str]:
    parts = []
    for index, cell in enumerate(cells):
        if (split := _split(cell)) is None:
            raise bad_date(cell, place(index))
        parts.append(split)
    unordered = ["a" in part for part in parts]
    if all(unordered):
        days = _in_likeliest_order(parts, cells, place, reading)
    elif any(unordered):
        # A spreadsheet converts the dates that fit its own order, and so swaps their day and month.
        odd = unordered.index(not unordered[0])
        raise InputError(
            "bad-date",
            f"The dates are written in two ways: {quoted(cells[0])} in {place(0)} and {quoted(cells[odd])} "
            f"in {place(odd)}. Write all as in 2024-01-31, and check that day and month were not swapped.",
        )
    elif all(len(part["y"]) == 2 for part in parts):
        days = _with_short_years(parts, cells, place, reading)
    else:
        days = _calendar_days(parts)
    if None in days:
        raise bad_date(cells[days.index(None)], place(days.index(None)))
    if len(parts[0].get("y") or parts[0]["c"]) == 2:
        reading.notes.append(f"The years have two digits: {quoted(cells[0])} was read as {days[0]}.")
    return [f"{day}{_clock(part)}" for day, part in zip(days, parts, strict=True)]


def _with_short_years(
    parts: list[_Parts], cells: list[str], place: RowNamer, reading: Reading
) -> list[date | None]:
    """Beside a month's name, two digits may be a day or a year. Taken wrongly, they scramble the rows."""
    days = _calendar_days(parts)
    if not all("d" in part for part in parts):
        in_a_leap_year = _calendar_days([part | {"d": part["y"], "y": "2000"} for part in parts])
        if _is_more_orderly(in_a_leap_year, days):
            raise InputError(
                "bad-date", f"In {place(0)}, {quoted(cells[0])} has no year. Write it as in 2024-01-31."
            )
        return days
    swapped = _calendar_days([part | {"d": part["y"], "y": part["d"].zfill(2)} for part in parts])
    stated = reading.hints.get("date_order") or reading.habit("date_order")
    if stated == "ymd" and all(cell[0].isdigit() for cell in cells):
        reading.found["date_order"] = "ymd"
        return swapped
    if not stated and _is_more_orderly(swapped, days):
        raise InputError(
            "ambiguous-date",
            f"In {place(0)}, {quoted(cells[0])} could be {days[0] or 'mistyped'} or {swapped[0]}. Name the "
            "order with date_order=dmy or date_order=ymd.",
        )
    return days


def _is_more_orderly(days: list[date | None], rivals: list[date | None]) -> bool:
    def turns(dates: list[date | None]) -> int:
        rises = [later > earlier for earlier, later in pairwise(day for day in dates if day)]
        return sum(one != other for one, other in pairwise(rises))

    return None not in days and 2 * turns(days) < turns(rivals)


def _calendar_days(parts: list[_Parts]) -> list[date | None]:
    years = _full_years({part["y"] for part in parts})
    days: list[date | None] = []
    for part in parts:
        name = part.get("m", "").lower()
        month = 3 * int(part["quarter"]) - 2 if "quarter" in part else int(_MONTHS.get(name, name))
        try:
            days.append(date(years[part["y"]], month, int(part.get("d", 1))))
        except ValueError:
            days.append(None)
    return days


def _full_years(years: set[str]) -> dict[str, int]:
    """Two-digit years are taken as one unbroken span, which ends at their widest gap."""
    short = sorted(int(year) for year in years if len(year) <= 2) or [0]
    last = max(pairwise([*short, short[0] + 100]), key=lambda pair: pair[1] - pair[0])[0]
    end = last + (2000 if last <= _LATEST_SHORT_YEAR else 1900)
    return {year: int(year) if len(year) > 2 else end - (last - int(year)) % 100 for year in years}


def _in_likeliest_order(
    parts: list[_Parts], cells: list[str], place: RowNamer, reading: Reading
) -> list[date | None]:
    known: DateOrder | None = reading.hints.get("date_order") or reading.habit("date_order")
    orders = (
        [known] if known else [order for order in _ORDERS if order != "ymd" or _may_lead_with_year(cells)]
    )
    readings = {
        order: _calendar_days([dict(zip(order, (p["a"], p["b"], p["c"]), strict=True)) for p in parts])
        for order in orders
    }
    valid = {order: [day for day in days if day] for order, days in readings.items() if None not in days}
    if not valid:
        order = min(readings, key=lambda order: readings[order].count(None))
        index = readings[order].index(None)
        raise InputError(
            "bad-date",
            f"In {place(index)}, {quoted(cells[index])} is not a date with the {_ORDERS[order]}. "
            "Correct it, or name the order with date_order=.",
        )
    if "ymd" in valid and not _is_sorted(valid["ymd"]) and any(map(_is_sorted, valid.values())):
        del valid["ymd"]
    order, *rivals = sorted(valid, key=lambda order: _roughness(valid[order]))
    rivals = [rival for rival in rivals if valid[rival] != valid[order]]
    if rivals and (
        len(set(valid[order])) < _TELLING_DATES
        or _roughness(valid[rivals[0]]) < _CLEARLY_ROUGHER * _roughness(valid[order])
    ):
        index = next(i for i, day in enumerate(valid[order]) if day != valid[rivals[0]][i])
        raise InputError(
            "ambiguous-date",
            f"In {place(index)}, {quoted(cells[index])} could be {valid[order][index]} or "
            f"{valid[rivals[0]][index]}. Name the order with date_order={order} or date_order={rivals[0]}.",
        )
    if len(valid) == len(rivals) + 1:  # 01/01/2024 alone shows no order
        reading.found["date_order"] = order
    if not reading.hints.get("date_order"):
        reading.notes.append(f"The dates were read with the {_ORDERS[order]}. If not, use date_order=.")
    return readings[order]


def _may_lead_with_year(cells: list[str]) -> bool:
    return all(re.search(r"(?<!\d)\d\d\D\d\d?\D\d\d(?!\d)", cell) for cell in cells)


def _is_sorted(days: list[date]) -> bool:
    return sorted(days) in (days, days[::-1])


def _roughness(days: list[date]) -> float:
    """The mean step over the median step: near 1 for a calendar, and large if its parts are swapped."""
    steps = [(later - earlier).days for earlier, later in pairwise(sorted(set(days)))] or [1]
    return sum(steps) / len(steps) / median(steps)


def _clock(part: _Parts) -> str:
    if not part["hour"]:
        return ""
    hour, zone = int(part["hour"]), part["zone"]
    if part["half"] and hour <= 12:
        hour = hour % 12 + (12 if part["half"].lower() == "pm" else 0)
    return f"T{hour:02}{part['rest']}{'Z' if zone.isalpha() else zone}"
