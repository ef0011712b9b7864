"""Find an answer in this process, in Redis or in Postgres, in that order.

Whatever is cached goes by the model's stamp, and every request asks Redis or Postgres for the latest stamp.
So no answer is older than a write that was acknowledged before it was asked for.
"""

import hashlib
from collections.abc import Callable
from typing import Any

import orjson
from fastapi import Request
from starlette.concurrency import run_in_threadpool

from densecast_service.forecasts import store
from densecast_service.forecasts.schemas import Moment
from densecast_service.forecasts.snapshot import Snapshot
from densecast_service.forecasts.sources import TrackedSource
from densecast_service.forecasts.trails import Trails
from densecast_service.platform.backend import Backend
from densecast_service.platform.cache import is_lease
from densecast_service.platform.flights import Flights
from densecast_service.platform.responses import Content, encode_in_pieces
from densecast_service.platform.shelf import Shelf

# Takes a source and then the question's own arguments.
Describe = Callable[..., dict[str, Any]]

_SNAPSHOT_BYTES = 256 * 2**20
_ANSWER_BYTES, _LARGEST_ANSWER, _BYTES_AN_ANSWER = 64 * 2**20, 8 * 2**20, 1000
# A calibrated answer is long work beyond so many levels, points and portfolios, or rows x assets x assets.
_MOST_QUICK_UNITS, _MOST_QUICK_CELLS = 200, 10_000_000
# The last answer's time says nothing of a pass for new weights. Up to here, one takes a few milliseconds.
_MOST_INLINE_CELLS = 600_000
_NOW = Moment(fit=None, as_of=None)


def reader_of(request: Request) -> "Reader":
    # Not a FastAPI dependency, which would cost as much as the rest of a cached read.
    reader: Reader = request.app.state.reader
    return reader


class Reader:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._cache = backend.cache
        self._snapshots: Shelf[Snapshot] = Shelf(_SNAPSHOT_BYTES)
        self._answers: Shelf[Content] = Shelf(_ANSWER_BYTES)
        self._trails = Trails(backend)
        self._flights = Flights()

    async def snapshot(self, name: str, moment: Moment) -> tuple[Snapshot, bool]:
        """Also returns whether Redis held it."""
        if moment.fit is not None or moment.as_of is not None:
            return await self._backend.read(store.read_snapshot, name, moment), False
        stamp, held = await self._stamp(name)
        snapshot = self._snapshots.get(name)
        if snapshot is None or snapshot.stamp != stamp:
            return await self._flights.share(stamp, lambda: self._fetch(name, stamp))
        if not held and self._cache.awake:
            await self._cache.put(stamp, await run_in_threadpool(snapshot.dump))
        return snapshot, held

    async def portfolio(self, snapshot: Snapshot, describe: Describe, units: int, *arguments: Any) -> Content:
        """An answer about portfolios over the next row, under the law that the model's spec asks for."""
        if not snapshot.place.calibrate:
            return await snapshot.answer(describe, units, snapshot.source, *arguments)
        return await self.tracked(
            snapshot, describe, *arguments, units=units if units <= _MOST_QUICK_UNITS else None
        )

    async def tracked(
        self,
        snapshot: Snapshot,
        describe: Describe | Callable[..., Content],
        *arguments: Any,
        units: int | None = None,
    ) -> Content:
        """An answer that needs the model's rows. This process keeps it for those who ask again.

        Without `units`, it is long work.
        """
        question = _question(snapshot, describe, arguments)
        content = self._answers.get(question)
        if content is None:
            content = await self._work_out(snapshot, describe, arguments, units)
            if len(content.body) <= _LARGEST_ANSWER:
                self._answers.put(question, content, _BYTES_AN_ANSWER + len(content.body))
        return content

    async def study(
        self, name: str, moment: Moment, describe: Describe, *arguments: Any
    ) -> tuple[Content, bool]:
        """An answer that goes over all the model's rows, and whether Redis held it."""
        snapshot, _ = await self.snapshot(name, moment)
        question = _question(snapshot, describe, arguments)
        if (body := await self._cache.get(question)) is not None:
            return await run_in_threadpool(Content.of, body), True

        async def work_out() -> Content:
            content = await self._work_out(snapshot, describe, arguments, units=None)
            await self._cache.put(question, content.body)
            return content

        return await self._flights.share(question, work_out), False

    async def _work_out(
        self,
        snapshot: Snapshot,
        describe: Describe | Callable[..., Content],
        arguments: Any,
        units: int | None,
    ) -> Content:
        trail = await self._trails.at(snapshot)
        source = TrackedSource.of(trail, snapshot.source.provenance)
        cells = len(trail.keys) * len(source.forecast.assets) ** 2
        if units is not None and cells <= _MOST_INLINE_CELLS:
            return await snapshot.answer(describe, units, source, *arguments)

        def run() -> Content:
            answer = describe(source, *arguments)
            return answer if isinstance(answer, Content) else Content.of(encode_in_pieces(answer))

        quick = units is not None and cells <= _MOST_QUICK_CELLS
        return await (run_in_threadpool(run) if quick else self._backend.compute(run))

    async def _stamp(self, name: str) -> tuple[str, bool]:
        """The model's latest stamp, and whether Redis holds its snapshot, as far as is known."""
        pointer = await self._cache.pointer(name) or await self._cache.take_lease(name)
        if pointer is None:
            return await self._backend.read(store.read_stamp, name), False
        if not is_lease(pointer):
            return pointer.decode(), True
        # A write ends a lease, so all who see the same lease may share one query.
        return await self._flights.share(pointer, lambda: self._redeem(name, pointer))

    async def _redeem(self, name: str, lease: bytes) -> tuple[str, bool]:
        stamp = await self._backend.read(store.read_stamp, name)
        await self._cache.redeem_lease(name, lease, stamp)
        return stamp, await self._cache.renew(stamp)

    async def _fetch(self, name: str, stamp: str) -> tuple[Snapshot, bool]:
        blob = await self._cache.get(stamp)
        if blob is not None:
            snapshot = await run_in_threadpool(Snapshot.load, blob)
        else:
            # A write may have come between, so the snapshot goes by the stamp that was read with it.
            snapshot = await self._backend.read(store.read_snapshot, name, _NOW)
            await self._cache.put(snapshot.stamp, await run_in_threadpool(snapshot.dump))
        self._snapshots.put(name, snapshot, snapshot.size)
        return snapshot, blob is not None


def _question(snapshot: Snapshot, describe: Callable[..., Any], arguments: Any) -> str:
    asked = orjson.dumps([snapshot.place.version, snapshot.place.key, arguments], default=repr)
    return f"{snapshot.stamp}:{describe.__name__}:{hashlib.sha256(asked).hexdigest()}"
