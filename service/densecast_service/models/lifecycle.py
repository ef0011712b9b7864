"""Defining, refitting and deleting models. What can be refused is refused here, before a job is queued."""

from dataclasses import replace
from typing import cast

from sqlalchemy import Connection, delete, insert, update

from densecast.errors import InputError
from densecast.estimation import resolve_spec
from densecast.tables.ragged import moving_assets
from densecast.wording import listed
from densecast_service.jobs.store import JobState, cancel_jobs, check_room, create_job, get_job
from densecast_service.ledger.catalogue import Dataset, get_dataset
from densecast_service.ledger.editions import drop_unused_editions, get_edition, read_rows
from densecast_service.ledger.rows import KeyedRows, Layout
from densecast_service.models.fitting import FitPlan, SpecChoice, plan_fit
from densecast_service.models.schemas import ModelRequest
from densecast_service.models.store import change_model, get_model, lock_model, lock_models, new_stamp
from densecast_service.models.stored import ModelDefinition, StoredModel
from densecast_service.platform.postgres.database import lock_name
from densecast_service.platform.postgres.queue import FITS
from densecast_service.platform.postgres.schema import deleted_models, jobs, models


def define_model(
    connection: Connection, name: str, request: ModelRequest, most_queued: int
) -> tuple[JobState, bool]:
    """Returns the fit's job, and whether the model is new."""
    check_room(connection, FITS, most_queued)
    dataset = get_dataset(connection, request.dataset, lock=True)
    rows = read_rows(connection, dataset.edition)
    spec = cast(SpecChoice, request.spec)  # Still as it was sent.
    plan = plan_fit(dataset.edition.layout, rows, spec, request.assets, request.window)
    definition = ModelDefinition(
        spec=resolve_spec(spec).to_dict(),
        assets=tuple(plan.sample.returns.assets),
        all_assets=request.assets is None,
        window=request.window,
        refit_every=request.refit_every,
    )
    lock_name(connection, "model", name)
    existing = lock_models(connection, models.c.name == name)
    if not existing:
        columns = {"name": name, "dataset_id": dataset.id, "definition": definition.to_dict()}
        connection.execute(insert(models), {**columns, "stamp": new_stamp()})
    elif (existing[0].dataset_id, existing[0].definition) != (dataset.id, definition):
        redefine(connection, existing[0], dataset, definition, "The model was defined anew.")
    return get_job(connection, queue_fit(connection, get_model(connection, name))), not existing


def refit_model(connection: Connection, name: str) -> str:
    model = lock_model(connection, name)
    plan_refit(connection, model)
    return queue_fit(connection, model)


def plan_refit(connection: Connection, model: StoredModel) -> FitPlan:
    edition = get_edition(connection, model.edition_id)
    return _plan(model.definition, edition.layout, read_rows(connection, edition))


def refit_on_new_table(connection: Connection, dataset: Dataset, rows: KeyedRows) -> dict[str, str]:
    """Refit the models of a replaced dataset, and return their jobs. Refuses a table that one cannot use."""
    queued = {}
    for model in lock_models(connection, models.c.dataset_id == dataset.id):
        definition = model.definition
        # The same assets in another order keep the old one, in which callers send lists of weights.
        assets = moving_assets(dataset.edition.layout.table(rows))[0]
        if definition.all_assets and set(definition.assets) != set(assets):
            definition = replace(definition, assets=assets)
        try:
            _plan(definition, dataset.edition.layout, rows)
        except InputError as error:
            detail = (
                f"Model {model.name!r} could not use the new table, so the old one stays. {error.message}"
            )
            raise InputError(error.code, detail) from error
        redefine(connection, model, dataset, definition, "The dataset was replaced.")
        queued[model.name] = queue_fit(connection, model)
    return queued


def queue_fit(connection: Connection, model: StoredModel) -> str:
    job_id = create_job(connection, "fit", {"model": model.name}, model_id=model.id)
    connection.execute(update(models).where(models.c.id == model.id).values(job_id=job_id))
    return job_id


def delete_model(connection: Connection, name: str) -> None:
    model = lock_model(connection, name)
    cancel_jobs(connection, jobs.c.model_id == model.id, "The model was deleted.")
    connection.execute(delete(models).where(models.c.id == model.id))
    if model.fit_version is not None:
        connection.execute(delete(deleted_models).where(deleted_models.c.name == name))
        connection.execute(insert(deleted_models), {"name": name, "last_version": model.fit_version})
    drop_unused_editions(connection)


def _plan(definition: ModelDefinition, layout: Layout, rows: KeyedRows) -> FitPlan:
    notes: tuple[str, ...] = ()
    if definition.all_assets and (others := sorted(set(layout.assets) - set(definition.assets))):
        moving, notes = moving_assets(layout.table(rows))
        if others := [asset for asset in others if asset in moving]:
            notes += (
                f"The model was defined without {listed(others)}. Define it anew to take in every asset.",
            )
    return plan_fit(layout, rows, definition.spec, definition.assets, definition.window, notes)


def redefine(
    connection: Connection, model: StoredModel, dataset: Dataset, definition: ModelDefinition, reason: str
) -> None:
    cancel_jobs(connection, jobs.c.model_id == model.id, f"{reason} A new job fits it.")
    change_model(connection, model.id, dataset_id=dataset.id, definition=definition.to_dict())
