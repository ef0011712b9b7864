"""Cells to numbers."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.tables.wording import quoted

_MISSING = frozenset({"", ".", "-", "na", "n/a", "#n/a", "<na>", "nan", "null", "none"})
_WITH_COMMA = re.compile(r"[-+]?[\d.]*,[\d.,]+([eE][-+]?\d+)?")


def is_number_or_gap(cell: str) -> bool:
    return _to_number(cell) is not None


def parse_numbers(cells: Sequence[str], asset: str, place: Callable[[int], str]) -> Array:
    """Read one asset's column, with NaN for a gap; `place` names a row in an error."""
    if "_" not in "".join(cells):
        try:
            return np.fromiter(map(float, cells), np.float64, len(cells))
        except ValueError:
            pass  # a gap or a bad cell, which the slower pass tells apart
    numbers = [_to_number(cell) for cell in cells]
    if None in numbers:
        row = numbers.index(None)
        raise not_a_number(cells[row].strip(), asset, place(row))
    return np.array(numbers, dtype=np.float64)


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
