"""The routes under `/v1/jobs`."""

from typing import Annotated

from fastapi import Path, Response

from densecast_service.jobs.schemas import Job
from densecast_service.jobs.store import cancel_job
from densecast_service.jobs.waiting import Wait, poll_job
from densecast_service.platform.backend import UseBackend
from densecast_service.platform.http.responses import json_response
from densecast_service.platform.http.routing import feature_router
from densecast_service.platform.http.schemas import Name

router = feature_router("jobs")

JobId = Annotated[Name, Path()]


@router.get("/v1/jobs/{id}", response_model=Job, summary="Read a job")
async def read_job(id: JobId, backend: UseBackend, wait: Wait) -> Response:
    job = await poll_job(backend, id, wait or 0)
    return json_response(job.document())


@router.delete("/v1/jobs/{id}", response_model=Job, summary="Cancel a job")
async def delete_job(id: JobId, backend: UseBackend) -> Response:
    """A cancelled job changes nothing. One that has already ended gets 409."""
    job = await backend.write(cancel_job, id)
    return json_response(job.document())
