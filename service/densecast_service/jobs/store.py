"""Jobs in Postgres. A job ends in the transaction that has its effects."""

import uuid
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, Self

from sqlalchemy import ColumnElement, Connection, delete, exists, func, insert, select, update

from densecast_service.jobs.schemas import Status
from densecast_service.jobs.tallies import tally_jobs
from densecast_service.platform.postgres.database import AnyRow, row_fields
from densecast_service.platform.postgres.queue import BACKTESTS, FITS, enqueue
from densecast_service.platform.postgres.schema import backtests, jobs, models
from densecast_service.platform.problems import Problem, not_found

UNFINISHED = jobs.c.finished_at.is_(None)

_parts = jobs.alias("parts")
# The rest is left for putting the parts together.
_SHARE_OF_PARTS = 0.95
_PROGRESS = func.greatest(
    jobs.c.progress,
    select(func.avg(_parts.c.progress) * _SHARE_OF_PARTS)
    .where(_parts.c.whole_id == jobs.c.id)
    .scalar_subquery(),
).label("progress")

_PUBLIC = select(
    *jobs.c["id", "kind", "status"], _PROGRESS, *jobs.c["error", "result", "created_at", "finished_at"]
)


@dataclass(frozen=True)
class JobState:
    """A job's status, progress and outcome, as callers see them. Its fields are the answer's, in order."""

    id: str
    kind: str
    status: Status
    progress: float
    error: dict[str, Any] | None
    result: dict[str, Any] | None
    created_at: datetime
    finished_at: datetime | None

    @classmethod
    def of(cls, row: AnyRow) -> Self:
        columns = row_fields(cls, row)
        columns["result"] = row.result if row.status == "succeeded" else None
        columns["created_at"] = row.created_at.astimezone(UTC)
        columns["finished_at"] = row.finished_at and row.finished_at.astimezone(UTC)
        return cls(**columns)

    def document(self) -> dict[str, Any]:
        return dict(vars(self))  # `asdict` would copy a one-call result, matrices and all.


def create_job(
    connection: Connection,
    kind: str,
    arguments: dict[str, Any],
    *,
    model_id: int | None = None,
    payload: bytes | None = None,
) -> str:
    """Store a job and queue it, in one transaction. One model's jobs run in the order of their making."""
    job_id = insert_job(connection, kind, arguments, model_id=model_id, payload=payload)
    enqueue(connection, job_id, FITS, lock=None if model_id is None else f"model:{model_id}")
    return job_id


def insert_job(connection: Connection, kind: str, arguments: dict[str, Any], **columns: Any) -> str:
    job_id = uuid.uuid4().hex
    fresh = {"id": job_id, "status": "queued", "progress": 0, "attempts": 0}
    connection.execute(insert(jobs), {**fresh, "kind": kind, "arguments": arguments, **columns})
    return job_id


def check_room(connection: Connection, queue: str, most: int) -> None:
    """Refuse a caller's job if its queue is full. Those that the service queues itself are never refused."""
    in_queue = (jobs.c.kind == "backtest") == (queue == BACKTESTS)
    count = connection.execute(
        select(func.count()).where(UNFINISHED, in_queue, jobs.c.whole_id.is_(None))
    ).scalar_one()
    if count >= most:
        detail = (
            f"The queue of {queue} holds {count:,} unfinished jobs, and takes {most:,}. "
            "Try again later, cancel some, or add workers."
        )
        raise Problem(429, "queue-full", detail, headers={"Retry-After": "5"})


def find_job(connection: Connection, job_id: str | None) -> JobState | None:
    row = connection.execute(_PUBLIC.where(jobs.c.id == job_id)).first()
    return None if row is None else JobState.of(row)


def get_job(connection: Connection, job_id: str) -> JobState:
    job = find_job(connection, job_id)
    if job is None:
        raise not_found("job", job_id, "Check the id. A finished job is kept for a limited time only.")
    return job


def cancel_job(connection: Connection, job_id: str) -> JobState:
    cancel_jobs(connection, jobs.c.id == job_id, "It was cancelled on request.")
    job = get_job(connection, job_id)
    if job.status != "cancelled":
        raise Problem(409, "job-finished", f"Job {job_id} has already ended, so there is nothing to cancel.")
    return job


def cancel_jobs(connection: Connection, which: ColumnElement[bool], reason: str) -> None:
    """A worker that is running one of them stops at its next report of progress."""
    problem = Problem(409, "job-cancelled", f"The job did not finish. {reason}")
    finish_jobs(connection, which, status="cancelled", error=problem.document())


def finish_jobs(connection: Connection, which: ColumnElement[bool], **outcome: Any) -> bool:
    """False if none was left to finish. A job's parts go with it, which stops those that are running."""
    statement = update(jobs).where(which, UNFINISHED).values(finished_at=func.now(), payload=None, **outcome)
    finished = connection.execute(statement.returning(*jobs.c["id", "kind", "status", "seconds"])).all()
    if finished:
        connection.execute(delete(jobs).where(jobs.c.whole_id.in_([job.id for job in finished])))
        tally_jobs(connection, [(job.kind, job.status, job.seconds) for job in finished])
    return bool(finished)


def expire_jobs(connection: Connection, age: timedelta) -> None:
    """Drop old jobs, but not those that explain a model's or a backtest's status, nor parts."""
    latest = exists().where(models.c.id == jobs.c.model_id, models.c.job_id == jobs.c.id)
    needed = latest | exists().where(backtests.c.id == jobs.c.id) | jobs.c.whole_id.is_not(None)
    connection.execute(delete(jobs).where(jobs.c.finished_at < func.now() - age, ~needed))
