"""The trails that an API process keeps, so that a read after an append takes in only the new rows.

A fit's version and a row's key always name the same returns: a correction makes a new version. So a kept
trail needs no word from Redis. Only a database that is restored from a backup can give those names to other
returns, so a trail is checked against the stored forecast before it is used.
"""

import math
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from starlette.concurrency import run_in_threadpool

from densecast_service.forecasts.answers.sources import KeyedModel
from densecast_service.forecasts.cache import store
from densecast_service.forecasts.cache.forecasts import CachedForecast, FitPosition
from densecast_service.platform.backend import Backend
from densecast_service.platform.caching.coalescing import SingleFlight
from densecast_service.platform.caching.lru import LruCache


class ModelCache:
    """A model has two places, each for a version and its trail: one for the serving fit, one for replays."""

    def __init__(self, backend: Backend, most_bytes: int) -> None:
        self._backend = backend
        self._kept: LruCache[tuple[int, KeyedModel]] = LruCache(most_bytes)
        self._flights = SingleFlight()

    @asynccontextmanager
    async def using(self, cached: CachedForecast) -> AsyncIterator[KeyedModel]:
        """It is weighed again afterwards, for it remembers the portfolios that were priced."""
        try:
            yield await self._at(cached)
        finally:
            if keyed := self._find(cached.position):
                self._keep(cached.position, keyed)

    async def _at(self, cached: CachedForecast) -> KeyedModel:
        position = cached.position
        keyed, fit = self._find(position), (position.model_id, position.version)
        # One extension at a time, for a second branch would not share the memory of portfolios.
        while keyed is None or keyed.keys[-1] < position.key:
            keyed = await self._flights.share(fit, lambda: self._read(position, self._find(position)))
        if keyed.keys[-1] > position.key:
            keyed = await run_in_threadpool(keyed.until, position.key)
        return keyed if _agrees(keyed, cached) else await self._read(position, None)

    async def _read(self, position: FitPosition, known: KeyedModel | None) -> KeyedModel:
        keyed = await run_in_threadpool(await self._backend.read(store.plan_keyed_model, position, known))
        self._keep(position, keyed)
        return keyed

    def _find(self, position: FitPosition) -> KeyedModel | None:
        version, keyed = self._kept.get((position.model_id, position.serving)) or (None, None)
        return keyed if version == position.version else None

    def _keep(self, position: FitPosition, keyed: KeyedModel) -> None:
        size = keyed.filtered.nbytes + keyed.keys.nbytes
        self._kept.put((position.model_id, position.serving), (position.version, keyed), size)


def _agrees(keyed: KeyedModel, cached: CachedForecast) -> bool:
    """To within rounding, for another machine may have made the stored forecast."""
    kept, stored = keyed.filtered.forecast(), cached.source.forecast
    return kept.assets == stored.assets and math.isclose(
        kept.volatility.sum(), stored.volatility.sum(), rel_tol=1e-11
    )
