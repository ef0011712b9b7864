"""Storing, showing and deleting whole datasets."""

from typing import Any

from sqlalchemy import Connection, delete, insert, select, update

from densecast.tables import Table
from densecast_service.datasets.comparing import compare_rows
from densecast_service.datasets.screening import check_dates
from densecast_service.ledger.catalogue import DATASETS, Dataset, find_dataset, get_dataset
from densecast_service.ledger.confirmations import lapse_confirmations
from densecast_service.ledger.editions import create_edition, drop_unused_editions, read_rows
from densecast_service.ledger.rows import KeyedRows, Layout
from densecast_service.models.lifecycle import refit_on_new_table
from densecast_service.platform.http.paging import PageRequest, fetch_page
from densecast_service.platform.postgres.database import lock_name
from densecast_service.platform.postgres.schema import datasets, models
from densecast_service.platform.problems import Problem


def put_dataset(connection: Connection, name: str, table: Table) -> tuple[dict[str, Any], bool]:
    """Returns the dataset with the jobs that refit its models, and whether it is new."""
    check_dates(Layout.of(table), KeyedRows.of(table).keys)
    lock_name(connection, "dataset", name)
    existing = find_dataset(connection, name, lock=True)
    edition = create_edition(connection, table)
    if existing is None:
        connection.execute(insert(datasets), {"name": name, "edition_id": edition.id})
    else:
        connection.execute(update(datasets).where(datasets.c.id == existing.id).values(edition_id=edition.id))
        drop_unused_editions(connection)
    dataset = get_dataset(connection, name)
    lapse_confirmations(connection, dataset)
    refits = refit_on_new_table(connection, dataset, KeyedRows.of(table))
    return {**describe_dataset(dataset), "refits": refits}, existing is None


def try_dataset(connection: Connection, name: str, table: Table) -> dict[str, Any]:
    """What `put_dataset` would answer, and how the rows would change. The caller rolls it back."""
    lock_name(connection, "dataset", name)
    layout, rows, existing = Layout.of(table), KeyedRows.of(table), find_dataset(connection, name, lock=True)
    old_layout = layout if existing is None else existing.edition.layout
    old = rows[:0] if existing is None else read_rows(connection, existing.edition)
    dataset, created = put_dataset(connection, name, table)
    changes = {
        **compare_rows(old_layout, old, layout, rows),
        "added_assets": [asset for asset in layout.assets if created or asset not in old_layout.assets],
        "removed_assets": [asset for asset in old_layout.assets if asset not in layout.assets],
        "models": list(dataset["refits"]),
    }
    return {**dataset, "refits": {}, "changes": changes}


def read_dataset(connection: Connection, name: str) -> dict[str, Any]:
    return describe_dataset(get_dataset(connection, name))


def list_datasets(connection: Connection, paging: PageRequest) -> dict[str, Any]:
    return fetch_page(
        connection, DATASETS, datasets.c.id, paging, lambda row: describe_dataset(Dataset.of(row))
    )


def delete_dataset(connection: Connection, name: str) -> None:
    dataset = get_dataset(connection, name, lock=True)
    users = connection.scalars(select(models.c.name).where(models.c.dataset_id == dataset.id).limit(10)).all()
    if users:
        detail = f"Dataset {name!r} is in use. First delete its models, such as {', '.join(sorted(users))}."
        raise Problem(409, "dataset-in-use", detail)
    connection.execute(delete(datasets).where(datasets.c.id == dataset.id))
    drop_unused_editions(connection)


def describe_dataset(dataset: Dataset) -> dict[str, Any]:
    edition, layout = dataset.edition, dataset.edition.layout
    return {
        "name": dataset.name,
        "assets": layout.assets,
        "rows": edition.row_count,
        "first_date": layout.label(edition.first_key) if layout.dated else None,
        "last_date": layout.label(edition.last_key) if layout.dated else None,
        "kind": layout.kind,
        "unit": layout.unit,
        **layout.describe_returns(),
        "notes": edition.notes,
    }
