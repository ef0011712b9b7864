"""Look up and lock datasets by name.

A dataset's row lock puts in one order all that changes its rows or the fits that stand on them. Locks are
always taken in this order: dataset, model, job.
"""

from dataclasses import dataclass

from sqlalchemy import Connection, select

from densecast_service.ledger.editions import Edition
from densecast_service.platform.postgres.database import AnyRow
from densecast_service.platform.postgres.schema import datasets, editions
from densecast_service.platform.problems import not_found

DATASETS = select(datasets.c.id, datasets.c.name, editions).join_from(datasets, editions)


@dataclass(frozen=True)
class Dataset:
    """A row of `datasets`, with its present edition."""

    id: int
    name: str
    edition: Edition

    @classmethod
    def of(cls, row: AnyRow) -> "Dataset":
        return cls(row._mapping[datasets.c.id], row.name, Edition.of(row))


def find_dataset(connection: Connection, name: str, *, lock: bool = False) -> Dataset | None:
    if lock:
        # A statement of its own: one that had to wait would join the edition as it was before the wait.
        locked = connection.scalar(select(datasets.c.id).where(datasets.c.name == name).with_for_update())
        if locked is None:
            return None
    row = connection.execute(DATASETS.where(datasets.c.name == name)).first()
    return None if row is None else Dataset.of(row)


def get_dataset(connection: Connection, name: str, *, lock: bool = False) -> Dataset:
    dataset = find_dataset(connection, name, lock=lock)
    if dataset is None:
        raise not_found("dataset", name, f"Upload it with PUT /v1/datasets/{name}.")
    return dataset
