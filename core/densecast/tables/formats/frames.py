"""Read pandas DataFrames, and Parquet files by way of them."""

import io
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from densecast.errors import InputError
from densecast.tables.cells.dates import is_compact_date
from densecast.tables.cells.numbers import stored_cell
from densecast.tables.formats.headings import find_header, is_date_heading
from densecast.tables.limits import Limits
from densecast.tables.quality.validation import empty_table
from densecast.tables.reading import Column, Sheet, cell_text, row_place

if TYPE_CHECKING:
    import pandas as pd

_SHORT = 10_000  # rows. Up to here, a Series for each column would be most of the reading


def parquet_sheet(content: bytes, limits: Limits) -> Sheet:
    import pyarrow.parquet as parquet

    try:
        about = parquet.read_metadata(io.BytesIO(content))
        limits.check_width(about.num_columns)
        groups = [about.row_group(index) for index in range(about.num_row_groups)]
        chunks = [group.column(index) for group in groups for index in range(group.num_columns)]
        limits.check(
            rows=about.num_rows,
            cells=sum(chunk.num_values for chunk in chunks),
            bytes=sum(chunk.total_uncompressed_size for chunk in chunks),
        )
        # Kept as a dictionary, a text that is repeated on every row takes its room once.
        texts = list({chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"})
        frame = parquet.ParquetFile(io.BytesIO(content), read_dictionary=texts).read().to_pandas()
        return replace(frame_sheet(frame), from_file=True)
    except (InputError, MemoryError):
        raise
    except Exception:  # damage may show in Thrift, Arrow, JSON or pandas
        raise InputError("not-a-table", "The Parquet file is damaged or cut short. Write it again.") from None


def frame_sheet(source: "pd.DataFrame | pd.Series[Any]") -> Sheet:
    import pandas as pd

    frame = source.to_frame() if isinstance(source, pd.Series) else source
    if frame.empty:
        raise empty_table()
    columns = _columns(frame)
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.tz is None:  # the usual case, in less time
        dates = Column(cell_text(frame.index.name), frame.index.values)
        return Sheet(columns, row_place, dates, _named(columns))
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    labels = [Column(cell_text(level.name), _cells(level.to_series())) for level in levels]
    if len(labels) > 1:
        return Sheet(labels + columns, row_place)
    [index] = labels
    if any(_is_dates(column) for column in columns) and not _is_dates(index):
        return Sheet(columns if levels[0].dtype.kind in "iuf" else [index, *columns], row_place)
    # An index of plain numbers only counts rows; any other must be dates, or the order is unknown.
    counts = levels[0].dtype.kind in "iuf" and not (_is_dates(index) or is_compact_date(index.texts(1)[0]))
    return Sheet(columns, row_place, None if counts else index, named=_named(columns))


def _named(columns: list[Column]) -> bool:
    return [column.name for column in columns] != [str(number) for number in range(len(columns))]


def _columns(frame: "pd.DataFrame") -> list[Column]:
    cells: list[Any]
    if len(frame) <= _SHORT and (values := frame.to_numpy()).dtype == np.float64:
        cells = list(values.T)
    else:
        cells = [_cells(column) for _, column in frame.items()]
    headings = map(frame.columns.get_level_values, range(frame.columns.nlevels))
    levels = [list(map(str, level)) for level in headings]
    header = find_header(levels, range(len(cells))) if len(levels) > 1 else None
    if header and header.tickers:
        return list(map(Column, header.names, cells, header.tickers))
    if header and len(set(header.names)) == len(cells):
        return list(map(Column, header.names, cells))
    return list(map(Column, map(" ".join, zip(*levels, strict=True)), cells))


def _is_dates(column: Column) -> bool:
    return is_date_heading(column.name) or (
        isinstance(column.cells, np.ndarray) and column.cells.dtype.kind == "M"
    )


def _cells(column: "pd.Series[Any]") -> list[str] | np.ndarray[Any, Any]:
    import pandas as pd

    if column.dtype.kind in "fiu":
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    if (stored := column.to_numpy()).dtype.kind == "M":
        return stored
    gaps = column.isna().to_numpy()
    return ["" if gap else stored_cell(cell) for cell, gap in zip(stored, gaps, strict=True)]
