"""Locate the table in a grid: below titles and a header, and above a footer.

A row is left out only where it cannot be data. One that may be data stays, and is refused if it is faulty.
"""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import takewhile
from operator import itemgetter

from densecast.errors import InputError
from densecast.tables.cells.date_forms import looks_like_date
from densecast.tables.cells.numbers import is_gap, is_number
from densecast.tables.formats.grid import Grid
from densecast.tables.formats.headings import Header, find_header, is_date_heading
from densecast.tables.quality.validation import empty_table
from densecast.tables.reading import Column, Reading, Sheet
from densecast.wording import counted, quoted

_INTEGER = re.compile(r"[-+]?\d{1,15}")
_SUMMARY = re.compile(r"(grand )?total|sum(me)?|mean|average|median|min|max|std\w*|count", re.IGNORECASE)
_SAMPLE_ROWS = 15
_MOST_HEAD_ROWS = 100
_ENOUGH_ROWS = 5


@dataclass(frozen=True)
class _Pattern:
    """What a typical row of data looks like."""

    width: int
    date: int | None
    values: list[int]

    @classmethod
    def of(cls, rows: list[list[str]]) -> "_Pattern":
        spread = [[cell.strip() for cell in row] for row in rows[:: -max(len(rows) // _SAMPLE_ROWS, 1)]]
        sample = [row for row in spread if any(map(_is_data, row))] or spread
        width = Counter(map(len, sample)).most_common(1)[0][0]
        columns = list(zip(*(_padded(row, width) for row in sample), strict=True))
        dated = [i for i, cells in enumerate(columns) if 2 * sum(map(looks_like_date, cells)) >= len(cells)]
        values = [
            index
            for index, cells in enumerate(columns)
            if index not in dated and sum(map(_is_word, cells)) <= sum(map(is_number, cells)) > 0
        ]
        return cls(width, dated[0] if dated else None, values)

    def label(self, row: list[str]) -> str:
        return _padded(row, self.width)[self.date or 0]

    def numbers(self, row: list[str]) -> list[str]:
        return [row[column].strip() for column in self.values if column < len(row) and is_number(row[column])]

    def is_surely_data(self, row: list[str]) -> bool:
        if self.date is not None:
            return looks_like_date(self.label(row)) and bool(self.numbers(row))
        cells = _padded(row, self.width)
        filled = 2 * len(self.numbers(row)) > len(self.values)
        return filled and not any(_is_word(cells[column]) for column in self.values)


def find_table(grid: Grid, reading: Reading, *, even: bool = True) -> Sheet:
    """With `even`, rows must be of one width. A workbook's rows end at their last value."""
    if not grid.rows:
        raise empty_table()
    if not even:
        width = max(map(len, grid.rows))
        reading.limits.check(cells=width * len(grid.rows))
        for row in grid.rows:
            row += [""] * (width - len(row))
    pattern = _Pattern.of(grid.rows)
    _complete_short_header(grid, pattern)
    start = _find_start(grid, pattern, reading)
    stop = _find_stop(grid, pattern, start, reading)
    if start >= stop:
        raise InputError(
            "not-a-table",
            f"There are no rows of numbers below {quoted(grid.delimiter.join(grid.rows[0]))}. "
            "Give a table with one row a date and one column an asset.",
        )
    header = _read_head(grid, pattern, start, reading)
    body, lines = grid.rows[start:stop], grid.lines[start:stop]
    reference = header.rows[-1] if header else 0
    width = _check_widths(body, lines, grid.rows[reference], grid.lines[reference])
    names = _padded(header.names if header else [], width)
    tickers = _padded(header.tickers or [] if header else [], width)
    # One zip over a large table would keep every other thread waiting.
    cells = [tuple(map(itemgetter(column), body)) for column in range(width)]
    columns = [
        Column(name, column, ticker)
        for name, column, ticker in zip(names, cells, tickers, strict=True)
        # A delimiter at the end of every line leaves a column with no name and no values.
        if not header or (name and not ticker) or any(map(str.strip, column))
    ]
    if not header and grid.delimiter == "," and len(body) >= _ENOUGH_ROWS:
        _refuse_split_decimals(columns, pattern)
    return Sheet(
        columns,
        lambda row: f"line {lines[row]}",
        named=bool(header),
        from_file=True,
        delimiter=grid.delimiter,
    )


def _complete_short_header(grid: Grid, pattern: _Pattern) -> None:
    """R gives the dates no heading, not even an empty one. The points show that no comma split a number."""
    names, below = grid.rows[0], grid.rows[1:2]
    short = pattern.date == 0 and below and len(below[0]) == len(names) + 1 == pattern.width
    if short and all(_is_word(name) and not (_is_data(name) or is_date_heading(name)) for name in names):
        pointed = all(any("." in "".join(row[c : c + 1]) for row in grid.rows[1:]) for c in pattern.values)
        if pointed and len(pattern.values) == len(names):
            names.insert(0, "")


def _find_start(grid: Grid, pattern: _Pattern, reading: Reading) -> int:
    rows = grid.rows[:_MOST_HEAD_ROWS]
    start = next((index for index, row in enumerate(rows) if pattern.is_surely_data(row)), None)
    if start is None:  # the opening rows are all gaps, or there is no table
        dated = (index for index, row in enumerate(rows) if looks_like_date(pattern.label(row)))
        return next(dated, 1)
    if start == 0:
        return int(pattern.date is None and _has_numbers_for_names(rows, grid.lines[0], reading))
    while start and _may_be_data(rows, start - 1, pattern):
        start -= 1
    if pattern.date is None and pattern.width == 1:
        # Nothing tells a lone column's second heading from a faulty value, unless a blank line parts them.
        while start > 1 and grid.lines[start - 2] == grid.lines[start - 1] - 1:
            start -= 1
    return start


def _may_be_data(rows: list[list[str]], index: int, pattern: _Pattern) -> bool:
    row, label = rows[index], pattern.label(rows[index])
    if looks_like_date(label):
        return True
    if any(is_date_heading(cell) for cell in row):
        return False
    below_names = any(len(above) >= len(row) and not pattern.numbers(above) for above in rows[:index])
    if not (numbers := pattern.numbers(row)):
        return below_names and pattern.date is None and all(map(is_gap, row))
    if not all(map(_INTEGER.fullmatch, numbers)):
        return True
    # Whole numbers may be names, as Tokyo's 7203 is.
    return below_names and not (pattern.date is not None and label.isalpha())


def _find_stop(grid: Grid, pattern: _Pattern, start: int, reading: Reading) -> int:
    stop = len(grid.rows)
    while stop > start and not reading.hints.get("last_line") and _is_footer(grid.rows[stop - 1], pattern):
        stop -= 1
    if pattern.date is not None and not reading.hints.get("last_line"):
        # Below a mean, Sharpe is a summary too.
        above = reversed(range(start, stop))
        undated = takewhile(lambda index: not re.search(r"\d", pattern.label(grid.rows[index])), above)
        stop = min((index for index in undated if _is_summary(grid.rows[index])), default=stop)
    if start < stop < len(grid.rows):
        reading.notes.append(
            f"Left out {counted(len(grid.rows) - stop, 'line')} below the table, "
            f"from line {grid.lines[stop]}: {_excerpt(grid.rows[stop])}. If that is wrong, use last_line=."
        )
    return stop


def _is_summary(row: list[str]) -> bool:
    return _SUMMARY.fullmatch(row[0].strip(" :")) is not None


def _is_footer(row: list[str], pattern: _Pattern) -> bool:
    label = pattern.label(row)
    if pattern.width == 1 or looks_like_date(label):
        return False
    if _is_summary(row):
        return True
    if pattern.date is None:
        return _is_word(label) and not pattern.numbers(row) and not all(_padded(row, pattern.width))
    return not label[:1].isdigit() and (not pattern.numbers(row) or label.endswith(":"))


def _read_head(grid: Grid, pattern: _Pattern, start: int, reading: Reading) -> Header | None:
    if start == 0:
        return None
    width = max(pattern.width, *map(len, grid.rows[:start]))
    head = [_padded(row, width) for row in grid.rows[:start]]
    header = find_header(head, pattern.values or [0], topmost=bool(reading.hints.get("first_line")))
    # The last row that is more than a label, so that its faults are named.
    last = max(range(start), key=lambda index: (sum(map(bool, head[index])), index))
    header = header or Header((last,), head[last])
    unused = [index for index in range(start) if index not in header.rows]
    if pattern.date is not None or 0 in pattern.values:
        for index in unused:  # pandas writes the heading of the dates on a row of its own
            if index > header.rows[-1] and is_date_heading(pattern.label(head[index])):
                header.names[pattern.date or 0] = pattern.label(head[index])
                unused = [other for other in unused if other != index or any(head[index][1:])]
    if unused:
        reading.notes.append(
            f"The names are those of line {grid.lines[header.rows[-1]]}. Left out "
            f"{counted(len(unused), 'other line')} above the values, from {_excerpt(head[unused[0]])}. "
            "If that is wrong, use first_line=."
        )
    return header


def _check_widths(body: list[list[str]], lines: list[int], first: list[str], first_line: int) -> int:
    """Rows must be as wide as the header. Only empty cells at the end of a row may differ."""
    width, narrowest = len(first), min(map(len, body))
    while width > max(narrowest, 1) and not first[width - 1].strip():
        width -= 1
    for row, line in zip(body, lines, strict=True):
        if len(row) < width or "".join(row[width:]).strip():
            raise InputError(
                "ragged-row",
                f"Line {line} has {counted(len(row), 'cell')}, but line {first_line} has {width}. Give every "
                "line the same cells, with quotes around a number that holds a comma. To read a part of "
                "the file, use first_line= and last_line=; for one column of decimal commas, decimal=comma.",
            )
    return width


def _has_numbers_for_names(rows: list[list[str]], line: int, reading: Reading) -> bool:
    """Tell names such as 0, 1, 2 or Tokyo's 7203 from a first row of values."""
    if len(rows) < 2:
        return False
    first, second = (_padded(row, len(rows[0])) for row in rows[:2])
    names, below = (first, second) if first[0] else (first[1:], second[1:])
    whole = all(map(_INTEGER.fullmatch, names)) and len(set(names)) == len(names)
    if not whole or all(map(_INTEGER.fullmatch, below)):
        return False
    if len(first) > 1 and names == [str(number) for number in range(len(names))]:
        return True
    numbered = len(names) > 2 and names == [str(number + 1) for number in range(len(names))]  # as deciles are
    for name, cell in zip(names, below, strict=True):
        size, digits = abs(int(name)), re.match(r"[-+]?(\d{1,15})", cell)
        if (size > 50 or (numbered and size > 1)) and not (digits and size / 2 <= int(digits[1]) <= size * 2):
            if reading.hints.get("first_line") == line:
                return True
            raise InputError(
                "ambiguous-header",
                f"The first row, {_excerpt(first)}, could be asset names or values. If it holds names, use "
                f"first_line={line}. If not, begin with a header whose names hold a letter.",
            )
    return False


def _refuse_split_decimals(columns: list[Column], pattern: _Pattern) -> None:
    """With no header to count against, 1,25 would pass for two assets."""
    pair = [columns[index].texts() for index in pattern.values[:2] if index < len(columns)]
    if len(pair) == 2 and all(_INTEGER.fullmatch(cell) for cells in pair for cell in cells):
        raise InputError(
            "ambiguous-number",
            f"{quoted(pair[0][0] + ',' + pair[1][0])} could be two numbers or one with a decimal comma. "
            "Add a header that names each column, or for a lone column use decimal=comma.",
        )


def _padded(row: list[str], width: int) -> list[str]:
    return [cell.strip() for cell in row[:width]] + [""] * (width - len(row))


def _is_data(cell: str) -> bool:
    return is_number(cell) or looks_like_date(cell)


def _is_word(cell: str) -> bool:
    return not (is_gap(cell) or is_number(cell) or cell.lower().lstrip("+-") in ("inf", "infinity"))


def _excerpt(row: list[str]) -> str:
    return quoted(", ".join(cell.strip() for cell in row[:30] if cell.strip()))
