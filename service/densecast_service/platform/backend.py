"""What a route reaches Postgres and Redis through."""

from collections.abc import Callable
from typing import Annotated, Concatenate, ParamSpec, TypeVar

import anyio
from fastapi import Depends, Request
from sqlalchemy import Connection
from starlette.concurrency import run_in_threadpool

from densecast_service.platform.cache import Cache
from densecast_service.platform.database import open_engine, reading
from densecast_service.platform.settings import Settings

P = ParamSpec("P")
T = TypeVar("T")

_LONG_READS_AT_ONCE = 2


class Backend:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.engine = open_engine(settings)
        self.cache = Cache(settings.redis_url)
        self._long_reads = anyio.CapacityLimiter(_LONG_READS_AT_ONCE)

    async def read(
        self, work: Callable[Concatenate[Connection, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """Run `work` in a thread, on one consistent view of the database."""

        def run() -> T:
            with reading(self.engine) as connection:
                return work(connection, *args, **kwargs)

        return await run_in_threadpool(run)

    async def write(
        self, work: Callable[Concatenate[Connection, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """Run `work` in a thread, and commit unless it raises."""

        def run() -> T:
            with self.engine.begin() as connection:
                return work(connection, *args, **kwargs)

        return await run_in_threadpool(run)

    async def compute(self, work: Callable[[], T]) -> T:
        """Run work that may take seconds. It has threads of its own, so quick reads never queue for one."""
        return await anyio.to_thread.run_sync(work, limiter=self._long_reads)

    async def close(self) -> None:
        await self.cache.close()
        self.engine.dispose()


async def _backend(request: Request) -> Backend:
    backend: Backend = request.app.state.backend
    return backend


UseBackend = Annotated[Backend, Depends(_backend)]
