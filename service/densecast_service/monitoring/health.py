"""The liveness and readiness probes: whether the process is alive, and whether a fit can run."""

from typing import Literal

from fastapi import Request
from pydantic import Field
from sqlalchemy import Connection
from sqlalchemy.exc import ProgrammingError

from densecast_service.platform.backend import UseBackend
from densecast_service.platform.http.routing import feature_router
from densecast_service.platform.http.schemas import Answer, example
from densecast_service.platform.postgres.database import UNAVAILABLE
from densecast_service.platform.postgres.queue import has_live_worker, state_of_starting_workers
from densecast_service.platform.problems import Problem
from densecast_service.platform.process import starting_state

router = feature_router("health")

_NOT_READY = {
    "compiling": "The service is compiling its kernels, which it does once. Try again in a few seconds.",
    "starting": "The service is loading its kernels. Try again in a moment.",
    "no-worker": "No worker is running, so no fit can run. Start one with `densecast worker`.",
    "no-database": "Postgres is out of reach, or has no schema yet. Start it, and run `densecast migrate`.",
}


class Health(Answer):
    """The answer of the liveness probe."""

    model_config = example({"status": "ok"})

    status: Literal["ok"]


class Readiness(Answer):
    """The answer of the readiness probe."""

    model_config = example({"status": "ready", "cache": "up"})

    status: Literal["ready"]
    cache: Literal["up", "down"] = Field(description="With Redis down, answers are slower but still right.")


@router.get("/healthz", summary="Is this process alive?")
async def read_health() -> Health:
    return Health(status="ok")


@router.get("/readyz", summary="Can a fit run?")
async def read_readiness(request: Request, backend: UseBackend) -> Readiness:
    """If not, a 503 whose `state` is `starting`, `compiling`, `no-worker` or `no-database`."""
    try:
        state = await backend.read(_state_of_workers)
    except (*UNAVAILABLE, ProgrammingError):
        state = "no-database"
    if state == "ready" and not request.app.state.warm.is_set():
        state = starting_state("serve")
    if state != "ready":
        raise Problem(503, "not-ready", _NOT_READY[state], headers={"Retry-After": "1"}, state=state)
    return Readiness(status="ready", cache="up" if await backend.cache.reachable() else "down")


def _state_of_workers(connection: Connection) -> str:
    if has_live_worker(connection):
        return "ready"
    return state_of_starting_workers(connection) or "no-worker"
