"""Request coalescing: one query for many concurrent look-ups, and one run for equal concurrent calls."""

import asyncio
import contextvars
import time
from collections.abc import Awaitable, Callable, Coroutine, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from densecast_service.platform.callers import CALLER, while_caller_waits

T = TypeVar("T")

_MOST_ROUNDS, _IDLE_ROUND_SECONDS, _MOST_HELD_SECONDS = 6, 50e-6, 0.01


class BatchedLookup(Generic[T]):
    """Batches concurrent look-ups into one query.

    None joins a running query, so each sees every earlier write.
    """

    def __init__(self, fetch: Callable[[list[str]], Awaitable[Mapping[str, T]]]) -> None:
        self._fetch = fetch
        self._waiting: list[tuple[str, asyncio.Future[T | None]]] = []
        self._crowded = False
        self._runner: asyncio.Task[None] | None = None

    def ask(self, key: str) -> Awaitable[T | None]:
        answer: asyncio.Future[T | None] = asyncio.get_running_loop().create_future()
        self._waiting.append((key, answer))
        if self._runner is None:
            self._runner = asyncio.create_task(self._run_batches())
        return answer

    async def _run_batches(self) -> None:
        while self._waiting:
            if self._crowded:
                await _lull()
            batch, self._waiting = self._waiting, []
            self._crowded = len(batch) > 1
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


async def _lull() -> None:
    """Let a busy event loop go round a few times. It could not take a reply sooner, and more will ask."""
    started = time.thread_time()  # By the clock, a wait for the GIL would look like work.
    for _ in range(_MOST_ROUNDS):
        before = time.thread_time()
        await asyncio.sleep(0)
        now = time.thread_time()
        if now - before < _IDLE_ROUND_SECONDS or now - started > _MOST_HELD_SECONDS:
            return


@dataclass
class _Flight:
    """A call under way, and how many wait for it."""

    task: asyncio.Task[Any]
    callers: int = 0


class SingleFlight:
    """Runs one call at a time for each key, and gives its result to all who asked meanwhile.

    If it is `stoppable`, a call is cancelled once all of them have left.
    """

    def __init__(self, *, stoppable: bool = False) -> None:
        self._stoppable = stoppable
        self._flights: dict[Hashable, _Flight] = {}

    def __contains__(self, key: Hashable) -> bool:
        return key in self._flights and not self._flights[key].task.done()

    async def share(self, key: Hashable, work: Callable[[], Coroutine[Any, Any, T]]) -> T:
        """Do `work`, or join the request that is already doing it."""
        if key not in self:
            context = contextvars.copy_context()
            context.run(CALLER.set, None)  # The first caller's leaving must not stop it for the others.
            self._flights[key] = _Flight(asyncio.create_task(work(), context=context))
            self._flights[key].task.add_done_callback(lambda task: self._forget(key, task))
        flight = self._flights[key]
        flight.callers += 1
        try:
            result: T = await (while_caller_waits if self._stoppable else asyncio.shield)(flight.task)
            return result
        finally:
            flight.callers -= 1
            if self._stoppable and not flight.callers and flight.task.cancel():
                self._forget(key, flight.task)

    def _forget(self, key: Hashable, task: asyncio.Task[Any]) -> None:
        if key in self._flights and self._flights[key].task is task:
            del self._flights[key]
