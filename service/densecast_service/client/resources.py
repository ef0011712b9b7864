"""What the service stores: datasets, models, fits, jobs and backtests."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import pandas as pd

from densecast_service.client.answers import AdvancedModel, Forecast, Risk
from densecast_service.client.documents import Document, FitWarning, Result, column, date_index, frame


@dataclass(frozen=True, eq=False, kw_only=True)
class Job(Result):
    """A background job.

    `status` is `queued`, `running`, `succeeded`, `failed` or `cancelled`. `error` is its problem.
    """

    id: str
    kind: str
    status: str
    progress: float
    error: dict[str, Any] | None
    result: dict[str, Any] | None = field(repr=False)
    created_at: datetime
    finished_at: datetime | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Dataset(Result):
    """A stored table of prices or returns, without its values.

    `notes` holds each guess that was made in reading the table, and each value that looks wrong.
    `asset_returns` names the assets whose kind of return is not `returns`, if there are any.
    """

    name: str
    assets: list[str]
    rows: int
    first_date: str | None
    last_date: str | None
    kind: str
    unit: str | None
    returns: str
    asset_returns: dict[str, str] | None
    notes: list[str]


@dataclass(frozen=True, eq=False, kw_only=True)
class StoredDataset(Dataset):
    """A dataset that was just stored.

    `refits` has the finished job of each model on the dataset. If one failed, the old fit serves.

    A dry run has no jobs, and gives the `changes`.
    """

    refits: dict[str, Job]
    changes: "Changes | None"

    @classmethod
    def _convert(cls, document: Document) -> Document:
        changes = document.get("changes")
        return {"changes": changes and Changes._read(changes)}


@dataclass(frozen=True, eq=False, kw_only=True)
class _RowChanges(Result):
    """The diff between two states of a dataset's rows."""

    added: int
    removed: int
    changed: int
    cells: pd.DataFrame

    @classmethod
    def _convert(cls, document: Document) -> Document:
        cells = pd.DataFrame(document["cells"], columns=["date", "asset", "before", "after"])
        return {"cells": cells.astype({"before": float, "after": float})}


@dataclass(frozen=True, eq=False, kw_only=True)
class Changes(_RowChanges):
    """What a replacement would do. `cells` has the `date`, `asset`, `before` and `after` of the first."""

    added_assets: list[str]
    removed_assets: list[str]
    models: list[str]


@dataclass(frozen=True, eq=False, kw_only=True)
class Correction(_RowChanges):
    """One change to stored rows. `cells` has the `date`, `asset`, `before` and `after` of the first."""

    corrected_at: datetime | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Appended(Dataset):
    """A dataset after an append, with the models that advanced."""

    added: int
    corrected: int
    unchanged: int
    models: dict[str, AdvancedModel]

    @classmethod
    def _convert(cls, document: Document) -> Document:
        return {"models": read_advanced(document)}


@dataclass(frozen=True, eq=False, kw_only=True)
class Withdrawn(Dataset):
    """A dataset after a withdrawal.

    `withdrawn` counts the rows that were removed, or lost a value.
    """

    withdrawn: int
    models: dict[str, AdvancedModel]

    @classmethod
    def _convert(cls, document: Document) -> Document:
        return {"models": read_advanced(document)}


def read_advanced(document: Document) -> dict[str, AdvancedModel]:
    return {each["model"]: AdvancedModel._read(each) for each in document["models"]}


def read_observations(document: Document) -> pd.DataFrame:
    rows = date_index(document["dates"]) if "dates" in document else pd.RangeIndex(len(document["values"]))
    return frame(document["values"], rows, pd.Index(document["assets"]))


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(Result):
    """One estimation of a model.

    `parameters` has the columns `name`, `asset`, `value` and `std_error`.
    """

    version: int
    corrects: int | None
    spec: dict[str, Any]
    assets: list[str]
    first_date: str | int
    last_date: str | int
    notes: list[str]
    log_likelihood: float
    aic: float
    bic: float
    observations: int
    parameter_count: int
    converged: bool
    warnings: list[FitWarning]
    parameters: pd.DataFrame = field(repr=False)

    @classmethod
    def _convert(cls, document: Document) -> Document:
        table = pd.DataFrame(document["parameters"], columns=["name", "asset", "value", "std_error"])
        return {"parameters": table.astype({"value": float, "std_error": float})}


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(Result):
    """A model's definition and status.

    `status` is `fitting`, `ready` or `failed`. `fit` is the one that serves, and `job` the latest.
    """

    name: str
    dataset: str
    spec: dict[str, Any]
    assets: list[str]
    window: int | None
    refit_every: int | None
    status: str
    as_of: str | int | None
    updated_at: datetime | None
    warnings: list[FitWarning]
    fit: Fit | None
    job: Job | None

    @classmethod
    def _convert(cls, document: Document) -> Document:
        fit, job = document["fit"], document["job"]
        return {"fit": fit and Fit._read(fit), "job": job and Job._read(job)}


@dataclass(frozen=True, eq=False, kw_only=True)
class TableForecast(Result):
    """The fit, forecast and risk of a table that was sent in one call."""

    fit: Fit
    forecast: Forecast
    risk: Risk

    @classmethod
    def _convert(cls, document: Document) -> Document:
        return {
            "fit": Fit._read(document["fit"]),
            "forecast": Forecast._read(document["forecast"]),
            "risk": Risk._read(document["risk"]),
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class Backtest(Result):
    """A backtest's status and statistics.

    `verdict` and `summary` come once it has succeeded. A list leaves out `request` and `summary`.
    """

    id: str
    dataset: str
    status: str
    progress: float
    error: dict[str, Any] | None
    verdict: str | None
    created_at: datetime
    finished_at: datetime | None
    request: dict[str, Any] | None = field(repr=False)
    summary: dict[str, Any] | None = field(repr=False)


def read_series(document: Document) -> pd.DataFrame:
    rows = document["rows"]
    plain = ["return", "mean", "volatility", "pit", *(() if "horizon" in document else ["log_density"])]
    losses = [f"{name}_{level}" for name in ("var", "es") for level in document["levels"]]
    values = [[*(row[name] for name in plain), *row["var"], *row["es"]] for row in rows]
    return frame(values, date_index(column(rows, "date")), pd.Index(plain + losses))
