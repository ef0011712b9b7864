"""A dataset's stored rows, in the forms that an upload takes."""

import csv
import io
from dataclasses import replace

import numpy as np
from sqlalchemy import Connection

from densecast.tables import Table, date_texts
from densecast_service.datasets.schemas import RowsQuery
from densecast_service.ledger.catalogue import get_dataset
from densecast_service.ledger.editions import read_rows
from densecast_service.platform.http.responses import CSV, JSON, Content, encode_in_pieces
from densecast_service.platform.options import parse_assets

PARQUET = "application/vnd.apache.parquet"

# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@")


def read_stored_table(connection: Connection, name: str, query: RowsQuery) -> Table:
    edition = get_dataset(connection, name).edition
    layout, assets = edition.layout, parse_assets(query.assets)
    rows = read_rows(connection, edition, *layout.span(query.start, query.end))
    values = np.ascontiguousarray(rows.values[:, layout.columns(assets)])
    return replace(layout.table(rows), assets=tuple(assets or layout.assets), values=values)


def render_table(table: Table, media_type: str) -> Content:
    body = {JSON: _as_json, CSV: _as_csv, PARQUET: _as_parquet}[media_type](table)
    return Content.of(body, media_type, {"Vary": "Accept"})


def _as_json(table: Table) -> bytes:
    dates = {} if table.dates is None else {"dates": date_texts(table.dates)}
    return encode_in_pieces({**dates, "assets": table.assets, "values": table.values})


def _as_csv(table: Table) -> bytes:
    names = [f"'{name}" if name.startswith(_FORMULA_STARTS) else name for name in table.assets]
    dates = None if table.dates is None else date_texts(table.dates)
    writer = csv.writer(file := io.StringIO())
    writer.writerow(names if dates is None else ["date", *names])
    for row, values in enumerate(table.values):
        cells = [None if value != value else value for value in values.tolist()]
        writer.writerow(cells if dates is None else [dates[row], *cells])
    return file.getvalue().encode()


def _as_parquet(table: Table) -> bytes:
    import pyarrow as pa  # Slow to load, and few callers need it.
    import pyarrow.parquet as pq

    columns, names = [pa.array(values, from_pandas=True) for values in table.values.T], list(table.assets)
    if table.dates is not None:
        heading = "date"
        while heading in names:
            heading += "_"
        columns, names = [pa.array(table.dates), *columns], [heading, *names]
    pq.write_table(pa.table(columns, names=names), sink := pa.BufferOutputStream())
    return bytes(sink.getvalue())
