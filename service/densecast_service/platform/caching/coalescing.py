"""Request coalescing: one query for many concurrent look-ups, and one run for equal concurrent calls."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine, Hashable, Mapping
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class BatchedLookup(Generic[T]):
    """Batches concurrent look-ups into one query.

    None joins a running query, so each sees every earlier write.
    """

    def __init__(self, fetch: Callable[[list[str]], Awaitable[Mapping[str, T]]]) -> None:
        self._fetch = fetch
        self._waiting: list[tuple[str, asyncio.Future[T | None]]] = []
        self._runner: asyncio.Task[None] | None = None

    def ask(self, key: str) -> Awaitable[T | None]:
        answer: asyncio.Future[T | None] = asyncio.get_running_loop().create_future()
        self._waiting.append((key, answer))
        if self._runner is None:
            self._runner = asyncio.create_task(self._run_batches())
        return answer

    async def _run_batches(self) -> None:
        while self._waiting:
            batch, self._waiting = self._waiting, []
            try:
                found = await self._fetch(list({key for key, _ in batch}))
            except Exception as error:
                # Those who came meanwhile would only wait as long again.
                batch, self._waiting = batch + self._waiting, []
                for _, answer in batch:
                    if not answer.done():
                        answer.set_exception(error)
            else:
                for key, answer in batch:
                    if not answer.done():
                        answer.set_result(found.get(key))
        self._runner = None


class SingleFlight:
    """Runs one call at a time for each key, and gives its result to all who asked meanwhile."""

    def __init__(self) -> None:
        self._tasks: dict[Hashable, asyncio.Task[Any]] = {}

    async def share(self, key: Hashable, work: Callable[[], Coroutine[Any, Any, T]]) -> T:
        """Do `work`, or join the request that is already doing it."""
        if key not in self._tasks or self._tasks[key].done():
            self._tasks[key] = asyncio.create_task(work())
            self._tasks[key].add_done_callback(lambda task: self._forget(key, task))
        result: T = await asyncio.shield(self._tasks[key])
        return result

    def _forget(self, key: Hashable, task: asyncio.Task[Any]) -> None:
        if self._tasks.get(key) is task:
            del self._tasks[key]
