"""Long polling: a request that queues a job gets the job or, with `Prefer: wait=N`, its result."""

import asyncio
import re
import time
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from typing import Annotated, Any

from fastapi import Depends, Header, Response
from sqlalchemy import Connection

from densecast_service.jobs.schemas import Job
from densecast_service.jobs.store import JobState, check_room, get_job
from densecast_service.platform.backend import Backend
from densecast_service.platform.http.idempotency import IdempotentRequest
from densecast_service.platform.http.responses import json_response
from densecast_service.platform.postgres.database import UNAVAILABLE
from densecast_service.platform.problems import Problem

ACCEPTED: dict[int | str, dict[str, Any]] = {
    202: {"model": Job, "description": "The job has not finished yet. `Location` gives its address."}
}

_LONGEST_WAIT_SECONDS = 3600
_WAIT = re.compile(r'(?:^|,)\s*wait\s*=\s*"?([^,;"]*)', re.IGNORECASE)


async def _wait_seconds(
    prefer: Annotated[
        str | None, Header(description="`wait=N` waits up to N seconds for the result.", examples=["wait=30"])
    ] = None,
) -> float | None:
    if (asked := _WAIT.search(prefer or "")) is None:
        return None
    if not re.fullmatch(r"[0-9]+(\.[0-9]+)?", asked[1].strip()):
        raise Problem(422, "invalid-request", "Prefer: wait takes a number of seconds, as in `wait=30`.")
    return min(float(asked[1]), _LONGEST_WAIT_SECONDS)


Wait = Annotated[float | None, Depends(_wait_seconds)]


async def submit_job(
    backend: Backend,
    queue: str,
    idempotency: IdempotentRequest,
    body: bytes,
    create: Callable[[Connection], str],
) -> JobState:
    """The job that `create` queues, or the one that an earlier request with the same key did."""

    def submit(connection: Connection) -> JobState:
        def create_if_room() -> dict[str, Any]:
            check_room(connection, queue, backend.settings.max_queued_jobs)
            return {"job": create(connection)}

        return get_job(connection, idempotency.run(connection, body, create_if_room)["job"])

    return await backend.write(submit)


async def answer_job(
    backend: Backend,
    job: JobState,
    seconds: float | None,
    finished: Callable[[Any], Awaitable[Response]],
) -> Response:
    """`finished` turns the job's result into the answer. The job is queued, so no outage gives a 503."""
    if seconds:
        job = await _await_end(backend, job, seconds)
        if job.error is not None:
            raise Problem.from_document(job.error, job=job.id)
        if job.result is not None:
            with suppress(*UNAVAILABLE):
                return await finished(job.result)
    return json_response(job.document(), 202, {"Location": f"/v1/jobs/{job.id}"})


async def poll_job(backend: Backend, job_id: str, seconds: float) -> JobState:
    return await _await_end(backend, await backend.read(get_job, job_id), seconds)


async def poll_jobs(backend: Backend, job_ids: Iterable[str], seconds: float | None) -> None:
    """Wait, if asked to, for the refits that a change to a dataset has queued. That change stands anyway."""
    if seconds:
        deadline = time.monotonic() + seconds
        for job_id in job_ids:
            with suppress(Problem, *UNAVAILABLE):
                await poll_job(backend, job_id, deadline - time.monotonic())


async def _await_end(backend: Backend, job: JobState, seconds: float) -> JobState:
    """The job once it has ended, or as it was last seen."""
    started = time.monotonic()
    while job.finished_at is None and not backend.stopping.is_set():
        waited = time.monotonic() - started
        if waited >= seconds:
            break
        # A pause of a tenth of the wait so far adds little to any job, and costs Postgres few queries.
        await asyncio.sleep(min(max(waited / 10, 0.01), 0.25, seconds - waited))
        with suppress(*UNAVAILABLE):
            job = await backend.read(get_job, job.id)
    return job
