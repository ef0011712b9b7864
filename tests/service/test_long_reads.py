"""Long reads' turns, and their end when callers leave, with work that the test itself drives."""

import asyncio
import threading

import pytest

from densecast.numerics.pausing import checkpoint
from densecast_service.platform.caching.coalescing import SingleFlight
from densecast_service.platform.callers import CALLER
from densecast_service.platform.long_reads import LongReads
from densecast_service.platform.problems import Problem


class Work:
    """Runs until it is told to finish, or is stopped."""

    def __init__(self):
        self.started, self.finish, self.ended = threading.Event(), threading.Event(), threading.Event()

    def __call__(self):
        self.started.set()
        try:
            while not self.finish.is_set():
                checkpoint()
        finally:
            self.ended.set()
        return "done"


def call(wait):
    """A request's task, and the event that makes its caller leave."""
    leave = asyncio.Event()

    async def receive():
        await leave.wait()
        return {"type": "http.disconnect"}

    async def request():
        CALLER.set(receive)
        return await wait()

    return asyncio.create_task(request()), leave


async def happens(event):
    assert await asyncio.to_thread(event.wait, 60)


async def hang_up(request, leave):
    leave.set()
    with pytest.raises(Problem, match="connection closed"):
        await request


def test_a_short_read_passes_long_ones_and_those_stop_when_their_callers_leave():
    async def run():
        reads, works = LongReads(8), [Work() for _ in range(6)]
        callers = [call(lambda work=work: reads.run(work)) for work in works]
        for work in works:
            await happens(work.started)
        assert await reads.run(lambda: "short") == "short"
        assert not any(work.ended.is_set() for work in works)
        for caller, work in reversed(list(zip(callers, works, strict=True))):
            await hang_up(*caller)
            await happens(work.ended)

    asyncio.run(run())


@pytest.mark.parametrize("last_stays", [True, False])
def test_shared_work_stops_only_when_all_its_callers_have_left(last_stays):
    async def run():
        reads, flights, work = LongReads(0), SingleFlight(stoppable=True), Work()
        first, last = (call(lambda: flights.share("key", lambda: reads.run(work))) for _ in range(2))
        await happens(work.started)
        await hang_up(*first)
        if last_stays:
            work.finish.set()
            assert await last[0] == "done"
        else:
            await hang_up(*last)
            await happens(work.ended)
            assert "key" not in flights

    asyncio.run(run())
