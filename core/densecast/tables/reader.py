"""The one way in for every table."""

import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, TypeAlias, cast, get_args

import numpy as np

from densecast.errors import InputError
from densecast.tables.checks import check_prices, describe_leaps, tidy
from densecast.tables.grid import decode, split_cells
from densecast.tables.kinds import settle_kind
from densecast.tables.layout import grid_columns
from densecast.tables.objects import array_columns, frame_columns, json_columns, mapping_columns
from densecast.tables.table import Columns, Kind, ReturnType, Table, Unit
from densecast.tables.wording import quoted

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = (
    "str | os.PathLike[str] | bytes | IO[Any] | Mapping[str, Any] | Sequence[Any] | np.ndarray[Any, Any]"
    " | pd.DataFrame | pd.Series[Any]"
)


def read_table(
    source: Source, *, kind: Kind | None = None, unit: Unit | None = None, returns: ReturnType = "log"
) -> Table:
    """Read prices or returns from a path, bytes, an open file, a DataFrame, an array or the JSON form.

    Without `kind`, prices are told from returns by their values. `returns` says how prices become returns,
    and `unit` whether returns came as decimals or in percent. Each guess stands in the table's `notes`;
    what cannot be read for sure raises `InputError`.
    """
    _check_choice("kind", kind, (*get_args(Kind), None))
    _check_choice("unit", unit, (*get_args(Unit), None))
    _check_choice("returns", returns, get_args(ReturnType))
    columns = tidy(_read_columns(source))
    kind, notes = settle_kind(columns, kind)
    if kind == "prices":
        unit = _unit_from_prices(unit, returns)
    table = Table(columns.dates, columns.assets, columns.values, kind, unit, returns, columns.notes + notes)
    check_prices(table)
    return replace(table, notes=table.notes + describe_leaps(table))


def _check_choice(option: str, value: str | None, choices: tuple[str | None, ...]) -> None:
    if value not in choices:
        names = " or ".join(choice for choice in choices if choice)
        raise InputError("bad-option", f"{option} cannot be {quoted(value)}. Use {names}.")


def _unit_from_prices(unit: Unit | None, returns: ReturnType) -> Unit | None:
    if unit == "percent":
        raise InputError(
            "bad-option",
            "unit=percent describes returns, but the values are prices. Leave it out, or use kind=returns.",
        )
    return None if returns == "difference" else "decimal"


def _read_columns(source: Any) -> Columns:
    pandas = sys.modules.get("pandas")  # nobody can hold a frame unless pandas is loaded already
    if pandas and isinstance(source, pandas.DataFrame | pandas.Series):
        return frame_columns(cast("pd.DataFrame", source))
    if isinstance(source, Mapping):
        return mapping_columns(source)
    if isinstance(source, str | os.PathLike):
        source = _read_file(Path(source))
    elif hasattr(source, "read"):
        content = source.read()
        source = content.encode(errors="surrogatepass") if isinstance(content, str) else content
    if not isinstance(source, bytes | bytearray | memoryview):
        return array_columns(source)
    text = decode(bytes(source))
    return json_columns(text) if text.lstrip().startswith(("{", "[")) else grid_columns(split_cells(text))


def _read_file(path: Path) -> bytes:
    try:
        return path.expanduser().read_bytes()
    except OSError as error:
        raise InputError(
            "unreadable-file", f"Cannot read {str(path)[:500]!r}: {error.strerror}. Check the path."
        ) from None
