"""The trails that an API process keeps, so that a read after an append takes in only the new rows.

A fit's version and a row's key always name the same returns: a correction makes a new version. So a kept
trail can be too short, but never wrong, and it needs no word from Redis.
"""

from starlette.concurrency import run_in_threadpool

from densecast_service.forecasts import store
from densecast_service.forecasts.snapshot import Place
from densecast_service.forecasts.sources import Trail
from densecast_service.platform.backend import Backend
from densecast_service.platform.flights import Flights
from densecast_service.platform.shelf import Shelf

_KEPT_BYTES = 2**30


class Trails:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._kept: Shelf[Trail] = Shelf(_KEPT_BYTES)
        self._flights = Flights()

    async def at(self, place: Place) -> Trail:
        fit = place.model_id, place.version
        trail = self._kept.get(fit)
        # One extension at a time, for a second branch would not share the memory of portfolios.
        while trail is None or trail.keys[-1] < place.key:
            trail = await self._flights.share(fit, lambda: self._extend(place))
        return trail if trail.keys[-1] == place.key else await run_in_threadpool(trail.until, place.key)

    async def _extend(self, place: Place) -> Trail:
        fit = place.model_id, place.version
        trail = await self._backend.read(store.read_trail, place, self._kept.get(fit))
        self._kept.put(fit, trail, trail.track.nbytes + trail.keys.nbytes)
        return trail
