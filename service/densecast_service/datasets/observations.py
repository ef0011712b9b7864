"""Append rows to a dataset, and move every model on it forward, in one transaction."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sqlalchemy import Connection

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.tables import Limits, Table
from densecast.tables.options import MEANINGS
from densecast.tables.ragged import check_values
from densecast.tables.return_kinds import (
    InheritedKinds,
    join_kinds,
    kinds_text,
    parse_kinds,
    settle_kinds,
    split_kinds,
)
from densecast.tables.returns import select_assets
from densecast.tables.table import table_kinds
from densecast.wording import listed, quoted
from densecast_service.datasets.advancing import advance_models
from densecast_service.datasets.schemas import AppendOptions
from densecast_service.datasets.screening import screen_rows
from densecast_service.datasets.store import describe_dataset
from densecast_service.ledger.catalogue import get_dataset
from densecast_service.ledger.confirmations import lapse_confirmations
from densecast_service.ledger.editions import Edition, add_assets, read_rows, write_rows
from densecast_service.ledger.rows import KeyedRows, Layout
from densecast_service.models.widening import widen_models
from densecast_service.platform.problems import Problem
from densecast_service.platform.settings import Settings

_OVERWRITE = "Send it with overwrite=true to correct the dataset and replay its models."


@dataclass(frozen=True)
class _Changes:
    """The rows to write, and how many of them take the place of a stored row."""

    rows: KeyedRows
    corrected: int


def append_rows(
    connection: Connection, name: str, content: bytes, options: AppendOptions, settings: Settings
) -> dict[str, Any]:
    dataset = get_dataset(connection, name, lock=True)
    edition = dataset.edition
    table = _read_as_stored(content, edition.layout, options, settings)
    known = set(edition.layout.assets)
    if new := [asset for asset in table.assets if options.new_assets and asset not in known]:
        edition = add_assets(connection, edition, _widened(edition, table, new, settings))
        dataset = replace(dataset, edition=edition)
    sent = KeyedRows(KeyedRows.of(table, edition.last_key).keys, _in_stored_columns(table, edition.layout))
    changes, suspicions = _find_changes(connection, edition, sent, options.overwrite), []
    if len(changes.rows):
        suspicions = screen_rows(connection, dataset, changes.rows)
        if suspicions and options.on_suspect == "reject":
            remedy = "Nothing was stored. If the rows are right, send them without on_suspect=reject."
            raise InputError("suspect-data", " ".join([*suspicions, remedy]))
        dataset = replace(dataset, edition=write_rows(connection, edition, changes.rows))
        if changes.rows.keys[0] <= edition.last_key:
            lapse_confirmations(connection, dataset, int(changes.rows.keys[0]))
    of_models = widen_models(connection, dataset, new) if new else []
    notes = *table.notes, *suspicions, *_describe_gaps(edition.layout, changes.rows), *of_models
    return {
        **describe_dataset(dataset),
        "notes": list(dict.fromkeys(notes)),
        "added": len(changes.rows) - changes.corrected,
        "corrected": changes.corrected,
        "unchanged": len(sent) - len(changes.rows),
        "models": advance_models(connection, dataset),
    }


def _read_as_stored(content: bytes, layout: Layout, options: AppendOptions, settings: Settings) -> Table:
    given = options.model_dump(include=set(MEANINGS))
    own: dict[str, str | None] = {"kind": layout.kind, "unit": layout.unit}
    kinds = layout.returns
    if given["returns"] is not None:
        rest, named = split_kinds(parse_kinds(given["returns"]))
        # A new asset may have a kind of its own.
        new = {
            name: named.pop(name) for name in list(named) if options.new_assets and name not in layout.assets
        }
        given["returns"] = kinds_text(settle_kinds(join_kinds(rest, named), layout.assets))
        own["returns"] = kinds_text(settle_kinds(kinds, layout.assets))
        kinds = join_kinds(split_kinds(kinds)[0], split_kinds(kinds)[1] | new)
    for option, stored in own.items():
        if given[option] not in (None, stored):
            raise InputError(
                "bad-option",
                f"The dataset's {option} is {stored or 'not set'}, and appended rows must follow it. "
                f"Leave {option} out, or replace the dataset.",
            )
    table = options.read_as(
        content,
        settings,
        kind=layout.kind,
        unit=layout.unit,
        returns=InheritedKinds.of(kinds),
        conventions=layout.conventions,
    )
    if layout.dated and table.dates is None:
        raise InputError("bad-date", "The dataset has dates, but these rows have none. Give each its date.")
    if not layout.dated and (table.dates is not None or options.overwrite):
        raise InputError(
            "bad-date", "The dataset has no dates, so rows can only be added to its end, with no dates."
        )
    return table


def _widened(edition: Edition, table: Table, new: list[str], settings: Settings) -> Layout:
    layout, own = edition.layout, select_assets(table, new)
    check_values(own)
    assets = (*layout.assets, *new)
    Limits(settings.max_body_bytes, settings.max_rows, settings.max_assets, settings.max_cells).check(
        assets=len(assets)
    )
    rest, named = split_kinds(layout.returns)
    named |= {name: kind for name, kind in zip(new, table_kinds(own).tolist(), strict=True) if kind != rest}
    return replace(layout, assets=assets, returns=join_kinds(rest, named))


def _in_stored_columns(table: Table, layout: Layout) -> Array:
    columns = {asset: column for column, asset in enumerate(layout.assets)}
    if unknown := [asset for asset in table.assets if asset not in columns]:
        raise InputError(
            "unknown-asset",
            f"The dataset has no asset {listed(unknown)}. Name the columns from {listed(layout.assets)}, "
            "or add it with new_assets=true.",
        )
    values = np.full((len(table.values), len(layout.assets)), np.nan)
    values[:, [columns[asset] for asset in table.assets]] = table.values
    return values


def _find_changes(connection: Connection, edition: Edition, sent: KeyedRows, overwrite: bool) -> _Changes:
    if not len(sent) or sent.keys[0] > edition.last_key:
        return _Changes(sent, 0)
    stored = read_rows(connection, edition, int(sent.keys[0]), int(sent.keys[-1]))
    known = np.isin(sent.keys, stored.keys)
    before = np.full_like(sent.values, np.nan)
    before[known] = stored.values[np.searchsorted(stored.keys, sent.keys[known])]
    # An empty cell states nothing, so it leaves a stored value as it is.
    differs = ~np.isnan(sent.values) & (sent.values != before)
    # A late value fills its empty cell, and so rewrites nothing.
    rewrites = differs & (~np.isnan(before) | (~known & (sent.keys <= edition.last_key))[:, None])
    if rewrites.any() and not overwrite:
        row, column = np.argwhere(rewrites)[0]
        raise _conflict(edition, sent[row : row + 1], column, before[row, column] if known[row] else None)
    changed = differs.any(axis=1) | (sent.keys > edition.last_key)
    merged = KeyedRows(sent.keys, np.where(differs, sent.values, before))
    return _Changes(merged[changed], int((changed & known).sum()))


def _conflict(edition: Edition, row: KeyedRows, column: int, stored: float | None) -> Problem:
    layout = edition.layout
    date = layout.label(row.keys[0])
    if stored is None:
        last = layout.label(edition.last_key)
        cause = f"The row of {date} is new, but comes before the last stored row, {last}."
        return Problem(409, "row-out-of-order", f"{cause} {_OVERWRITE}")
    cause = f"{quoted(layout.assets[column])} on {date} is stored as {stored}, not {row.values[0, column]}."
    return Problem(409, "row-conflict", f"{cause} {_OVERWRITE}")


def _describe_gaps(layout: Layout, rows: KeyedRows) -> list[str]:
    gaps = [layout.assets[column] for column in np.flatnonzero(np.isnan(rows.values).any(axis=0))]
    if not gaps:
        return []
    return [
        f"Some rows have no value for {listed(gaps)}. A model that needs one waits for its next whole row, "
        "unless it advances through gaps."
    ]
