"""`read_table`, the entry point for every table: it detects the format and runs the steps of reading."""

import os
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, TypeAlias, Unpack, cast

import numpy as np

from densecast.errors import InputError
from densecast.tables.cells.gap_codes import without_gap_codes
from densecast.tables.columns.kinds import settle_kind
from densecast.tables.columns.roles import arrange
from densecast.tables.formats.archives import ZIP, is_parquet, unpack
from densecast.tables.formats.decoding import decode
from densecast.tables.formats.frames import frame_sheet, parquet_sheet
from densecast.tables.formats.grid import split_cells
from densecast.tables.formats.json_forms import json_sheet
from densecast.tables.formats.layout import find_table
from densecast.tables.formats.objects import array_sheet, mapping_sheet
from densecast.tables.formats.workbook import workbook_grid
from densecast.tables.limits import Limits
from densecast.tables.options import Hints, ReturnsOption, check_options
from densecast.tables.quality.notes import describe_suspects
from densecast.tables.quality.validation import check_prices, empty_table, tidy, without_weekends
from densecast.tables.reading import Reading, Sheet
from densecast.tables.return_kinds import (
    InheritedKinds,
    ReturnKinds,
    column_kinds,
    describe_own_units,
    is_relative,
    parse_kinds,
    settle_kinds,
)
from densecast.tables.table import Conventions, Kind, Table, UncheckedTable, Unit, with_kinds

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = (
    "str | os.PathLike[str] | bytes | IO[Any] | Mapping[str, Any] | Sequence[Any] | np.ndarray[Any, Any]"
    " | pd.DataFrame | pd.Series[Any]"
)

_JSON_START = re.compile(r"\s*(\{|\[(?![A-Za-z]))")  # a title may stand in brackets


def read_table(
    source: Source,
    *,
    kind: Kind | None = None,
    unit: Unit | None = None,
    returns: ReturnsOption = "log",
    conventions: Conventions | None = None,
    limits: Limits | None = None,
    **hints: Unpack[Hints],
) -> Table:
    """Read prices or returns from a path, bytes, an open file, a DataFrame, an array or the JSON form.

    Without `kind`, prices are told from returns by their values. `returns` says how prices become returns,
    and `unit` whether returns came as decimals or in percent. Each guess stands in the table's `notes`, with
    the hint that overrides it; what cannot be read for sure raises `InputError`. To read rows that continue
    a table, pass that table's `conventions`.

    An asset may have its own kind of return: `returns="log,WTI:difference,VIX:level"`, or a mapping with "*"
    for the rest. A level is taken as it is.
    """
    check_options({"kind": kind, "unit": unit, "returns": returns, **hints})
    reading = Reading(kind, hints, limits or Limits(), conventions, parse_kinds(returns))
    return _settle(_read_columns(source, reading), reading, unit, isinstance(returns, InheritedKinds))


def read_returns(source: Source) -> tuple[Table, Callable[[], tuple[str, ...]]]:
    """`read_table` with kind="returns" and no notes; and a function that gives those.

    It refuses just the same. The notes are put off because they take longer than a small fit.
    """
    reading = Reading("returns", {}, Limits(), None)
    columns = _read_columns(source, reading)
    # On a copy, or the note on percent signs would be given twice.
    unit = _unit_of_returns(None, replace(reading, notes=[]))
    table = Table(columns.dates, columns.assets, columns.values, "returns", unit, conventions=reading.found)
    return table, partial(_notes_on, columns, reading)


def _notes_on(columns: UncheckedTable, reading: Reading) -> tuple[str, ...]:
    return _settle(columns, replace(reading, notes=[*reading.notes]), None, False).notes


def _read_columns(source: Source, reading: Reading) -> UncheckedTable:
    sheet = _read_sheet(source, reading)
    if not (sheet.columns and len(sheet.columns[0].cells)):
        raise empty_table()
    reading.limits.check(rows=len(sheet.columns[0].cells))
    columns = tidy(without_gap_codes(arrange(sheet, reading), sheet, reading), reading.notes)
    return without_weekends(columns, reading)


