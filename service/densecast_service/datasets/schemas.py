"""Datasets and appends, as callers see them."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import BaseModel, Field
from pydantic.config import JsonDict

from densecast.tables import AssetReturnType, Kind, ReturnType, Unit
from densecast.tables.options import MEANINGS
from densecast_service.datasets.upload import FileOptions, TableOptions, query_type
from densecast_service.models.schemas import PIT_ROW, PROVENANCE, PitRow, WithProvenance
from densecast_service.platform.http.derived_fields import with_fields
from densecast_service.platform.http.schemas import Answer, Body, Page, RowLabel, example

_DATASET: JsonDict = {
    "name": "fx",
    "assets": ["USD", "GBP"],
    "rows": 2560,
    "first_date": "2016-01-04",
    "last_date": "2026-01-05",
    "kind": "prices",
    "unit": "decimal",
    "returns": "log",
    "notes": [],
}
_AS_STORED = "The dataset's own is taken. If given, it must be the same."
_ADVANCED: JsonDict = {**PROVENANCE, "assets": ["USD", "GBP"], "rows": [], "refit": None}
_CORRECTION: JsonDict = {
    "corrected_at": "2026-01-05T16:20:00Z",
    "added": 0,
    "removed": 0,
    "changed": 1,
    "cells": [{"date": "2026-01-05", "asset": "USD", "before": 11.664, "after": 1.1664}],
}

DryRun = Annotated[bool, Field(description="Answer what would change, and change nothing.")]
_WasDryRun = Annotated[bool | None, Field(description="True if nothing was changed, as asked.")]


class PutOptions(TableOptions):
    """The query of a request that stores a table."""

    dry_run: DryRun = False


class RowsQuery(BaseModel):
    """A selection of a dataset's rows and columns."""

    start: str | None = Field(None, description="The first row's date or, with no dates, its number.")
    end: str | None = Field(None, description="The last row's.")
    assets: str | None = Field(None, description="The columns, as in `USD,JPY`. By default, all.")


class WithdrawalOptions(RowsQuery):
    """The query of a request that withdraws rows or values."""

    dry_run: DryRun = False


class ConfirmationRequest(Body):
    """A suspect value to confirm: the `asset` and `date` of its warning. Either may be null."""

    model_config = example({"asset": "USD", "date": "2026-01-05"})

    asset: str | None = None
    date: str | int | None = None


@with_fields(
    {
        name: (query_type(option) | None, Field(None, description=_AS_STORED))
        for name, option in MEANINGS.items()
    }
)
class AppendOptions(FileOptions):
    """The query of a request that appends rows."""

    dry_run: DryRun = False
    on_suspect: Literal["warn", "reject"] = Field(
        "warn", description="Store a suspect row and warn on every read, or refuse the append."
    )
    new_assets: bool = Field(False, description="Take columns that the dataset lacks, with their history.")
    overwrite: bool = Field(False, description="Correct or insert earlier rows, and replay the models.")


class Dataset(Answer):
    """A stored table of prices or returns, without its values."""

    model_config = example(_DATASET)

    name: str
    assets: list[str]
    rows: int
    first_date: str | None
    last_date: str | None
    kind: Kind
    unit: Unit | None = Field(
        description="The unit of the returns, where known. Among several kinds, of the log and simple ones."
    )
    returns: ReturnType = Field(
        description="The kind of return of every asset that is not in `asset_returns`."
    )
    asset_returns: dict[str, AssetReturnType] | None = Field(
        None, description="The assets that have their own kind of return. Absent if none has."
    )
    notes: list[str] = Field(description="Each guess that was made in reading the table.")


class DatasetPage(Page[Dataset]):
    """A page of datasets."""

    model_config = example({"items": [_DATASET], "next_cursor": None})


class Observations(Answer):
    """A dataset's stored values, in the JSON form that an upload takes."""

    model_config = example({"dates": ["2026-01-05"], "assets": ["USD", "GBP"], "values": [[1.1664, None]]})

    dates: list[str] | None = Field(None, description="Absent if the dataset has none.")
    assets: list[str]
    values: list[list[float | None]] = Field(description="One list a row, with null for a gap.")


class ChangedCell(Answer):
    """One value, before and after a change."""

    date: RowLabel
    asset: str
    before: float | None = Field(description="Null for an empty cell, or a row that was not there.")
    after: float | None


class _RowChanges(Answer):
    """The diff between two states of a dataset's rows."""

    added: int = Field(description="A number of rows, as are `removed` and `changed`.")
    removed: int
    changed: int
    cells: list[ChangedCell] = Field(description="The first 1,000 that differ, oldest first.")


class Correction(_RowChanges):
    """One change to rows that were already stored."""

    corrected_at: datetime | None = Field(description="Null if the release that stored it kept no time.")


class CorrectionPage(Page[Correction]):
    """A page of corrections."""

    model_config = example({"items": [_CORRECTION], "next_cursor": None})


class TableChanges(_RowChanges):
    """How a replacement would change a dataset."""

    added_assets: list[str]
    removed_assets: list[str]
    models: list[str] = Field(description="Those that would be refitted.")


class StoredDataset(Dataset):
    """A dataset that was just stored, with the jobs that refit its models."""

    model_config = example({**_DATASET, "refits": {}})

    refits: dict[str, str] = Field(description="For each model on the dataset, the job that refits it.")
    dry_run: _WasDryRun = None
    changes: TableChanges | None = Field(None, description="In a dry run, how the stored table would change.")


class AdvancedModel(WithProvenance):
    """A model after a change to its dataset, with its scores on the new rows."""

    assets: list[str]
    rows: list[PitRow] = Field(description="The rows that the model took, scored before it saw them.")
    refit: str | None = Field(description="The job that `refit_every` queued, if one was due.")


class Appended(Dataset):
    """A dataset after an append, with the models that advanced."""

    model_config = example(
        {
            **_DATASET,
            "added": 1,
            "corrected": 0,
            "unchanged": 0,
            "models": [{**_ADVANCED, "rows": [PIT_ROW]}],
        }
    )

    added: int
    corrected: int
    unchanged: int
    models: list[AdvancedModel] = Field(description="Every model on the dataset that has a fit.")
    dry_run: _WasDryRun = None


class Withdrawn(Dataset):
    """A dataset after a withdrawal, with the models that were replayed."""

    model_config = example({**_DATASET, "withdrawn": 1, "models": [_ADVANCED]})

    withdrawn: int = Field(description="How many rows were removed, or lost a value.")
    models: list[AdvancedModel] = Field(description="Every model on the dataset that has a fit.")
    dry_run: _WasDryRun = None


class Confirmed(Answer):
    """A value that was confirmed, with the models on its dataset."""

    model_config = example({"asset": "USD", "date": "2026-01-05", "models": [_ADVANCED]})

    asset: str | None
    date: RowLabel | None
    models: list[AdvancedModel] = Field(description="Every model on the dataset, with the warnings left.")
