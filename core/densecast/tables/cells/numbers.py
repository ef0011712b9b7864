"""Number parsing, with the decimal mark inferred. One mark holds for the whole table."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import orjson

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.tables.reading import Column, Reading, RowNamer, Sheet, cell_text
from densecast.tables.return_kinds import in_own_units, split_kinds, with_differences
from densecast.tables.table import DecimalMark
from densecast.wording import quoted

_MISSING = frozenset(
    {"", ".", "..", "-", "--", "\u2013", "\u2014", "?", "na", "n/a", "n.a.", "nd", "#na", "#n/a", "#n/a n/a"}
    | {"#nv", "<na>", "nan", "null", "none", "missing"}
)
_CODES = "USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|HKD|SGD|INR|SEK|NOK|DKK|PLN|CZK|BRL|MXN|ZAR|KRW"
_CURRENCY = rf"(?:US|[ACR]|HK|NZ)?\$|[£¥\u20a0-\u20c0]|{_CODES}|kr\.?|zł"
_DRESSED = re.compile(
    rf"(?P<sign>[-+(]?) ?(?P<before>{_CURRENCY})? ?(?P<inner>[-(]?)"
    r"(?P<digits>[.,]?\d(?:[\d.,']| \d)*)(?P<exponent>[eE][-+]?\d+)?"
    rf"(?P<early>\)?) ?(?P<after>%|{_CURRENCY})?(?P<late>\)?)",
    re.ASCII,
)
_SIGNS = {"": "", "+": "", "-": "-", "()": "-"}
_LOOK_ALIKES = str.maketrans("\u2212\u2013\u2019", "--'")
# Groups of three, or India's groups of two before the last.
_GROUPED = r"[1-9]\d{0,2}(?:[%s' ]\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3}(?=\.|$)"
_DIGITS: dict[DecimalMark, re.Pattern[str]] = {
    "point": re.compile(rf"(\d*|{_GROUPED % ','})(?:\.(\d*))?"),
    "comma": re.compile(rf"(\d*|{_GROUPED.partition('|')[0] % '.'})(?:,(\d+))?"),
}
_BARE_COMMA_CELLS = re.compile(r"(?:(?:-?[0-9]++(?:,[0-9]++)?)?;)*+")
_NO_GROUPS = str.maketrans("", "", ".,' ")


class StoredNumber(str):
    """A number that its file held as a number, so that no decimal mark applies to it."""

    __slots__ = ()


def stored_cell(value: object) -> str:
    """The cell for a value of a format that has types."""
    return StoredNumber(value) if type(value) is int or isinstance(value, float) else cell_text(value)


def is_gap(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def is_empty(column: Column) -> bool:
    cells = column.cells
    return bool(np.isnan(cells).all()) if isinstance(cells, np.ndarray) else all(map(is_gap, cells))


def is_number(cell: str) -> bool:
    return _undress(cell) is not None


def read_numbers(columns: Sequence[Column], sheet: Sheet, reading: Reading) -> Array:
    """One column of the result a column, with NaN for a gap."""
    stated = reading.hints.get("decimal")
    if (stated or reading.habit("decimal")) != "comma":
        plain = [_parse_plain(column.cells) for column in columns]
        if all(values is not None for values in plain) and (stated or _surely_points(columns, sheet)):
            if sheet.from_file and any("." in cell for column in columns for cell in column.texts(50)):
                reading.found["decimal"] = "point"
            return np.column_stack([values for values in plain if values is not None])
    parsed = [_Parsed.of(column, sheet.place) for column in columns]
    mark = stated or _find_mark(parsed, sheet, reading)
    if mark == "point" and not stated and len(sheet.columns) == 1:
        _refuse_spaced_cells(sheet)
    for each in parsed:
        if (row := each.misfit.get(mark)) is not None:
            raise not_a_number(each.column.cells[row], each.column.name, sheet.place(row), mark)
    if stated or any(each.marked for each in parsed):
        reading.found["decimal"] = mark
        reading.found["thousands"] = any(mark in each.grouped for each in parsed)
    if mark == "comma" and not stated:
        reading.notes.append("The comma was taken as the decimal mark. If it is not, use decimal=point.")
    _note_percent(parsed, reading)
    return np.column_stack([each.values[mark] for each in parsed])


def not_a_number(cell: object, asset: str, place: str, mark: DecimalMark | None = None) -> InputError:
    if mark:
        problem = f"not a number with a decimal {mark}. Write all numbers one way, and name it with decimal=."
    else:
        problem = (
            "not a number. Correct it, or leave it empty. If the column is not an asset, name those that "
            "are with columns=."
        )
    return InputError("not-a-number", f"In {place}, column {quoted(asset)} holds {quoted(cell)}, {problem}")


def _parse_plain(cells: Sequence[str] | Array) -> Array | None:
    """The usual case, through a JSON parser: it rounds as float() does, many times faster."""
    if isinstance(cells, np.ndarray):
        return cells
    text = ",".join([cell or "null" for cell in cells]).encode(errors="replace")
    try:
        if not text.translate(None, b"0123456789.eE+-, nul"):
            numbers = orjson.loads(b"[%b]" % text)
            # A comma inside a cell makes two numbers of one, and a lone blank cell makes none.
            return np.array(numbers, dtype=np.float64) if len(numbers) == len(cells) else None
    except orjson.JSONDecodeError:
        pass
    try:  # float() would read 1_0 as ten
        return None if b"_" in text else np.array([np.nan if is_gap(c) else float(c) for c in cells])
    except ValueError:
        return None


def _parse_bare_commas(cells: Sequence[str]) -> Array | None:
    """The usual case with decimal commas: no groups, no symbols, and no gaps but empty cells."""
    text = ";".join(cells)
    if text.count(";") != len(cells) - 1 or not _BARE_COMMA_CELLS.fullmatch(text + ";"):
        return None
    return _parse_plain(text.replace(",", ".").split(";"))


def _surely_points(columns: Sequence[Column], sheet: Sheet) -> bool:
    """Where commas part the cells, a point is a decimal point. Elsewhere some cell has to show it."""
    return sheet.delimiter == "," or any(
        "." in cell and not _DIGITS["comma"].fullmatch(cell.lstrip("+-"))
        for column in columns
        for cell in column.texts(50)
    )


def _undress(cell: str) -> tuple[str, str, str, str] | None:
    """A number's sign, digits and exponent, and its currency or percent sign."""
    cell = cell.strip()
    if not cell.isascii() and not any(unicodedata.category(sign) == "No" for sign in cell):  # as in 10²
        cell = unicodedata.normalize("NFKC", cell).translate(_LOOK_ALIKES)
    match = _DRESSED.fullmatch(cell)
    if match is None or (match["before"] and match["after"]):
        return None
    sign = _SIGNS.get(match["sign"] + match["inner"] + match["early"] + match["late"])
    if sign is None:
        return None
    return sign, match["digits"], match["exponent"] or "", match["before"] or match["after"] or ""


