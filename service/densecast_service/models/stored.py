"""Typed rows of the tables `models` and `fits`, and the JSON that their columns hold."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from datetime import datetime
from typing import Any, Self

from densecast.model import Model
from densecast.storage import load_model
from densecast.warnings import FitWarning
from densecast_service.ledger.rows import Label
from densecast_service.models.provenance import Provenance, read_warnings
from densecast_service.platform.postgres.database import AnyRow, row_fields


@dataclass(frozen=True)
class FitDefinition:
    """The spec, assets and window that a fit was made with. Its fields are the stored keys, in order."""

    spec: dict[str, Any]
    assets: tuple[str, ...]
    window: int | None
    advances: bool = field(default=False, compare=False)  # What the spec resolved to takes rows with gaps.

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        return cls(stored["spec"], tuple(stored["assets"]), stored["window"], stored.get("advances", False))

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if value is not False}


@dataclass(frozen=True)
class ModelDefinition:
    """What a caller asked of a model; each fit resolves its spec. The fields are stored in this order."""

    spec: dict[str, Any]
    assets: tuple[str, ...]
    all_assets: bool  # The caller named none, so they follow a table that is replaced.
    window: int | None
    refit_every: int | None

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        return cls(**{**stored, "assets": tuple(stored["assets"])})

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def for_fit(self) -> FitDefinition:
        return FitDefinition(self.spec, self.assets, self.window)


@dataclass(frozen=True)
class StoredModel:
    """A row of `models` without its blobs, joined with its dataset's name and present edition."""

    id: int
    name: str
    dataset_id: int
    dataset: str
    edition_id: int
    definition: ModelDefinition
    job_id: str | None
    fitting: bool  # One of its jobs is unfinished.
    fit_version: int | None  # The serving fit, once there is one.
    failure: str | None
    row_warnings: tuple[FitWarning, ...] | None  # None until this release has reviewed its rows.
    stamp: str
    updated_at: datetime

    @classmethod
    def of(cls, row: AnyRow) -> Self:
        columns = row_fields(cls, row)
        columns["definition"] = ModelDefinition.from_dict(row.definition)
        columns["row_warnings"] = None if row.row_warnings is None else read_warnings(row.row_warnings)
        return cls(**columns)


@dataclass(frozen=True)
class StoredFit:
    """A row of `fits` without its parameters or summary: which rows the fit has used, and its warnings."""

    version: int
    definition: FitDefinition
    warnings: tuple[FitWarning, ...]
    converged: bool
    edition_id: int
    revision: int
    first_key: int
    window_key: int  # The last row of the estimation window.
    last_key: int  # The last row that it has filtered.
    appended: int
    created_at: datetime

    @classmethod
    def of(cls, row: AnyRow) -> Self:
        columns = row_fields(cls, row)
        columns["definition"] = FitDefinition.from_dict(row.definition)
        columns["warnings"] = read_warnings(row.warnings)
        return cls(**columns)

    def provenance(self, model: StoredModel, as_of: Label, warnings: tuple[FitWarning, ...]) -> Provenance:
        return Provenance(model.name, self.version, as_of, self.converged, warnings)


@dataclass(frozen=True)
class LoadableFit(StoredFit):
    """A stored fit with its serialised parameters, which can be megabytes."""

    model: bytes

    def load_model(self) -> Model:
        return load_model(self.model)
