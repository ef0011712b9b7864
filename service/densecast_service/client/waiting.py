"""Poll jobs until they end."""

import time
from collections.abc import Callable, Sequence
from typing import TypeVar

from densecast_service.client import inputs
from densecast_service.client.errors import ClientError, JobTimeoutError, ProblemError
from densecast_service.client.resources import Job
from densecast_service.client.transport import Transport

Outcome = TypeVar("Outcome")

# The service holds each poll until the job ends. Proxies drop a request that is silent for much longer.
_LONGEST_POLL_SECONDS = 20


def wait_for_jobs(
    transport: Transport, job_ids: Sequence[str], timeout: float, finish: Callable[[list[Job]], Outcome]
) -> Outcome:
    """`finish` makes the outcome from the jobs, once all have ended in any way."""
    deadline, jobs = time.monotonic() + timeout, []
    for job_id in job_ids:
        while (job := _poll(transport, job_id, deadline)).finished_at is None:
            if time.monotonic() >= deadline:
                raise JobTimeoutError(job, lambda longer: wait_for_jobs(transport, job_ids, longer, finish))
        jobs.append(job)
    return finish(jobs)


def wait_for_success(
    transport: Transport, job_id: str, timeout: float, finish: Callable[[Job], Outcome]
) -> Outcome:
    def check(jobs: list[Job]) -> Outcome:
        [job] = jobs
        if job.error is not None:
            raise ProblemError({**job.error, "job": job.id})
        try:
            return finish(job)
        except ClientError as error:
            raise _after_queueing(error, job_id) from None

    return wait_for_jobs(transport, [job_id], timeout, check)


def _poll(transport: Transport, job_id: str, deadline: float) -> Job:
    seconds = max(min(deadline - time.monotonic(), _LONGEST_POLL_SECONDS, transport.timeout / 2), 0)
    headers = {"Prefer": f"wait={seconds:.3f}"}
    try:
        return Job._read(transport.json("GET", inputs.path("jobs", job_id), headers=headers))
    except ClientError as error:
        raise _after_queueing(error, job_id) from None


def _after_queueing(error: ClientError, job_id: str) -> ClientError:
    """Only a read failed, but the caller must not take that to mean that nothing was done."""
    if not (isinstance(error, ProblemError) and error.code == "job-not-found"):
        error.maybe_done = True
        error.add_note(f"Job {job_id} was queued. Client.wait_for_job() takes that id.")
    return error
