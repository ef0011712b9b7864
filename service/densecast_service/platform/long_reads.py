"""A separate thread pool for reads that may take seconds, so that quick reads never queue behind one."""

from collections.abc import Callable
from typing import TypeVar

import anyio

from densecast_service.platform.problems import Problem

T = TypeVar("T")

_AT_ONCE = 2


class LongReads:
    """A bulkhead: it runs a few long reads at once, lets some wait, and refuses the rest with 429."""

    def __init__(self, most_waiting: int) -> None:
        self._most = _AT_ONCE + most_waiting
        self._count = 0
        self._threads = anyio.CapacityLimiter(_AT_ONCE)

    async def run(self, work: Callable[[], T]) -> T:
        if self._count >= self._most:
            detail = (
                f"This API process already has {self._count} long reads under way or waiting, which is the "
                "most that it takes. Try again shortly, or send fewer at once."
            )
            raise Problem(429, "too-many-long-reads", detail, headers={"Retry-After": "2"})
        self._count += 1
        try:
            return await anyio.to_thread.run_sync(work, limiter=self._threads)
        finally:
            self._count -= 1
