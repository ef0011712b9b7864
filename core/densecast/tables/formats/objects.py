"""Read Python objects: arrays, lists of rows, and the mapping of dates, assets and values."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.tables.cells.numbers import not_a_number
from densecast.tables.columns.roles import default_names
from densecast.tables.limits import Limits
from densecast.tables.reading import Column, Sheet, cell_text, row_place
from densecast.wording import counted, listed, quoted

_JSON_FORM = 'Use {"dates": [...], "assets": [...], "values": [[...], ...]}; "dates" may be left out.'
_PLAIN_CELLS = {float, int, type(None)}


def mapping_sheet(document: Mapping[str, Any], limits: Limits) -> Sheet:
    if unknown := [key for key in document if key not in ("dates", "assets", "values")]:
        raise not_the_form(f"A table has no field {listed(unknown)}.")
    rows = _as_list(document.get("values"), "values")
    if not rows:
        raise not_the_form('"values" has no rows.')
    if not any(map(_is_list, rows)):
        rows = [[cell] for cell in rows]
    width = len(_as_list(rows[0], "values[0]"))
    limits.check_width(width)
    if document.get("assets") is None:
        assets = default_names(width)
    else:
        assets = _read_names(_as_list(document["assets"], "assets"))
    columns = list(map(Column, assets, _read_rows(rows, assets).T))
    if document.get("dates") is None:
        return Sheet(columns, row_place)
    cells = _as_list(document["dates"], "dates")
    if len(cells) != len(rows):
        raise not_the_form(f"There are {counted(len(cells), 'date')} for {counted(len(rows), 'row')}.")
    return Sheet(columns, row_place, Column("dates", list(map(cell_text, cells))))


def array_sheet(source: object, limits: Limits) -> Sheet:
    if np.ma.isMaskedArray(source):
        source = np.ma.asarray(source).tolist()
    if isinstance(source, np.ndarray) and source.dtype.kind in "fiu" and source.ndim in (1, 2):
        values = np.asarray(source[:, None] if source.ndim == 1 else source, dtype=np.float64)
        return Sheet(list(map(Column, default_names(values.shape[1]), values.T)), row_place)
    if not _is_list(source):
        raise InputError(
            "not-a-table",
            f"A {type(source).__name__} is not a table. Give a path, a file, a pandas DataFrame, or an array "
            "with one row a date and one column an asset.",
        )
    return mapping_sheet({"values": source}, limits)


def _read_names(names: Sequence[object]) -> list[str]:
    for name in names:
        if not isinstance(name, str):
            raise not_the_form(f'"assets" holds {quoted(name)}, which is not text.')
    return list(map(str, names))


def _read_rows(rows: Sequence[object], assets: list[str]) -> Array:
    table = []
    for index, row in enumerate(rows):
        cells = _as_list(row, f"values[{index}]")
        if len(cells) != len(assets):
            raise InputError(
                "ragged-row",
                f"Row {index + 1} has {counted(len(cells), 'value')} for {counted(len(assets), 'asset')}. "
                'Make "values" a list of rows, each with one value an asset and null for a gap.',
            )
        if not _PLAIN_CELLS.issuperset(map(type, cells)):
            for asset, cell in zip(assets, cells, strict=True):
                if isinstance(cell, bool) or not isinstance(cell, Real | Decimal | None):
                    raise not_a_number(cell, asset, row_place(index))
        table.append(cells)
    try:
        return np.array(table, dtype=np.float64)
    except OverflowError:
        raise InputError("not-finite", '"values" holds a number that is too large. Correct it.') from None


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _as_list(value: Any, field: str) -> list[Any]:
    if not _is_list(value):
        raise not_the_form(f'"{field}" must be a list.')
    return list(value)


def not_the_form(problem: str) -> InputError:
    return InputError("not-a-table", f"{problem} {_JSON_FORM}")
