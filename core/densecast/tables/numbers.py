"""Cells to numbers."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import orjson

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.tables.wording import quoted

_MISSING = frozenset({"", ".", "-", "na", "n/a", "#n/a", "<na>", "nan", "null", "none"})
_WITH_COMMA = re.compile(r"[-+]?[\d.]*,[\d.,]+([eE][-+]?\d+)?")


def is_number_or_gap(cell: str) -> bool:
    return _to_number(cell) is not None


def parse_numbers(cells: Sequence[str], assets: Sequence[str], place: Callable[[int], str]) -> Array:
    """Read cells that come row after row, with NaN for a gap; `place` names a row in an error."""
    if (plain := _parse_plain(cells)) is not None:
        return plain
    numbers = [_to_number(cell) for cell in cells]
    if None in numbers:
        bad = numbers.index(None)
        row, column = divmod(bad, len(assets))
        raise not_a_number(cells[bad].strip(), assets[column], place(row))
    return np.array(numbers, dtype=np.float64)


def _parse_plain(cells: Sequence[str]) -> Array | None:
    """The usual case, through a JSON parser: it rounds as float() does, many times faster."""
    text = ",".join([cell or "null" for cell in cells]).encode(errors="replace")
    if text.translate(None, b"0123456789.eE+-, nul"):
        return None
    try:
        numbers = orjson.loads(b"[%b]" % text)
    except orjson.JSONDecodeError:
        return None
    # A comma inside a cell makes two numbers of one, and a lone blank cell makes none.
    return np.array(numbers, dtype=np.float64) if len(numbers) == len(cells) else None


def _to_number(cell: str) -> float | None:
    if "_" in cell:  # float() would read 1_0 as ten
        return None
    try:
        return float(cell)
    except ValueError:
        return np.nan if cell.strip().lower() in _MISSING else None


def not_a_number(cell: object, asset: str, place: str) -> InputError:
    if _WITH_COMMA.fullmatch(str(cell)):
        remedy = "Write numbers with a decimal point and no thousands separator, as in 1234.5."
    else:
        remedy = "Each column but the dates must hold one asset's plain numbers; leave a missing value empty."
    return InputError(
        "not-a-number", f"In {place}, column {quoted(asset)} holds {quoted(cell)}, not a number. {remedy}"
    )
