"""Append rows to a dataset, and move every model on it forward, in one transaction."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sqlalchemy import Connection

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.tables import Table
from densecast.tables.wording import listed, quoted
from densecast_service.datasets.schemas import AppendOptions
from densecast_service.datasets.store import describe_dataset
from densecast_service.ledger.catalogue import get_dataset
from densecast_service.ledger.editions import Edition, get_edition, read_rows, write_rows
from densecast_service.ledger.rows import Layout, Rows
from densecast_service.models.following import follow_rows, refit_if_due
from densecast_service.models.provenance import provenance
from densecast_service.models.store import lock_models
from densecast_service.platform.database import Record
from densecast_service.platform.problems import Problem
from densecast_service.platform.schema import models
from densecast_service.platform.settings import Settings

_OVERWRITE = "Send it with overwrite=true to correct the dataset and replay its models."
# A tail this thin holds a misplaced decimal point more often than a move of the market.
_SUSPECT_TAIL = 1e-7


@dataclass(frozen=True)
class _Changes:
    """The rows to write, and how many of them take the place of a stored row."""

    rows: Rows
    corrected: int


def append_rows(
    connection: Connection, name: str, content: bytes, options: AppendOptions, settings: Settings
) -> dict[str, Any]:
    dataset = get_dataset(connection, name, lock=True)
    edition = dataset.edition
    table = _read_as_stored(content, edition.layout, options, settings)
    sent = Rows(Rows.of(table, edition.row_count).keys, _in_stored_columns(table, edition.layout))
    changes = _find_changes(connection, edition, sent, options.overwrite)
    if len(changes.rows):
        edition = write_rows(connection, edition, changes.rows)
    users = lock_models(connection, models.c.dataset_id == dataset.id)
    advanced = [_follow(connection, model, edition) for model in users if model.fit_version is not None]
    return {
        **describe_dataset(replace(dataset, edition=edition)),
        "notes": [*table.notes, *_describe_gaps(edition.layout, changes.rows), *_describe_shock(advanced)],
        "added": len(changes.rows) - changes.corrected,
        "corrected": changes.corrected,
        "unchanged": len(sent) - len(changes.rows),
        "models": advanced,
    }


def _follow(connection: Connection, model: Record, edition: Edition) -> dict[str, Any]:
    fit, rows = follow_rows(connection, model, edition)
    used = edition if fit.edition_id == edition.id else get_edition(connection, fit.edition_id)
    return {
        **provenance(model, fit, used.layout.label(fit.last_key)),
        "assets": fit.definition["assets"],
        "rows": rows,
        "refit": refit_if_due(connection, model, fit) if rows else None,
    }


def _read_as_stored(content: bytes, layout: Layout, options: AppendOptions, settings: Settings) -> Table:
    for option in ("kind", "unit", "returns"):
        asked, stored = getattr(options, option), getattr(layout, option)
        if asked not in (None, stored):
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
        returns=layout.returns,
        conventions=layout.conventions,
    )
    if layout.dated and table.dates is None:
        raise InputError("bad-date", "The dataset has dates, but these rows have none. Give each its date.")
    if not layout.dated and (table.dates is not None or options.overwrite):
        raise InputError(
            "bad-date", "The dataset has no dates, so rows can only be added to its end, with no dates."
        )
    return table


def _in_stored_columns(table: Table, layout: Layout) -> Array:
    columns = {asset: column for column, asset in enumerate(layout.assets)}
    if unknown := [asset for asset in table.assets if asset not in columns]:
        raise InputError(
            "unknown-asset",
            f"The dataset has no asset {listed(unknown)}. Name the columns from {listed(layout.assets)}, "
            "or replace the dataset to add an asset.",
        )
    values = np.full((len(table.values), len(layout.assets)), np.nan)
    values[:, [columns[asset] for asset in table.assets]] = table.values
    return values


def _find_changes(connection: Connection, edition: Edition, sent: Rows, overwrite: bool) -> _Changes:
    if sent.keys[0] > edition.last_key:
        return _Changes(sent, 0)
    stored = read_rows(connection, edition, int(sent.keys[0]), int(sent.keys[-1]))
    known = np.isin(sent.keys, stored.keys)
    before = np.full_like(sent.values, np.nan)
    before[known] = stored.values[np.searchsorted(stored.keys, sent.keys[known])]
    # An empty cell states nothing, so it leaves a stored value as it is.
    differs = ~np.isnan(sent.values) & (sent.values != before)
    rewrites = differs & (sent.keys <= edition.last_key)[:, None]
    if rewrites.any() and not overwrite:
        row, column = np.argwhere(rewrites)[0]
        raise _conflict(edition, sent[row : row + 1], column, before[row, column] if known[row] else None)
    changed = differs.any(axis=1) | (sent.keys > edition.last_key)
    merged = Rows(sent.keys, np.where(differs, sent.values, before))
    return _Changes(merged[changed], int((changed & known).sum()))


def _conflict(edition: Edition, row: Rows, column: int, stored: float | None) -> Problem:
    layout = edition.layout
    date = layout.label(row.keys[0])
    if stored is None:
        last = layout.label(edition.last_key)
        cause = f"The row of {date} is new, but comes before the last stored row, {last}."
        return Problem(409, "row-out-of-order", f"{cause} {_OVERWRITE}")
    was = "empty" if np.isnan(stored) else stored
    cause = f"{quoted(layout.assets[column])} on {date} is stored as {was}, not {row.values[0, column]}."
    return Problem(409, "row-conflict", f"{cause} {_OVERWRITE}")


def _describe_shock(advanced: list[dict[str, Any]]) -> list[str]:
    """Point at the first return that some model held to be all but impossible."""
    for model in advanced:
        for row in model["rows"]:
            for asset, pit in zip(model["assets"], row["marginal"], strict=True):
                if min(pit, 1 - pit) < _SUSPECT_TAIL:
                    return [
                        f"The move of {quoted(asset)} in the row {row['date']} lies far outside the forecast "
                        f"of model {model['model']!r}. Check it for a split, or a wrong unit."
                    ]
    return []


def _describe_gaps(layout: Layout, rows: Rows) -> list[str]:
    gaps = [layout.assets[column] for column in np.flatnonzero(np.isnan(rows.values).any(axis=0))]
    if not gaps:
        return []
    return [
        f"Some rows have no value for {listed(gaps)}. A model that needs one waits for its next whole row."
    ]
