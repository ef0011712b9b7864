"""Run a job in a worker. Any step may be cut short, and any job may be delivered twice."""

import logging
import os
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from sqlalchemy import Connection, Engine, func, select, update
from structlog.contextvars import bound_contextvars

from densecast.errors import InputError
from densecast_service.jobs.store import UNFINISHED, finish_jobs
from densecast_service.platform.postgres.database import UNAVAILABLE, AnyRow, row_fields
from densecast_service.platform.postgres.schema import jobs
from densecast_service.platform.problems import Problem
from densecast_service.platform.settings import Settings

MAX_ATTEMPTS = 5
_REPORT_SECONDS = 0.2

_log = logging.getLogger(__name__)


class Abandoned(Exception):
    """Ends a task whose job was cancelled, or was finished by another delivery."""


class Interrupted(Exception):
    """Ends a task because the worker is stopping. The job goes back to the queue."""


@dataclass(frozen=True)
class StoredJob:
    """A row of `jobs` as a worker takes it: what to run, and on what."""

    id: str
    kind: str
    attempts: int
    arguments: dict[str, Any]
    payload: bytes | None
    model_id: int | None
    whole_id: str | None  # The job that this one is a part of.

    @classmethod
    def of(cls, row: AnyRow) -> Self:
        return cls(**row_fields(cls, row))

    @property
    def public_id(self) -> str:
        """The id that callers know: its own or, for a part, the whole's."""
        return self.whole_id or self.id


class JobRun:
    """One attempt at a job, through which its task reports progress and stores the result."""

    def __init__(
        self, engine: Engine, settings: Settings, job: StoredJob, spent: float, stopping: Callable[[], bool]
    ) -> None:
        """`spent` is the time of the parts that are done, if the job is one of several."""
        self.engine = engine
        self.job = job
        self._settings = settings
        self._spent = spent
        self._stopping = stopping
        self._started_at = self._reported_at = time.monotonic()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started_at

    def report(self, progress: float) -> None:
        """Store progress from 0 to 1, and raise if the work should end. Cheap enough to call often."""
        if self._stopping():
            raise Interrupted
        if self._spent + self.seconds > self._settings.max_job_seconds:
            raise InputError(
                "job-too-long",
                f"The job was stopped at its limit of {self._settings.max_job_seconds:g} s. Use fewer "
                "assets, rows or refits, or a simpler spec, or raise DENSECAST_MAX_JOB_SECONDS.",
            )
        if time.monotonic() - self._reported_at < _REPORT_SECONDS:
            return
        reached = func.greatest(jobs.c.progress, min(float(progress), 0.99))
        statement = update(jobs).where(jobs.c.id == self.job.id, UNFINISHED).values(progress=reached)
        with suppress(*UNAVAILABLE), self.engine.begin() as connection:
            if not connection.execute(statement).rowcount:
                raise Abandoned
        self._reported_at = time.monotonic()

    def settle(self, connection: Connection, result: dict[str, Any], output: bytes | None = None) -> None:
        """End the job in the transaction that has its effects. If this raises, they are undone."""
        outcome = {"status": "succeeded", "progress": 1, "result": result, "output": output}
        if not finish_jobs(connection, jobs.c.id == self.job.id, seconds=self.seconds, **outcome):
            raise Abandoned

    def spare_threads(self) -> int:
        """This job's share of the cores, leaving one for the API."""
        if self._settings.fit_threads:
            return self._settings.fit_threads
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        with self.engine.connect() as connection:
            fits = jobs.c.kind.in_(["fit", "forecast"])
            active = connection.scalar(select(func.count()).where(UNFINISHED, fits))
        return max(1, (cores - 1) // (active or 1))


class Task(NamedTuple):
    """The handler of a job kind. `failed` stores a failure elsewhere, in the transaction that ends it."""

    run: Callable[[JobRun], None]
    failed: Callable[[Connection, StoredJob, Problem], None] | None = None


def run_job(
    engine: Engine, settings: Settings, tasks: Mapping[str, Task], job_id: str, stopping: Callable[[], bool]
) -> None:
    """Raises if the job should be delivered again."""
    this = (jobs.c.id == job_id) & UNFINISHED
    with engine.begin() as connection:
        start = update(jobs).where(this).values(status="running", attempts=jobs.c.attempts + 1)
        row = connection.execute(start.returning(jobs)).first()
    if row is None:
        return
    job = StoredJob.of(row)
    task, run = tasks[job.kind], JobRun(engine, settings, job, _join_whole(engine, job), stopping)
    with bound_contextvars(job_id=job_id, job_kind=job.kind):
        try:
            problem = _attempt(task, run)
        except Interrupted:
            with engine.begin() as connection:
                requeue = update(jobs).where(this).values(status="queued", attempts=jobs.c.attempts - 1)
                connection.execute(requeue)
            raise
        if problem is not None:
            _fail(task, run, problem)
        _log.info("Job ended", extra={"problem": problem and problem.code, "seconds": round(run.seconds, 3)})


def _join_whole(engine: Engine, job: StoredJob) -> float:
    """Show the job that this is a part of as running. Returns the time that its parts have taken."""
    if job.whole_id is None:
        return 0
    with engine.begin() as connection:
        waiting = (jobs.c.id == job.whole_id) & (jobs.c.status == "queued")
        connection.execute(update(jobs).where(waiting).values(status="running"))
        return connection.scalar(select(func.sum(jobs.c.seconds)).where(jobs.c.whole_id == job.whole_id)) or 0


def _attempt(task: Task, run: JobRun) -> Problem | None:
    """Run the job's task. Returns what stopped it, where another try would not help."""
    if run.job.attempts > MAX_ATTEMPTS:
        detail = (
            f"The job was given up after it lost its worker, or the database, {MAX_ATTEMPTS} times. "
            "It may need more memory than a worker has: try fewer assets or a shorter window."
        )
        return Problem(500, "worker-lost", detail)
    try:
        with suppress(Abandoned):
            task.run(run)
    except InputError as error:
        return Problem.from_input(error)
    except (Interrupted, *UNAVAILABLE):
        raise
    except Exception:
        _log.exception("Job %s failed", run.job.id)
        return Problem(500, "job-failed", "The job failed in the worker, whose log has the cause.")
    return None


def _fail(task: Task, run: JobRun, problem: Problem) -> None:
    """A part that fails takes the whole with it."""
    failed = jobs.c.id == run.job.public_id
    with suppress(Abandoned), run.engine.begin() as connection:
        if task.failed is not None:
            task.failed(connection, run.job, problem)
        if not finish_jobs(
            connection, failed, status="failed", error=problem.document(), seconds=run.seconds
        ):
            raise Abandoned
