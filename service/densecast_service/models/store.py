"""Models and fits in Postgres."""

import uuid
from datetime import UTC
from typing import Any

from sqlalchemy import ColumnElement, Connection, exists, func, insert, select, update

from densecast_service.jobs.store import UNFINISHED, find_job
from densecast_service.ledger.editions import get_edition
from densecast_service.models.fitting import describe_fit
from densecast_service.models.provenance import describe_warnings, read_warnings
from densecast_service.models.stored import LoadableFit, StoredFit, StoredModel
from densecast_service.models.warnings import serving_warnings
from densecast_service.platform.http.paging import PageRequest, fetch_page
from densecast_service.platform.postgres.database import AnyRow
from densecast_service.platform.postgres.schema import datasets, deleted_models, fits, jobs, models
from densecast_service.platform.problems import Problem, not_found

_MODELS = select(
    *(column for column in models.c if column.name not in ("state", "review")),
    datasets.c.name.label("dataset"),
    datasets.c.edition_id,
    exists().where(jobs.c.model_id == models.c.id, UNFINISHED).label("fitting"),
).join_from(models, datasets)
# The summary lists every parameter, and only the routes that show a fit need it.
_FITS = select(*(column for column in fits.c if column is not fits.c.summary))
# Those of a `StoredFit`: without the parameters either.
FIT_COLUMNS = tuple(column for column in fits.c if column.name not in ("summary", "model"))
_SUMMARIES = select(fits.c.version, fits.c.corrects, fits.c.summary, fits.c.warnings)


def new_stamp() -> str:
    return uuid.uuid4().hex


def missing_model(name: str) -> Problem:
    return not_found("model", name, f"Make it with PUT /v1/models/{name}.")


def find_model(connection: Connection, which: ColumnElement[bool]) -> StoredModel | None:
    row = connection.execute(_MODELS.where(which)).first()
    return None if row is None else StoredModel.of(row)


def get_model(connection: Connection, name: str) -> StoredModel:
    model = find_model(connection, models.c.name == name)
    if model is None:
        raise missing_model(name)
    return model


def lock_models(connection: Connection, which: ColumnElement[bool]) -> list[StoredModel]:
    """The models as they stand once their locks are held."""
    locked = connection.scalars(
        select(models.c.id).where(which).order_by(models.c.id).with_for_update()
    ).all()
    if not locked:
        return []
    rows = connection.execute(_MODELS.where(models.c.id.in_(locked)).order_by(models.c.name))
    return [StoredModel.of(row) for row in rows]


def lock_model(connection: Connection, name: str) -> StoredModel:
    locked = lock_models(connection, models.c.name == name)
    if not locked:
        raise missing_model(name)
    return locked[0]


def change_model(connection: Connection, model_id: int, **values: Any) -> None:
    changed = {"stamp": new_stamp(), "updated_at": func.now()}
    connection.execute(update(models).where(models.c.id == model_id).values(**changed, **values))


def get_state(connection: Connection, model_id: int) -> bytes:
    state: bytes = connection.execute(select(models.c.state).where(models.c.id == model_id)).scalar_one()
    return state


def this_fit(model_id: int, version: int) -> ColumnElement[bool]:
    return (fits.c.model_id == model_id) & (fits.c.version == version)


def get_fit(connection: Connection, model: StoredModel, version: int) -> LoadableFit:
    row = connection.execute(_FITS.where(this_fit(model.id, version))).first()
    if row is None:
        raise _missing_fit(model, version)
    return LoadableFit.of(row)


def next_version(connection: Connection, model: StoredModel) -> int:
    before = select(deleted_models.c.last_version).where(deleted_models.c.name == model.name)
    return (model.fit_version or connection.scalar(before) or 0) + 1


def add_fit(connection: Connection, model: StoredModel, /, **columns: Any) -> LoadableFit:
    """Store the model's next fit. The caller holds the model's lock, and makes the fit serve."""
    version = next_version(connection, model)
    connection.execute(insert(fits), {**columns, "model_id": model.id, "version": version})
    return get_fit(connection, model, version)


def _missing_fit(model: StoredModel, version: int) -> Problem:
    detail = f"Model {model.name!r} has no fit {version}. GET /v1/models/{model.name}/fits lists them."
    return Problem(404, "fit-not-found", detail)


def read_fit(connection: Connection, name: str, version: int) -> dict[str, Any]:
    return _read_fit(connection, get_model(connection, name), version)


def _read_fit(connection: Connection, model: StoredModel, version: int) -> dict[str, Any]:
    row = connection.execute(_SUMMARIES.where(this_fit(model.id, version))).first()
    if row is None:
        raise _missing_fit(model, version)
    return _describe_summary(row)


def list_fits(connection: Connection, name: str, paging: PageRequest) -> dict[str, Any]:
    query = _SUMMARIES.where(fits.c.model_id == get_model(connection, name).id)
    return fetch_page(connection, query, fits.c.version, paging, _describe_summary)


def _describe_summary(row: AnyRow) -> dict[str, Any]:
    # Reading the warnings fills in the fields that an earlier release did not store.
    warnings = describe_warnings(read_warnings(row.warnings))
    return describe_fit(row.version, {**row.summary, "warnings": warnings}, row.corrects)


def read_model(connection: Connection, name: str) -> dict[str, Any]:
    return _describe_model(connection, get_model(connection, name))


def list_models(connection: Connection, paging: PageRequest) -> dict[str, Any]:
    return fetch_page(
        connection, _MODELS, models.c.id, paging, lambda row: _describe_model(connection, StoredModel.of(row))
    )


def _describe_model(connection: Connection, model: StoredModel) -> dict[str, Any]:
    fitted = model.fit_version is not None
    serving, job = _describe_serving(connection, model), find_job(connection, model.job_id)
    return {
        "name": model.name,
        "dataset": model.dataset,
        **model.definition.for_fit().to_dict(),
        "refit_every": model.definition.refit_every,
        "status": "fitting" if model.fitting else "ready" if fitted else "failed",
        **serving,
        "updated_at": model.updated_at.astimezone(UTC),
        "job": None if job is None else job.document(),
    }


def _describe_serving(connection: Connection, model: StoredModel) -> dict[str, Any]:
    if model.fit_version is None:
        return {"fit": None, "as_of": None, "warnings": []}
    query = select(*FIT_COLUMNS).where(this_fit(model.id, model.fit_version))
    fit = StoredFit.of(connection.execute(query).one())
    return {
        "fit": _read_fit(connection, model, fit.version),
        "as_of": get_edition(connection, fit.edition_id).layout.label(fit.last_key),
        "warnings": describe_warnings(serving_warnings(connection, model, fit)),
    }
