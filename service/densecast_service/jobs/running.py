"""Run a job in a worker. Any step may be cut short, and any job may be delivered twice."""

import logging
import os
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from sqlalchemy import Connection, Engine, func, select, update

from densecast.errors import InputError
from densecast_service.jobs.store import UNFINISHED, UNSETTLED, finish_jobs
from densecast_service.platform.cache import forget_blocking
from densecast_service.platform.database import UNAVAILABLE, Record
from densecast_service.platform.problems import Problem
from densecast_service.platform.schema import jobs
from densecast_service.platform.settings import Settings

MAX_ATTEMPTS = 5
_REPORT_SECONDS = 0.2

_log = logging.getLogger(__name__)


class Abandoned(Exception):
    """The job was cancelled, or another delivery of it has settled it."""


class Interrupted(Exception):
    """The worker is stopping. The job goes back to the queue."""


class Run:
    """One attempt at a job, as its task sees it."""

    def __init__(self, engine: Engine, settings: Settings, job: Record, stopping: Callable[[], bool]) -> None:
        self.engine = engine
        self.job = job
        self._settings = settings
        self._stopping = stopping
        self._reported_at = time.monotonic()

    def report(self, progress: float) -> None:
        """Record progress from 0 to 1, and raise if the work should end. Cheap enough to call often."""
        if self._stopping():
            raise Interrupted
        if time.monotonic() - self._reported_at < _REPORT_SECONDS:
            return
        with suppress(*UNAVAILABLE), self.engine.begin() as connection:
            self._change(connection, progress=func.greatest(jobs.c.progress, min(float(progress), 0.99)))
        self._reported_at = time.monotonic()

    def settle(self, connection: Connection, result: dict[str, Any], output: bytes | None = None) -> None:
        """Record the result in the transaction that has its effects. If this raises, they are undone."""
        self._change(connection, result=result, output=output)

    def spare_threads(self) -> int:
        """This job's share of the cores, leaving one for the API."""
        if self._settings.fit_threads:
            return self._settings.fit_threads
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        with self.engine.connect() as connection:
            fits = jobs.c.kind.in_(["fit", "forecast"])
            active = connection.scalar(select(func.count()).where(UNFINISHED, fits))
        return max(1, (cores - 1) // (active or 1))

    def _change(self, connection: Connection, **values: Any) -> None:
        statement = update(jobs).where(jobs.c.id == self.job.id, UNSETTLED).values(**values)
        if not connection.execute(statement).rowcount:
            raise Abandoned


class Task(NamedTuple):
    """`failed` records a failure outside the job, before the cache forgets the job's model."""

    run: Callable[[Run], None]
    failed: Callable[[Run, Problem], None] | None = None


def run_job(
    engine: Engine, settings: Settings, tasks: Mapping[str, Task], job_id: str, stopping: Callable[[], bool]
) -> None:
    """Raises if the job should be delivered again."""
    this = jobs.c.id == job_id
    with engine.begin() as connection:
        start = update(jobs).where(this, UNFINISHED).values(status="running", attempts=jobs.c.attempts + 1)
        job = connection.execute(start.returning(jobs)).first()
    if job is None:
        return
    if job.whole_id is not None:
        with engine.begin() as connection:
            waiting = (jobs.c.id == job.whole_id) & (jobs.c.status == "queued")
            connection.execute(update(jobs).where(waiting).values(status="running"))
    task, run = tasks[job.kind], Run(engine, settings, job, stopping)
    try:
        problem = None if job.result is not None else _attempt(task, run)
    except Interrupted:
        with engine.begin() as connection:
            connection.execute(
                update(jobs).where(this, UNSETTLED).values(status="queued", attempts=jobs.c.attempts - 1)
            )
        raise
    if problem is not None and task.failed is not None:
        task.failed(run, problem)
    if "model" in job.arguments:
        forget_blocking(settings.redis_url, [job.arguments["model"]])
    with engine.begin() as connection:
        if problem is not None:
            # A part that fails takes the whole with it.
            failed = (jobs.c.id == (job.whole_id or job_id)) & UNSETTLED
            finish_jobs(connection, failed, status="failed", error=problem.document())
        finish_jobs(connection, this & jobs.c.result.is_not(None), status="succeeded", progress=1)


def _attempt(task: Task, run: Run) -> Problem | None:
    """Run the job's task. Returns what stopped it, where another try would not help."""
    if run.job.attempts > MAX_ATTEMPTS:
        detail = (
            f"The job was given up after its worker was lost {MAX_ATTEMPTS} times. "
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
