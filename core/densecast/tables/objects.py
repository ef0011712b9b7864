"""Tables that come already parsed: the JSON form, DataFrames and arrays."""

import json
from collections.abc import Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.tables.dates import DATE_TYPE, is_compact_date, parse_dates
from densecast.tables.layout import default_names, is_date_column
from densecast.tables.numbers import not_a_number, parse_numbers
from densecast.tables.table import Columns, Dates
from densecast.tables.wording import counted, listed, quoted

if TYPE_CHECKING:
    import pandas as pd

_JSON_FORM = 'Use {"dates": [...], "assets": [...], "values": [[...], ...]}; "dates" may be left out.'
_PLAIN_CELLS = {float, int, type(None)}


def json_columns(text: str) -> Columns:
    try:
        document = json.loads(text, parse_constant=_refuse_constant, object_pairs_hook=_refuse_repeated_keys)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise _not_the_form(f"The JSON is not valid ({error}).") from None
    if not isinstance(document, dict):
        raise _not_the_form("The JSON is not an object.")
    return mapping_columns(document)


def mapping_columns(document: Mapping[str, Any]) -> Columns:
    if unknown := [key for key in document if key not in ("dates", "assets", "values")]:
        raise _not_the_form(f"A table has no field {listed(unknown)}.")
    rows = _as_list(document.get("values"), "values")
    if not rows:
        raise _not_the_form('"values" has no rows.')
    if not any(map(_is_list, rows)):
        rows = [[cell] for cell in rows]
    if document.get("assets") is None:
        assets = default_names(len(_as_list(rows[0], "values[0]")))
    else:
        assets = _read_names(_as_list(document["assets"], "assets"))
    values = _read_rows(rows, assets)
    if document.get("dates") is None:
        return Columns(None, assets, values)
    cells = _as_list(document["dates"], "dates")
    if len(cells) != len(rows):
        raise _not_the_form(f"There are {counted(len(cells), 'date')} for {counted(len(rows), 'row')}.")
    dates, notes = _read_dates(np.fromiter(cells, object, len(cells)))
    return Columns(dates, assets, values, notes)


def array_columns(source: object) -> Columns:
    if np.ma.isMaskedArray(source):
        source = np.ma.asarray(source).tolist()
    if isinstance(source, np.ndarray) and source.dtype.kind in "fiu" and source.ndim in (1, 2):
        values = np.array(source[:, None] if source.ndim == 1 else source, dtype=np.float64, order="C")
        return Columns(None, default_names(values.shape[1]), values)
    if not _is_list(source):
        raise InputError(
            "not-a-table",
            f"A {type(source).__name__} is not a table. Give a path, a file, a pandas DataFrame, or an array "
            "with one row a date and one column an asset.",
        )
    return mapping_columns({"values": source})


def frame_columns(source: "pd.DataFrame | pd.Series[Any]") -> Columns:
    import pandas as pd

    frame = source.to_frame() if isinstance(source, pd.Series) else source
    if frame.empty or frame.columns.nlevels > 1 or frame.index.nlevels > 1:
        raise InputError(
            "not-a-table", "The frame must have one row a date and one column an asset, each on one level."
        )
    columns = [(str(name), column) for name, column in frame.items()]
    dated = next((i for i, (name, column) in enumerate(columns) if _holds_dates(name, column)), None)
    labels = frame.index.to_series() if dated is None else columns.pop(dated)[1]
    dates, notes = None, tuple[str, ...]()
    # An index of plain numbers only counts rows; any other must be dates, or the order is unknown.
    if dated is not None or labels.dtype.kind not in "iuf" or is_compact_date(str(labels.iloc[0])):
        if isinstance(labels.dtype, pd.PeriodDtype):
            labels = labels.dt.start_time
        dates, notes = _read_dates(labels.to_numpy())
    unnamed = [name for name, _ in columns] == [str(number) for number in range(len(columns))]
    assets = default_names(len(columns)) if unnamed else tuple(name for name, _ in columns)
    values = np.empty((len(frame), len(columns)))
    for index, (_, column) in enumerate(columns):
        values[:, index] = _read_series(column, assets[index])
    return Columns(dates, assets, values, notes)


def _holds_dates(name: str, column: "pd.Series[Any]") -> bool:
    return column.dtype.kind == "M" or is_date_column(name, [str(cell) for cell in column.iloc[:20]])


def _read_series(column: "pd.Series[Any]", asset: str) -> Array:
    if column.dtype.kind in "fiu":
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    return parse_numbers([str(cell) for cell in column], [asset], _place)


def _read_dates(cells: np.ndarray[Any, Any]) -> tuple[Dates, tuple[str, ...]]:
    if cells.dtype.kind == "M" and not np.isnat(cells).any():
        return cells.astype(DATE_TYPE), ()
    return parse_dates(["" if cell is None else str(cell).strip() for cell in cells], _place)


def _read_names(names: Sequence[object]) -> tuple[str, ...]:
    for name in names:
        if not isinstance(name, str):
            raise _not_the_form(f'"assets" holds {quoted(name)}, which is not text.')
    return tuple(map(str, names))


def _read_rows(rows: Sequence[object], assets: tuple[str, ...]) -> Array:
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
                    raise not_a_number(cell, asset, _place(index))
        table.append(cells)
    try:
        return np.array(table, dtype=np.float64)
    except OverflowError:
        raise InputError("not-finite", '"values" holds a number that is too large. Correct it.') from None


def _place(row: int) -> str:
    return f"row {row + 1}"


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _as_list(value: Any, field: str) -> list[Any]:
    if not _is_list(value):
        raise _not_the_form(f'"{field}" must be a list.')
    return list(value)


def _not_the_form(problem: str) -> InputError:
    return InputError("not-a-table", f"{problem} {_JSON_FORM}")


def _refuse_constant(name: str) -> NoReturn:
    raise InputError("not-finite", f"The JSON holds {name}, which is not a number. Write null for a gap.")


def _refuse_repeated_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    document = dict(pairs)
    if len(document) < len(pairs):
        raise _not_the_form("The JSON gives a field twice.")
    return document
