"""Find an answer in this process, in Redis or in Postgres, in that order.

Whatever is cached goes by the model's stamp, and every request asks Redis or Postgres for the latest stamp.
So no answer is older than a write that was acknowledged before it was asked for.
"""

import asyncio
import hashlib
from collections import OrderedDict
from collections.abc import Callable, Coroutine, Hashable
from typing import Any, TypeVar

from sqlalchemy import Connection
from starlette.concurrency import run_in_threadpool

from densecast_service.forecasts import store
from densecast_service.forecasts.answers import Weights
from densecast_service.forecasts.schemas import Moment, PitQuery
from densecast_service.forecasts.snapshot import Snapshot
from densecast_service.platform.backend import Backend
from densecast_service.platform.cache import is_lease
from densecast_service.platform.responses import Content, encode

T = TypeVar("T")

_KEPT_BYTES = 256 * 2**20
_NOW = Moment(fit=None, as_of=None)


class Reader:
    """Each method also returns whether Redis held the answer."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._cache = backend.cache
        self._kept: OrderedDict[str, tuple[str, Snapshot]] = OrderedDict()
        self._kept_bytes = 0
        self._flights: dict[Hashable, asyncio.Task[Any]] = {}

    async def snapshot(self, name: str, moment: Moment) -> tuple[Snapshot, bool]:
        if moment.fit is not None or moment.as_of is not None:
            _, source = await self._backend.read(store.read_source, name, moment)
            return Snapshot(source), False
        stamp, held = await self._stamp(name)
        kept_stamp, snapshot = self._kept.get(name, (None, None))
        if snapshot is None or kept_stamp != stamp:
            return await self._share(stamp, lambda: self._fetch(name, stamp))
        self._kept.move_to_end(name)
        if not held and self._cache.awake:
            await self._cache.put(stamp, await run_in_threadpool(snapshot.dump))
        return snapshot, held

    async def pit(self, name: str, query: PitQuery, weights: Weights | None) -> tuple[Content, bool]:
        def read(connection: Connection) -> tuple[str, bytes]:
            stamp, document = store.read_pit(connection, name, query, weights)
            return stamp, encode(document)

        question = hashlib.sha256(repr((query, weights)).encode()).hexdigest()
        stamp, _ = await self._stamp(name)
        body = await self._cache.get(f"{stamp}:pit:{question}")
        if held := body is not None:
            return await run_in_threadpool(Content.of, body), held
        stamp, body = await self._backend.read(read)
        await self._cache.put(f"{stamp}:pit:{question}", body)
        return await run_in_threadpool(Content.of, body), held

    async def _stamp(self, name: str) -> tuple[str, bool]:
        """The model's latest stamp, and whether Redis holds its snapshot, as far as is known."""
        pointer = await self._cache.pointer(name) or await self._cache.take_lease(name)
        if pointer is None:
            return await self._backend.read(store.read_stamp, name), False
        if not is_lease(pointer):
            return pointer.decode(), True
        # A write ends a lease, so all who see the same lease may share one query.
        return await self._share(pointer, lambda: self._redeem(name, pointer))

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
            stamp, source = await self._backend.read(store.read_source, name, _NOW)
            snapshot = Snapshot(source)
            await self._cache.put(stamp, await run_in_threadpool(snapshot.dump))
        self._keep(name, stamp, snapshot)
        return snapshot, blob is not None

    def _keep(self, name: str, stamp: str, snapshot: Snapshot) -> None:
        if name in self._kept:
            self._kept_bytes -= self._kept.pop(name)[1].size
        self._kept[name] = stamp, snapshot
        self._kept_bytes += snapshot.size
        while self._kept_bytes > _KEPT_BYTES and len(self._kept) > 1:
            _, (_, oldest) = self._kept.popitem(last=False)
            self._kept_bytes -= oldest.size

    async def _share(self, key: Hashable, work: Callable[[], Coroutine[Any, Any, T]]) -> T:
        """Do `work`, or join the request that is already doing it."""
        if key not in self._flights:
            self._flights[key] = asyncio.create_task(work())
            self._flights[key].add_done_callback(lambda _: self._flights.pop(key))
        result: T = await asyncio.shield(self._flights[key])
        return result
