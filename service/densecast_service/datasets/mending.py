"""Withdrawing rows, confirming suspect values, and the list of what was corrected."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np
from sqlalchemy import Connection, select

from densecast.errors import InputError
from densecast.wording import quoted
from densecast_service.datasets.advancing import advance_models
from densecast_service.datasets.comparing import compare_rows
from densecast_service.datasets.schemas import ConfirmationRequest, WithdrawalOptions
from densecast_service.datasets.store import describe_dataset
from densecast_service.ledger.catalogue import get_dataset
from densecast_service.ledger.confirmations import add_confirmation, lapse_confirmations
from densecast_service.ledger.editions import Edition, read_rows, write_rows
from densecast_service.ledger.rows import KeyedRows
from densecast_service.platform.http.paging import PageRequest, fetch_page
from densecast_service.platform.options import parse_assets
from densecast_service.platform.postgres.database import AnyRow, row_fields
from densecast_service.platform.postgres.schema import corrections


@dataclass(frozen=True)
class _StoredCorrection:
    """A row of `corrections`: a write that changed stored rows, and the keys between which it did."""

    revision: int
    first_key: int
    last_key: int
    created_at: datetime | None


def withdraw_rows(connection: Connection, name: str, options: WithdrawalOptions) -> dict[str, Any]:
    """Remove the rows of a span or, with `assets`, empty those cells of them."""
    if options.start is None or options.end is None:
        raise InputError("invalid-request", "Give both start and end. For one row, give its date twice.")
    dataset = get_dataset(connection, name, lock=True)
    edition, layout = dataset.edition, dataset.edition.layout
    rows = read_rows(connection, edition, *layout.span(options.start, options.end))
    columns = layout.columns(parse_assets(options.assets))
    if options.assets is not None:
        rows = rows[~np.isnan(rows.values[:, columns]).all(axis=1)]
    if len(rows):
        rows.values[:, columns] = np.nan
        gone = np.isnan(rows.values).all(axis=1)
        if gone.sum() == edition.row_count:
            raise InputError("too-few-rows", "That is every row. Delete the dataset, or replace it.")
        dataset = replace(dataset, edition=write_rows(connection, edition, rows[~gone], rows.keys[gone]))
        lapse_confirmations(connection, dataset, int(rows.keys[0]))
    models = advance_models(connection, dataset)
    return {**describe_dataset(dataset), "notes": [], "withdrawn": len(rows), "models": models}


def confirm_value(connection: Connection, name: str, request: ConfirmationRequest) -> dict[str, Any]:
    dataset = get_dataset(connection, name, lock=True)
    layout, key = dataset.edition.layout, None
    columns = layout.columns(None if request.asset is None else [request.asset])
    if request.date is not None:
        key = layout.key(str(request.date), "date")
        if np.isnan(read_rows(connection, dataset.edition, key, key).values[:, columns]).all():
            what = "row" if request.asset is None else f"value of {quoted(request.asset)}"
            raise InputError(
                "bad-date",
                f"The dataset has no {what} at {layout.label(key)}. Give the warning's asset and date.",
            )
    add_confirmation(connection, dataset, (request.asset, key))
    date = None if key is None else layout.label(key)
    return {"asset": request.asset, "date": date, "models": advance_models(connection, dataset)}


def list_corrections(connection: Connection, name: str, paging: PageRequest) -> dict[str, Any]:
    """Each is worked out from the rows as they stood before it and after."""
    edition = get_dataset(connection, name).edition

    def describe(row: AnyRow) -> dict[str, Any]:
        correction = _StoredCorrection(**row_fields(_StoredCorrection, row))
        before, after = (_rows_at(connection, edition, correction, back) for back in (1, 0))
        return {
            "corrected_at": correction.created_at and correction.created_at.astimezone(UTC),
            **compare_rows(edition.layout, before, edition.layout, after),
        }

    query = select(corrections).where(corrections.c.edition_id == edition.id)
    return fetch_page(connection, query, corrections.c.revision, paging, describe)


def _rows_at(connection: Connection, edition: Edition, correction: _StoredCorrection, back: int) -> KeyedRows:
    then = replace(edition, revision=correction.revision - back)
    return read_rows(connection, then, correction.first_key, correction.last_key)
