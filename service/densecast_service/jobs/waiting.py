"""Answer a request that queued a job: with the job, or after `Prefer: wait=N` with what it made."""

import asyncio
import re
import time
from collections.abc import Awaitable, Callable, Iterable
from typing import Annotated, Any

from fastapi import Depends, Header, Response

from densecast_service.jobs.schemas import Job
from densecast_service.jobs.store import get_job
from densecast_service.platform.backend import Backend
from densecast_service.platform.problems import Problem
from densecast_service.platform.responses import json_response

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


async def answer_job(
    backend: Backend, job_id: str, seconds: float | None, finished: Callable[[Any], Awaitable[Response]]
) -> Response:
    """`finished` turns the job's result into the answer."""
    job = await poll_job(backend, job_id, seconds or 0)
    if not seconds or job["finished_at"] is None:
        return json_response(job, 202, {"Location": f"/v1/jobs/{job_id}"})
    if job["error"] is not None:
        raise Problem.from_document(job["error"], job=job_id)
    return await finished(job["result"])


async def poll_job(backend: Backend, job_id: str, seconds: float) -> dict[str, Any]:
    started = time.monotonic()
    while True:
        job = await backend.read(get_job, job_id)
        waited = time.monotonic() - started
        if job["finished_at"] is not None or waited >= seconds:
            return job
        # A pause of a tenth of the wait so far adds little to any job, and costs Postgres few queries.
        await asyncio.sleep(min(max(waited / 10, 0.01), 0.25, seconds - waited))


async def poll_jobs(backend: Backend, job_ids: Iterable[str], seconds: float | None) -> None:
    """Wait, if asked to, for the refits that a change to a dataset has queued."""
    if seconds:
        deadline = time.monotonic() + seconds
        for job_id in job_ids:
            await poll_job(backend, job_id, deadline - time.monotonic())
