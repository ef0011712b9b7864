"""The trails that an API process keeps, so that a read after an append takes in only the new rows.

A fit's version and a row's key always name the same returns: a correction makes a new version. So a kept
trail needs no word from Redis. Only a database that is restored from a backup can give those names to other
returns, so a trail is checked against the stored forecast before it is used.
"""

import math
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from starlette.concurrency import run_in_threadpool

from densecast_service.forecasts import store
from densecast_service.forecasts.snapshot import Place, Snapshot
from densecast_service.forecasts.sources import Trail
from densecast_service.platform.backend import Backend
from densecast_service.platform.flights import Flights
from densecast_service.platform.shelf import Shelf


class Trails:
    """A model has two places, each for a version and its trail: one for the serving fit, one for replays."""

    def __init__(self, backend: Backend, most_bytes: int) -> None:
        self._backend = backend
        self._kept: Shelf[tuple[int, Trail]] = Shelf(most_bytes)
        self._flights = Flights()

    @asynccontextmanager
    async def using(self, snapshot: Snapshot) -> AsyncIterator[Trail]:
        """It is weighed again afterwards, for it remembers the portfolios that were priced."""
        try:
            yield await self._at(snapshot)
        finally:
            if trail := self._find(snapshot.place):
                self._keep(snapshot.place, trail)

    async def _at(self, snapshot: Snapshot) -> Trail:
        place = snapshot.place
        trail, fit = self._find(place), (place.model_id, place.version)
        # One extension at a time, for a second branch would not share the memory of portfolios.
        while trail is None or trail.keys[-1] < place.key:
            trail = await self._flights.share(fit, lambda: self._read(place, self._find(place)))
        if trail.keys[-1] > place.key:
            trail = await run_in_threadpool(trail.until, place.key)
        return trail if _agrees(trail, snapshot) else await self._read(place, None)

    async def _read(self, place: Place, known: Trail | None) -> Trail:
        trail = await run_in_threadpool(await self._backend.read(store.plan_trail, place, known))
        self._keep(place, trail)
        return trail

    def _find(self, place: Place) -> Trail | None:
        version, trail = self._kept.get((place.model_id, place.serving)) or (None, None)
        return trail if version == place.version else None

    def _keep(self, place: Place, trail: Trail) -> None:
        size = trail.track.nbytes + trail.keys.nbytes
        self._kept.put((place.model_id, place.serving), (place.version, trail), size)


def _agrees(trail: Trail, snapshot: Snapshot) -> bool:
    """To within rounding, for another machine may have made the stored forecast."""
    kept, stored = trail.track.forecast(), snapshot.source.forecast
    return kept.assets == stored.assets and math.isclose(
        kept.volatility.sum(), stored.volatility.sum(), rel_tol=1e-11
    )
