"""An in-process cache of filtered models, so that a read after an append filters only the new rows.

A fit's version and a row's key always name the same returns: a correction makes a new version. So an entry
needs no invalidation. Only a database that is restored from a backup can give those names to other returns,
so an entry is checked against the stored forecast before it is used.
"""

import math
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from starlette.concurrency import run_in_threadpool

from densecast_service.forecasts.answers.sources import KeyedModel
from densecast_service.forecasts.cache import loading
from densecast_service.forecasts.cache.cached_forecast import CachedForecast, FitPosition
from densecast_service.platform.backend import Backend
from densecast_service.platform.caching.coalescing import SingleFlight
from densecast_service.platform.caching.lru import LruCache


class ModelCache:
    """An LRU cache of `KeyedModel`s, with two entries a model: the serving fit, and the last one replayed."""

    def __init__(self, backend: Backend, most_bytes: int) -> None:
        self._backend = backend
        self._entries: LruCache[tuple[int, KeyedModel]] = LruCache(most_bytes)
        self._single_flight = SingleFlight()

    @asynccontextmanager
    async def using(self, cached: CachedForecast) -> AsyncIterator[KeyedModel]:
        """The model at the position of `cached`. Its size is measured again after use, which grows it."""
        try:
            yield await self._at(cached)
        finally:
            if keyed := self._get(cached.position):
                self._put(cached.position, keyed)

    def ready(self, cached: CachedForecast) -> KeyedModel | None:
        """The entry that has just the rows of `cached`, if there is one. It has not been checked."""
        keyed = self._get(cached.position)
        return keyed if keyed is not None and keyed.keys[-1] == cached.position.key else None

    async def _at(self, cached: CachedForecast) -> KeyedModel:
        position = cached.position
        keyed, fit = self._get(position), (position.model_id, position.version)
        # One extension at a time, for a second branch would not share the calibration cache.
        while keyed is None or keyed.keys[-1] < position.key:
            keyed = await self._single_flight.share(fit, lambda: self._load(position, self._get(position)))
        if keyed.keys[-1] > position.key:
            keyed = await run_in_threadpool(keyed.until, position.key)
        return keyed if _agrees(keyed, cached) else await self._load(position, None)

    async def _load(self, position: FitPosition, known: KeyedModel | None) -> KeyedModel:
        keyed = await run_in_threadpool(await self._backend.read(loading.plan_keyed_model, position, known))
        self._put(position, keyed)
        return keyed

    def _get(self, position: FitPosition) -> KeyedModel | None:
        version, keyed = self._entries.get((position.model_id, position.serving)) or (None, None)
        return keyed if version == position.version else None

    def _put(self, position: FitPosition, keyed: KeyedModel) -> None:
        size = keyed.filtered.nbytes + keyed.keys.nbytes
        self._entries.put((position.model_id, position.serving), (position.version, keyed), size)


def _agrees(keyed: KeyedModel, cached: CachedForecast) -> bool:
    """To within rounding, for another machine may have made the stored forecast."""
    kept, stored = keyed.filtered.forecast(), cached.source.forecast
    return kept.assets == stored.assets and math.isclose(
        kept.volatility.sum(), stored.volatility.sum(), rel_tol=1e-11
    )
