"""Threads for reads that may take seconds, so that quick reads never queue behind one."""

import asyncio
import contextlib
import contextvars
import threading
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from densecast.numerics.pausing import AT_CHECKPOINT
from densecast_service.platform.callers import while_caller_waits
from densecast_service.platform.problems import Problem
from densecast_service.platform.turns import AT_ONCE, Abandoned, Turn, Turns

T = TypeVar("T")


class LongReads:
    """A bulkhead: so many long reads take turns, and the rest are refused with 429.

    A read stops at its next checkpoint once its caller has left.
    """

    def __init__(self, most_waiting: int) -> None:
        self._most = AT_ONCE + most_waiting
        self._count = 0
        self._turns = Turns()

    async def run(self, work: Callable[[], T]) -> T:
        if self._count >= self._most:
            detail = (
                f"This API process already has {self._count} long reads under way or waiting, which is the "
                "most that it takes. Try again shortly, or send fewer at once."
            )
            raise Problem(429, "too-many-long-reads", detail, headers={"Retry-After": "2"})
        outcome: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        turn, context = Turn(), contextvars.copy_context()
        threading.Thread(target=context.run, args=[self._work, work, turn, outcome]).start()
        self._count += 1
        try:
            return await while_caller_waits(outcome)
        finally:
            if outcome.cancel():
                self._turns.abandon(turn)

    def _work(self, work: Callable[[], T], turn: Turn, outcome: asyncio.Future[T]) -> None:
        AT_CHECKPOINT.set(partial(self._turns.checkpoint, turn))
        try:
            self._turns.begin(turn)
            settle = partial(outcome.set_result, work())
        except (Exception, Abandoned) as error:
            settle = partial(outcome.set_exception, error)
        finally:
            self._turns.end(turn)
        with contextlib.suppress(RuntimeError):  # The server has shut down meanwhile.
            outcome.get_loop().call_soon_threadsafe(self._finish, outcome, settle)
        del settle  # An error's traceback holds this frame, and would keep the work's arrays in a cycle.

    def _finish(self, outcome: asyncio.Future[Any], settle: Callable[[], None]) -> None:
        self._count -= 1
        if not outcome.done():
            settle()
