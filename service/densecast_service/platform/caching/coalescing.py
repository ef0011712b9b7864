"""Work that concurrent requests share: one round trip for many look-ups, and one run for equal calls."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine, Hashable, Mapping
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class BatchedLookup(Generic[T]):
    """One trip at a time. No look-up joins one that has left, which might have passed a write."""

    def __init__(self, fetch: Callable[[list[str]], Awaitable[Mapping[str, T]]]) -> None:
        self._fetch = fetch
        self._waiting: list[tuple[str, asyncio.Future[T | None]]] = []
        self._trips: asyncio.Task[None] | None = None

    def ask(self, key: str) -> Awaitable[T | None]:
        answer: asyncio.Future[T | None] = asyncio.get_running_loop().create_future()
        self._waiting.append((key, answer))
        if self._trips is None:
            self._trips = asyncio.create_task(self._make_trips())
        return answer

    async def _make_trips(self) -> None:
        while self._waiting:
            aboard, self._waiting = self._waiting, []
            try:
                found = await self._fetch(list({key for key, _ in aboard}))
            except Exception as error:
                # Those who came meanwhile would only wait as long again.
                aboard, self._waiting = aboard + self._waiting, []
                for _, answer in aboard:
                    if not answer.done():
                        answer.set_exception(error)
            else:
                for key, answer in aboard:
                    if not answer.done():
                        answer.set_result(found.get(key))
        self._trips = None


class SingleFlight:
    def __init__(self) -> None:
        self._tasks: dict[Hashable, asyncio.Task[Any]] = {}

    async def share(self, key: Hashable, work: Callable[[], Coroutine[Any, Any, T]]) -> T:
        """Do `work`, or join the request that is already doing it."""
        if key not in self._tasks or self._tasks[key].done():
            self._tasks[key] = asyncio.create_task(work())
            self._tasks[key].add_done_callback(lambda task: self._land(key, task))
        result: T = await asyncio.shield(self._tasks[key])
        return result

    def _land(self, key: Hashable, task: asyncio.Task[Any]) -> None:
        if self._tasks.get(key) is task:
            del self._tasks[key]
