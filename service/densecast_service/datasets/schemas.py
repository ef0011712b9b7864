"""Datasets and appends, as callers see them."""

from pydantic import Field
from pydantic.config import JsonDict

from densecast.tables import Kind, ReturnType, Unit
from densecast_service.datasets.upload import FileOptions
from densecast_service.models.schemas import PIT_ROW, PROVENANCE, PitRow, Provenance
from densecast_service.platform.documents import Answer, Page, example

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


class AppendOptions(FileOptions):
    overwrite: bool = Field(False, description="Correct or insert earlier rows, and replay the models.")
    kind: Kind | None = Field(None, description=_AS_STORED)
    unit: Unit | None = Field(None, description=_AS_STORED)
    returns: ReturnType | None = Field(None, description=_AS_STORED)


class Dataset(Answer):
    model_config = example(_DATASET)

    name: str
    assets: list[str]
    rows: int
    first_date: str | None
    last_date: str | None
    kind: Kind
    unit: Unit | None = Field(description="The unit of the returns, where it is known.")
    returns: ReturnType
    notes: list[str] = Field(description="Each guess that was made in reading the table.")


class DatasetPage(Page[Dataset]):
    model_config = example({"items": [_DATASET], "next_cursor": None})


class StoredDataset(Dataset):
    model_config = example({**_DATASET, "refits": {}})

    refits: dict[str, str] = Field(description="For each model on the dataset, the job that refits it.")


class AdvancedModel(Provenance):
    assets: list[str]
    rows: list[PitRow] = Field(description="The rows that the model took, scored before it saw them.")
    refit: str | None = Field(description="The job that `refit_every` queued, if one was due.")


class Appended(Dataset):
    model_config = example(
        {
            **_DATASET,
            "added": 1,
            "corrected": 0,
            "unchanged": 0,
            "models": [{**PROVENANCE, "assets": ["USD", "GBP"], "rows": [PIT_ROW], "refit": None}],
        }
    )

    added: int
    corrected: int
    unchanged: int
    models: list[AdvancedModel] = Field(description="Every model on the dataset that has a fit.")
