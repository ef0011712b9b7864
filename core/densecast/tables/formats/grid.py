"""Split delimited text (CSV) into a grid of cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from densecast.errors import InputError
from densecast.tables.cells.date_forms import looks_like_date
from densecast.tables.cells.numbers import is_gap, is_number
from densecast.tables.columns.quotes import mentions_price_field
from densecast.tables.columns.roles import refuse_dates_across
from densecast.tables.limits import Limits
from densecast.tables.reading import SAMPLE_CELLS, Reading

# The comma comes last, because beside any other delimiter it is part of a number or a name.
_DELIMITERS = "\t;|,"
_DECLARED = re.compile(r'"?sep=([\t;|,])"?[\r\n]')
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_QUOTED_CELL = re.compile(r'"[^"]*"')
_TWO_DIGITS = re.compile(r"\d.*\d")
_SPACED_THOUSANDS = re.compile(r"(?<![\d./-])-?\d{1,3}\s\d{3}(?!\d)")
_SAMPLE_CHARACTERS = 1 << 17
# Room beyond the limits for a header, titles and footers, and for dates and row numbers.
_SPARE_LINES = 100
_SPARE_COLUMNS = 5


@dataclass(frozen=True)
class Grid:
    """A file's cells: the rows that are not empty, and the line on which each ends."""

    rows: list[list[str]]
    lines: list[int]
    delimiter: str = ","


def split_cells(text: str, reading: Reading) -> Grid:
    declared = _DECLARED.match(text)
    delimiter = declared[1] if declared else _find_delimiter(text[:_SAMPLE_CHARACTERS], reading)
    lines = max(text.count("\n"), text.count("\r"))
    # Spaces also pad, so their number says little of the cells'.
    reading.limits.check(rows=lines - _SPARE_LINES, cells=0 if delimiter == " " else text.count(delimiter))
    rows = _split_lines(text, delimiter, reading.limits)
    if declared:
        next(rows)
    return gather_rows(rows, reading, delimiter)


def gather_rows(numbered: Iterable[tuple[int, list[str]]], reading: Reading, delimiter: str = ",") -> Grid:
    """Keep the rows that were asked for, and stop at the first that passes a limit."""
    first, last = reading.hints.get("first_line") or 1, reading.hints.get("last_line")
    grid, cells, has_fields = Grid([], [], delimiter), 0, False
    for line, row in numbered:
        if last and line > last:
            break
        cells += len(row)
        if cells > reading.limits.cells or line > reading.limits.rows:
            reading.limits.check(cells=cells, rows=line - _SPARE_LINES)
        if line < first or not any(map(str.strip, row)):
            continue
        if 0 < len(grid.rows) < _SPARE_LINES and not reading.hints.get("columns"):
            refuse_dates_across(grid.rows[-1], row)
        if len(row) > reading.limits.assets:
            reading.limits.check_width(len(row))
            # With open, high, low and close, the columns are many more than the assets.
            has_fields = has_fields or (len(grid.rows) < _SPARE_LINES and mentions_price_field(row))
            if not has_fields and grid.rows:
                reading.limits.check(assets=sum(map(bool, row)) - _SPARE_COLUMNS)
        grid.rows.append(row)
        grid.lines.append(line)
    return grid


def _lines(text: str, delimiter: str, limits: Limits) -> Iterator[str]:
    for match in _LINE.finditer(text):
        # Where spaces part the cells, one at the end would pass for a gap, and hide a missing cell.
        line = match[0].strip() if delimiter == " " else match[0]
        if len(line) > _SAMPLE_CHARACTERS:
            limits.check_line(line, delimiter)
        yield line


def _split_lines(text: str, delimiter: str, limits: Limits) -> Iterator[tuple[int, list[str]]]:
    lines = _lines(text, delimiter, limits)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    done = 0
    try:
        for row in reader:
            done = reader.line_num
            yield done, row
    except csv.Error as error:
        raise InputError(
            "not-a-table", f"Line {done + 1} is not valid CSV ({error}). Check its quotation marks."
        ) from None


def _find_delimiter(sample: str, reading: Reading) -> str:
    """The first delimiter that stands, outside quotes, in most of the opening lines that hold numbers."""
    first, last = reading.hints.get("first_line") or 1, reading.hints.get("last_line")
    lines = _QUOTED_CELL.sub("0", sample).splitlines()[first - 1 : last][:200]
    lines = [line for line in lines if _TWO_DIGITS.search(line[:200])] or lines
    for delimiter in _DELIMITERS[:-1]:
        # The last line breaks a tie, since the first may be a header with a semicolon in a name.
        if 2 * sum(delimiter in line for line in lines) + (delimiter in "".join(lines[-1:])) > len(lines):
            return delimiter
    if _are_parted_by_spaces(lines):
        return " "
    # One column of 1,5 and 1,6 has no delimiter at all.
    comma_is_decimal = (reading.hints.get("decimal") or reading.habit("decimal")) == "comma"
    lone_numbers = sum(bool(re.fullmatch(r"\s*-?\d+(\.\d{3})*,\d+\s*%?\s*", line)) for line in lines)
    return ";" if comma_is_decimal and 2 * lone_numbers >= len(lines) else ","


def _are_parted_by_spaces(lines: list[str]) -> bool:
    """Most lines hold two values or more, and no space that could part thousands or a date's words."""

    def is_parted(line: str) -> bool:
        filled = [cell for cell in line.split(maxsplit=SAMPLE_CELLS)[:SAMPLE_CELLS] if not is_gap(cell)]
        if "," in line or len(filled) < 2 or _SPACED_THOUSANDS.search(line):
            return False
        return all(is_number(cell) or looks_like_date(cell) for cell in filled)

    return 2 * sum(map(is_parted, lines)) > len(lines)
