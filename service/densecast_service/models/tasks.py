"""A stored model's fit, in a worker."""

from dataclasses import replace

from sqlalchemy import Connection

from densecast.storage import FORMAT_VERSION, dump_model, dump_review, dump_state
from densecast_service.jobs.running import Abandoned, JobRun, StoredJob
from densecast_service.ledger.catalogue import find_dataset
from densecast_service.ledger.editions import Edition, get_edition
from densecast_service.models.fitting import FitOutcome, FitPlan, run_fit
from densecast_service.models.following import follow_rows, refit_if_due
from densecast_service.models.lifecycle import plan_refit
from densecast_service.models.store import (
    add_fit,
    change_model,
    find_model,
    get_model,
    lock_models,
    next_version,
)
from densecast_service.models.stored import StoredModel
from densecast_service.platform.postgres.database import reading
from densecast_service.platform.postgres.schema import models
from densecast_service.platform.problems import Problem


def run_fit_job(run: JobRun) -> None:
    """Estimate with no lock held, so that appends go on; then catch up with them under the lock."""
    with reading(run.engine) as connection:
        model = find_model(connection, models.c.id == run.job.model_id)
        if model is None:
            raise Abandoned
        edition = get_edition(connection, model.edition_id)
        plan = plan_refit(connection, model)
    outcome = run_fit(plan, run.spare_threads(), run.report)
    with run.engine.begin() as connection:
        dataset = find_dataset(connection, model.dataset, lock=True)
        locked = lock_models(connection, models.c.id == model.id)
        if dataset is None or not locked:
            raise Abandoned
        # Whatever else has made this fit unwanted has cancelled the job, and then this raises.
        run.settle(connection, {"model": model.name, "fit": next_version(connection, locked[0])})
        _install(connection, locked[0], edition, plan, outcome, dataset.edition.revision)
        model = get_model(connection, model.name)
        fit, _ = follow_rows(connection, model, dataset.edition)
        refit_if_due(connection, model, fit)


def note_failure(connection: Connection, job: StoredJob, problem: Problem) -> None:
    """Make the answers of the fit that goes on serving say that it was not replaced."""
    if job.model_id is not None:
        change_model(connection, job.model_id, failure=problem.detail)


def _install(
    connection: Connection,
    model: StoredModel,
    edition: Edition,
    plan: FitPlan,
    outcome: FitOutcome,
    revision_now: int,
) -> None:
    fit = add_fit(
        connection,
        model,
        definition=replace(model.definition.for_fit(), advances=plan.spec.advances).to_dict(),
        summary=outcome.summary,
        warnings=outcome.summary["warnings"],
        converged=outcome.summary["converged"],
        format_version=FORMAT_VERSION,
        model=dump_model(outcome.model),
        edition_id=edition.id,
        revision=edition.revision,
        first_key=plan.sample.first_key,
        window_key=int(plan.sample.keys[-1]),
        last_key=int(plan.sample.keys[-1]),
        appended=0,
        first_revision=revision_now,
    )
    state, review = dump_state(outcome.state), dump_review(outcome.review)
    change_model(connection, model.id, fit_version=fit.version, state=state, review=review, failure=None)