@dataclass
class _Parsed:
    """A column read with each decimal mark. `misfit` is the first row that a mark cannot read."""

    column: Column
    values: dict[DecimalMark, Array]
    misfit: dict[DecimalMark, int] = field(default_factory=dict)
    grouped: set[DecimalMark] = field(default_factory=set)
    marked: bool = False
    symbols: dict[str, int] = field(default_factory=dict)

    @classmethod
    def of(cls, column: Column, place: RowNamer) -> "_Parsed":
        if isinstance(column.cells, np.ndarray):
            return cls(column, dict.fromkeys(_DIGITS, column.cells))
        parsed = cls(column, {mark: np.full(len(column.cells), np.nan) for mark in _DIGITS})
        quick = _parse_bare_commas(column.cells)
        for row, cell in enumerate(column.cells):
            if quick is not None and "point" in parsed.misfit and parsed.symbols:
                parsed.values["comma"] = quick  # The later cells can show nothing new.
                break
            if isinstance(cell, StoredNumber):
                parsed.values["point"][row] = parsed.values["comma"][row] = float(cell)
            elif parts := _undress(cell):
                parsed._add(row, *parts)
            elif not is_gap(cell):
                raise not_a_number(cell.strip(), column.name, place(row))
        parsed._refuse_mixed_symbols(place)
        return parsed

    def has_a_unit(self) -> bool:
        return bool(self.symbols or np.nan_to_num(self.values["point"]).any())

    def _add(self, row: int, sign: str, digits: str, exponent: str, symbol: str) -> None:
        self.marked = self.marked or "." in digits or "," in digits
        if digits.strip("0.,"):  # a zero is the same in any unit
            self.symbols.setdefault(symbol, row)
        for mark, pattern in _DIGITS.items():
            if mark in self.misfit:
                continue
            if (match := pattern.fullmatch(digits)) is None:
                self.misfit[mark] = row
                continue
            whole = match[1].translate(_NO_GROUPS)
            if whole != match[1]:
                self.grouped.add(mark)
            self.values[mark][row] = float(f"{sign}{whole}.{match[2] or 0}{exponent}")

    def _refuse_mixed_symbols(self, place: RowNamer) -> None:
        # Accounts put the currency on the first row alone.
        rows = [row for symbol, row in self.symbols.items() if symbol or "%" in self.symbols]
        if len(rows) > 1:
            first, second = (f"{quoted(self.column.cells[row])} in {place(row)}" for row in rows[:2])
            raise InputError(
                "mixed-units",
                f"Column {quoted(self.column.name)} holds {first} but {second}. Write it in one unit.",
            )


