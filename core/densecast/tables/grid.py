"""Bytes to text, and delimited text to a grid of cells."""

import codecs
import csv
import io
import re
from dataclasses import dataclass

from densecast.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY_FORMATS = {
    b"PK\x03\x04": "an Excel workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"PAR1": "a Parquet file",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF": "a PDF document",
}
# The comma comes last, because beside any other delimiter it is part of a number or a name.
_DELIMITERS = "\t;|,"
_QUOTED_CELL = re.compile(r'"[^"]*"')
_SAMPLE_CHARACTERS = 1 << 17


@dataclass(frozen=True)
class Grid:
    """The rows that are not empty, and the line of the file on which each ends."""

    rows: list[list[str]]
    lines: list[int]
    delimiter: str


def decode(content: bytes) -> str:
    for signature, name in _BINARY_FORMATS.items():
        if content.startswith(signature):
            raise InputError("not-a-table", f"This is {name}. Save the table as CSV and use that.")
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        raise _not_text(content, error.start) from None
    if "\0" in text:
        raise _not_text(content, content.index(0))
    return text.lstrip("\ufeff")


def _not_text(content: bytes, position: int) -> InputError:
    line = content.count(b"\n", 0, position) + 1
    return InputError("not-a-table", f"Line {line} is not UTF-8 text. Save the table as CSV in UTF-8.")


def split_cells(text: str) -> Grid:
    delimiter = _find_delimiter(text)
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    rows, lines = [], [0]
    try:
        for row in reader:
            if any(cell.strip() for cell in row):
                rows.append(row)
                lines.append(reader.line_num)
    except csv.Error as error:
        raise InputError(
            "not-a-table", f"Line {lines[-1] + 1} is not valid CSV ({error}). Check its quotation marks."
        ) from None
    if not rows:
        raise InputError("not-a-table", "The table is empty. Give one row a date and one column an asset.")
    return Grid(rows, lines[1:], delimiter)


def _find_delimiter(text: str) -> str:
    """The first delimiter that stands, outside quotes, in most of the opening lines."""
    sample = _QUOTED_CELL.sub("x", text[:_SAMPLE_CHARACTERS])
    lines = [line for line in sample.splitlines() if line.strip()][:20]
    for delimiter in _DELIMITERS:
        if 2 * sum(delimiter in line for line in lines) > len(lines):
            return delimiter
    return ","
