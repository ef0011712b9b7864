"""Models, fits and presets, as callers send and see them."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import Field, SkipValidation
from pydantic.config import JsonDict

from densecast.warnings import Severity
from densecast_service.jobs.schemas import Job
from densecast_service.models.specs import SPEC, Spec
from densecast_service.platform.http.schemas import Answer, Body, Name, Page, RowLabel, example

RowCount = Annotated[int, Field(ge=1, le=10**9)]

FIT: JsonDict = {
    "version": 1,
    "corrects": None,
    "spec": SPEC,
    "assets": ["USD", "GBP"],
    "first_date": "2022-02-07",
    "last_date": "2026-01-02",
    "notes": [],
    "log_likelihood": 8410.2,
    "aic": -16794.4,
    "bic": -16730.6,
    "observations": 1000,
    "parameter_count": 13,
    "converged": True,
    "warnings": [],
    "parameters": [
        {"name": "alpha", "asset": "USD", "value": 0.031, "std_error": 0.006},
        {"name": "nu", "asset": None, "value": 6.4, "std_error": 0.7},
    ],
}
_DEFINITION: JsonDict = {"dataset": "fx", "assets": ["USD", "GBP"], "window": 1000, "refit_every": 20}
_MODEL: JsonDict = {
    "name": "fx",
    **_DEFINITION,
    "spec": SPEC,
    "status": "ready",
    "fit": FIT,
    "as_of": "2026-01-05",
    "warnings": [],
    "updated_at": "2026-01-05T16:05:00Z",
    "job": None,
}
PROVENANCE: JsonDict = {"model": "fx", "fit": 1, "as_of": "2026-01-05", "converged": True, "warnings": []}
PIT_ROW: JsonDict = {
    "date": "2026-01-05",
    "out_of_sample": True,
    "marginal": [0.31, 0.64],
    "conditional": [0.31, 0.72],
    "log_score": 9.1,
}


class ModelRequest(Body):
    """A model's definition: its dataset, spec, assets, window and schedule of refits."""

    model_config = example({**_DEFINITION, "spec": "default"})

    dataset: Name
    spec: SkipValidation[str | Spec | None] = Field(
        None, description="A preset's name or an object; see `/v1/presets`. By default, `auto`."
    )
    assets: list[str] | None = Field(None, description="By default, all of the dataset's that move.")
    window: RowCount | None = Field(None, description="Fit on this many of the latest returns, not on all.")
    refit_every: RowCount | None = Field(None, description="Refit after this many appended rows.")


class FitWarning(Answer):
    """Something to know before relying on a number. `code` is for programs, and `message` for people."""

    code: str
    message: str
    severity: Severity = Field(description="`warning` if the number may be wrong, else `info`.")
    asset: str | None = Field(description="The asset that it is about, if it is about one.")
    date: str | int | None = Field(description="The row that it is about, if it is about one.")


class Parameter(Answer):
    """One estimated parameter, with its standard error."""

    name: str
    asset: str | None = Field(description="Null if all assets share it, and `A,B` for a pair.")
    value: float
    std_error: float | None


class Fit(Answer):
    """One estimation of a model: its parameters, likelihood and warnings."""

    model_config = example(FIT)

    version: int
    corrects: int | None = Field(
        description="The fit whose parameters this one runs over corrected rows, or further assets."
    )
    spec: Spec
    assets: list[str]
    first_date: RowLabel
    last_date: RowLabel
    notes: list[str] = Field(description="Which rows were left out, and why.")
    log_likelihood: float
    aic: float
    bic: float
    observations: int
    parameter_count: int = Field(description="The k of AIC and BIC. It counts targeted moments too.")
    converged: bool
    warnings: list[FitWarning]
    parameters: list[Parameter]


class Model(Answer):
    """A model's definition and status, with the fit that serves."""

    model_config = example(_MODEL)

    name: str
    dataset: str
    spec: Spec
    assets: list[str]
    window: int | None
    refit_every: int | None
    status: Literal["fitting", "ready", "failed"] = Field(
        description="`fitting` while a job is under way; else `ready` if any fit has succeeded."
    )
    fit: Fit | None = Field(description="The fit that is serving.")
    as_of: RowLabel | None = Field(description="The last row that its forecasts have used.")
    warnings: list[FitWarning] = Field(description="Those that its forecasts carry.")
    updated_at: datetime = Field(description="When its answers last changed.")
    job: Job | None = Field(description="The latest job, with its `error` if it failed.")


class ModelPage(Page[Model]):
    """A page of models."""

    model_config = example({"items": [_MODEL], "next_cursor": None})


class FitPage(Page[Fit]):
    """A page of fits."""

    model_config = example({"items": [FIT], "next_cursor": None})


class Preset(Answer):
    """A spec that has a name."""

    name: str
    spec: Spec


class PresetPage(Page[Preset]):
    """A page of presets."""

    model_config = example({"items": [{"name": "default", "spec": SPEC}], "next_cursor": None})


class WithProvenance(Answer):
    """The base of every answer made from a fit: the fields of its `Provenance`."""

    model: str | None = Field(description="Null in a one-call answer.")
    fit: int = Field(description="The version of the fit.")
    as_of: RowLabel
    converged: bool = Field(description="If false, do not rely on these numbers.")
    warnings: list[FitWarning]


class OwnPit(Answer):
    """A portfolio's PIT under the model's own law, before calibration."""

    portfolio: float


class PitRow(Answer):
    """One row's probability integral transforms and log score."""

    date: RowLabel
    out_of_sample: bool = Field(description="True for a row that came after the fit's window.")
    marginal: list[float | None] = Field(description="Each asset's PIT. Null for one that is absent.")
    conditional: list[float | None] = Field(description="Each asset's PIT, given the assets before it.")
    log_score: float = Field(description="The joint log density of the row.")
    portfolio: float | None = Field(
        None, description="The portfolio's PIT, if weights were sent and it is present."
    )
    uncalibrated: OwnPit | None = Field(None, description="The model's own, if `portfolio` is calibrated.")
