"""The dependency through which a route reaches Postgres, Redis and the threads for long work."""

import signal
import sys
import threading
from collections.abc import Callable
from types import FrameType
from typing import Annotated, Concatenate, ParamSpec, TypeVar

from fastapi import Depends, Request
from psycopg.errors import DiskFull
from sqlalchemy import Connection
from starlette.concurrency import run_in_threadpool

from densecast_service.platform.caching.redis_cache import RedisCache
from densecast_service.platform.long_reads import LongReads
from densecast_service.platform.postgres.database import UNAVAILABLE, connection_info, open_engine, reading
from densecast_service.platform.postgres.stamps import Stamps
from densecast_service.platform.problems import Problem
from densecast_service.platform.settings import Settings

P = ParamSpec("P")
T = TypeVar("T")

# The event loop waits this long for the GIL after each system call, while a thread is busy in Python.
_GIL_TURN_SECONDS = 0.0005


class Backend:
    """One API process's shared resources: its connection pool, stamps, Redis client and long-read threads."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.engine = open_engine(settings)
        self.stamps = Stamps(connection_info(settings))
        self.cache = RedisCache(settings.redis_url)
        self.compute = LongReads(settings.max_waiting_reads).run
        # Whoever waits for a job then answers at once, so that a shutdown cuts no request short.
        self.stopping = _notice_of_stop()
        sys.setswitchinterval(_GIL_TURN_SECONDS)

    async def read(
        self, work: Callable[Concatenate[Connection, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """Run `work` in a thread, on one consistent view of the database."""

        def run() -> T:
            with reading(self.engine) as connection:
                return work(connection, *args, **kwargs)

        await self.stamps.check()
        return await run_in_threadpool(run)

    async def write(
        self, work: Callable[Concatenate[Connection, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """Run `work` in a thread, and commit unless it raises."""

        def run() -> T:
            with self.engine.begin() as connection:
                return work(connection, *args, **kwargs)

        await self.stamps.check()
        try:
            return await run_in_threadpool(run)
        except UNAVAILABLE as error:
            if isinstance(getattr(error, "orig", error), DiskFull):
                detail = "The database's disk is full, so nothing was stored. Free some space, and try again."
                raise Problem(503, "disk-full", detail, headers={"Retry-After": "30"}) from error
            raise

    async def dry_run(
        self, work: Callable[Concatenate[Connection, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """Run `work` as `write` does, and undo it."""

        def run(connection: Connection) -> T:
            with connection.begin_nested() as savepoint:
                outcome = work(connection, *args, **kwargs)
                savepoint.rollback()
            return outcome

        return await self.write(run)

    async def close(self) -> None:
        await self.cache.close()
        await self.stamps.close()
        self.engine.dispose()


def _notice_of_stop() -> threading.Event:
    """The server tells the application of a shutdown only after it has waited for every request."""
    stopping = threading.Event()
    handlers = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGINT)}

    def notice(number: int, frame: FrameType | None) -> None:
        stopping.set()
        if callable(handler := handlers[signal.Signals(number)]):
            handler(number, frame)

    if threading.current_thread() is threading.main_thread():
        for number, handler in handlers.items():
            if callable(handler):
                signal.signal(number, notice)
    return stopping


async def _backend(request: Request) -> Backend:
    backend: Backend = request.app.state.backend
    return backend


UseBackend = Annotated[Backend, Depends(_backend)]