def _settle(columns: UncheckedTable, reading: Reading, unit: Unit | None, inherited: bool) -> Table:
    """Settle what the values mean, and note those that look wrong."""
    kinds = reading.returns if inherited else settle_kinds(reading.returns, columns.assets)
    kind, notes = settle_kind(columns, reading.kind, kinds, percent=bool(reading.found.get("percent")))
    unit = (
        _unit_from_prices(unit, kinds, columns.assets)
        if kind == "prices"
        else _unit_of_returns(unit, reading)
    )
    table = Table(columns.dates, columns.assets, columns.values, kind, unit, conventions=reading.found)
    table = with_kinds(table, kinds)
    check_prices(table, appended=inherited)
    on_units = [] if inherited else describe_own_units(kinds, table.assets)
    return replace(table, notes=(*reading.notes, *notes, *on_units, *describe_suspects(table)))


def _unit_from_prices(unit: Unit | None, kinds: ReturnKinds, assets: Sequence[str]) -> Unit | None:
    if unit == "percent":
        raise InputError(
            "bad-option",
            "unit=percent describes returns, but the values are prices. Leave it out, or use kind=returns.",
        )
    return "decimal" if is_relative(column_kinds(kinds, assets)).any() else None


def _unit_of_returns(unit: Unit | None, reading: Reading) -> Unit | None:
    if not reading.found.get("percent"):
        return unit
    if unit == "decimal" or (unit is None and reading.inherited is not None):
        raise InputError(
            "mixed-units",
            "The values have percent signs, but the unit of these returns is not percent. Write them in "
            "that unit, with no sign.",
        )
    if unit is None:
        reading.notes.append("The values have percent signs, so the returns are in percent.")
    return "percent"


def _read_sheet(source: Any, reading: Reading) -> Sheet:
    pandas = sys.modules.get("pandas")  # nobody can hold a frame unless pandas is loaded already
    # Another thread may be halfway through importing it, and then the source is none of its own.
    if isinstance(source, (getattr(pandas, "DataFrame", ()), getattr(pandas, "Series", ()))):
        return frame_sheet(cast("pd.DataFrame", source))
    if isinstance(source, Mapping):
        return mapping_sheet(source, reading.limits)
    if isinstance(source, str | os.PathLike):
        source = _read_file(Path(source), reading.limits)
    elif hasattr(source, "read"):
        source = _read_stream(source, reading.limits)
    if not isinstance(source, bytes | bytearray | memoryview):
        return array_sheet(source, reading.limits)
    reading.limits.check(bytes=len(source))
    return _file_sheet(unpack(bytes(source), reading.limits), reading)


def _file_sheet(content: bytes, reading: Reading) -> Sheet:
    if is_parquet(content):
        return parquet_sheet(content, reading.limits)
    if content.startswith(ZIP):
        return find_table(workbook_grid(content, reading), reading, even=False)
    text = decode(content, reading)
    if _JSON_START.match(text):
        return json_sheet(text, reading.limits)
    return find_table(split_cells(text, reading), reading)


def _read_file(path: Path, limits: Limits) -> bytes:
    try:
        with open(os.path.expanduser(path), "rb") as file:
            limits.check(bytes=os.fstat(file.fileno()).st_size)
            return _read_stream(file, limits)
    except OSError as error:
        raise InputError(
            "unreadable-file", f"Cannot read {str(path)[:500]!r}: {error.strerror}. Check the path."
        ) from None


def _read_stream(stream: IO[Any], limits: Limits) -> bytes:
    content = bytearray()
    while piece := stream.read(1 << 20):
        content += piece.encode(errors="surrogatepass") if isinstance(piece, str) else piece
        limits.check(bytes=len(content))
    return bytes(content)
