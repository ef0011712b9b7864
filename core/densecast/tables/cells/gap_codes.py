"""Missing-value codes: numbers that stand for a gap, as -99.99 and -999 do in research files."""

from dataclasses import replace

import numpy as np

from densecast.tables.cells.dates import row_name
from densecast.tables.reading import Reading, Sheet
from densecast.tables.table import UncheckedTable
from densecast.wording import quoted

_USUAL_CODES = (-99.99, -999, -9999)
_FAR_BELOW = -90


def without_gap_codes(columns: UncheckedTable, sheet: Sheet, reading: Reading) -> UncheckedTable:
    """Unless one is stated, a usual code counts in a file's column where no other value comes near it."""
    stated = reading.hints.get("gap_code")
    if stated is not None or (stated := reading.habit("gap_code")) is not None:
        reading.found["gap_code"] = float(stated)
        return replace(columns, values=np.where(columns.values == stated, np.nan, columns.values))
    if not (sheet.from_file and (far := columns.values < _FAR_BELOW).any()):
        return columns
    codes = np.isin(columns.values, _USUAL_CODES)
    codes &= ~(far & ~codes).any(axis=0)
    if not codes.any():
        return columns
    row, column = np.argwhere(codes)[0]
    reading.notes.append(
        f"{columns.values[row, column]:g} was taken to mean a missing value, first for "
        f"{quoted(columns.assets[column])} {row_name(columns.dates, row)}. If it is a real one, name another "
        "number with gap_code=."
    )
    return replace(columns, values=np.where(codes, np.nan, columns.values))