def _refuse_spaced_cells(sheet: Sheet) -> None:
    for row, cell in enumerate(sheet.columns[0].texts()):
        if re.search(r"\d \d", cell):
            raise InputError(
                "ambiguous-number",
                f"In {sheet.place(row)}, {quoted(cell)} could be one number or two. Part the columns with "
                "commas, or for one number use decimal=point.",
            )


def _find_mark(parsed: list[_Parsed], sheet: Sheet, reading: Reading) -> DecimalMark:
    fits = [mark for mark in _DIGITS if not any(mark in each.misfit for each in parsed)]
    if not fits:  # blame the mark that fails later
        return max(_DIGITS, key=lambda mark: min(e.misfit[mark] for e in parsed if mark in e.misfit))
    if len(fits) == 1:
        return fits[0]
    for each in parsed:
        point, comma = each.values["point"], each.values["comma"]
        if (differ := np.flatnonzero((point != comma) & ~np.isnan(point))).size:
            return _settle_doubt(each, int(differ[0]), parsed, sheet, reading)
    return "point"


def _settle_doubt(
    doubtful: _Parsed, row: int, parsed: list[_Parsed], sheet: Sheet, reading: Reading
) -> DecimalMark:
    """Every mark in the table has three digits behind it, so 1,234 is a thousand or is one."""
    cell = doubtful.column.cells[row]
    written: DecimalMark = "point" if "." in cell else "comma"
    habit: DecimalMark | None = reading.habit("decimal")
    commas_part_cells = sheet.delimiter == "," and (len(sheet.columns) > 1 or not habit)
    if habit == written or (written == "point" and commas_part_cells):
        return written
    if habit and reading.habit("thousands"):
        return habit
    # 998 beside 1.002 is what points as thousands separators look like.
    hundreds = any(
        ((e.values["point"] >= 100) & (e.values["point"] == e.values["comma"])).any() for e in parsed
    )
    if written == "point" and not (habit or hundreds or sheet.delimiter == ";"):
        return written
    raise InputError(
        "ambiguous-number",
        f"In {sheet.place(row)}, {quoted(cell)} could be {doubtful.values['point'][row]:g} or "
        f"{doubtful.values['comma'][row]:g}. Name the decimal mark with decimal=point or decimal=comma.",
    )


def _note_percent(parsed: list[_Parsed], reading: Reading) -> None:
    # A yield that is named as a difference or a level has its own unit.
    own = in_own_units(reading.returns, list(split_kinds(reading.returns)[1]))
    parsed = [each for each in parsed if " ".join(each.column.name.split()) not in own]
    percent = [each.column.name for each in parsed if "%" in each.symbols]
    others = [each.column.name for each in parsed if "%" not in each.symbols and each.has_a_unit()]
    if percent and others:
        raise InputError(
            "mixed-units",
            f"Column {quoted(percent[0])} is in percent, but {quoted(others[0])} is not. Write all in one "
            "unit, or name those to use with columns=. For yields among prices, use "
            f"{with_differences(reading.returns, percent)}.",
        )
    if percent:
        reading.found["percent"] = True
