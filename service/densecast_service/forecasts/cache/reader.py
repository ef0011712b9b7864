"""The read path's cache look-ups: in this process, in Redis and in Postgres, in that order.

Whatever is cached goes by the model's stamp, and every request asks Postgres for the latest stamp.
So no answer is older than a write that was acknowledged before it was asked for.
"""

import asyncio
import hashlib
import math
import time
from collections.abc import Awaitable, Callable, Iterable, Sequence
from functools import partial
from types import FunctionType
from typing import Any

import orjson
from fastapi import Request
from starlette.concurrency import run_in_threadpool

from densecast.arrays import Array
from densecast.forecasting.moments import cells_of
from densecast_service.forecasts.answers.formats import ForecastFormat, render_next_row
from densecast_service.forecasts.answers.portfolios import Weights
from densecast_service.forecasts.answers.sources import FilteredSource, ForecastSource, KeyedModel
from densecast_service.forecasts.cache import loading
from densecast_service.forecasts.cache.cached_forecast import LARGEST_ANSWER, CachedForecast
from densecast_service.forecasts.cache.model_cache import ModelCache
from densecast_service.forecasts.requests import ReadQuery
from densecast_service.models.store import missing_model
from densecast_service.platform.backend import Backend
from densecast_service.platform.caching.coalescing import SingleFlight
from densecast_service.platform.caching.lru import LruCache
from densecast_service.platform.http.responses import Content, encode, encode_in_pieces

# Takes a source and then the request's own arguments.
Describe = Callable[..., dict[str, Any]]

# Handing work to a thread and back costs about a tenth of the first. Beyond the second, it is a long read.
_INLINE_SECONDS, _QUICK_SECONDS = 0.002, 0.05
# A cheaper answer is made again sooner than Redis could be asked for it and told of it.
_SHARED_SECONDS = 0.001
# An answer may be long work beyond so many levels, points and portfolios, or rows x the covariance's numbers.
_MOST_QUICK_UNITS, _MOST_QUICK_CELLS = 200, 10_000_000
# The last answer's time says nothing of a pass for new weights. Up to here, one takes a few milliseconds.
_MOST_INLINE_CELLS = 600_000
_MOST_QUICK_ASSETS = 500  # in a matrix that is written out
_NOW = ReadQuery(fit=None, as_of=None)


def reader_of(request: Request) -> "ForecastReader":
    # Not a FastAPI dependency, which would cost as much as the rest of a cached read.
    reader: ForecastReader = request.app.state.reader
    return reader


class ForecastReader:
    """A read-through cache of forecasts and answers, keyed by stamp. It also picks where work runs."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._redis = backend.cache
        memory = backend.settings.model_memory_bytes
        self._forecast_bytes = memory // 3
        self._forecasts: LruCache[CachedForecast] = LruCache(self._forecast_bytes)
        self._models = ModelCache(backend, memory - memory // 3)
        self._single_flight = SingleFlight()
        self._answering = SingleFlight(stoppable=True)

    async def find(
        self, name: str, query: ReadQuery, portfolios: Iterable[Weights] | None = None
    ) -> tuple[CachedForecast, bool]:
        """The forecast, and whether Redis held it. `portfolios` are those that the answer is about."""
        cached, hit = await self._find(name, query)
        if query.strict:
            (cached.source if portfolios is None else cached.source.holding(portfolios)).check_strictly()
        return cached, hit

    async def _find(self, name: str, query: ReadQuery) -> tuple[CachedForecast, bool]:
        if query.fit is not None or query.as_of is not None:
            # By stamp, so that nobody joins a replay that began before a write.
            asked = name, await self._backend.stamps.latest(name), query.fit, query.as_of
            return await self._answering.share(asked, partial(self._replay, name, query)), False
        local = self._forecasts.get(name)
        # Redis is asked while Postgres is.
        renewed = None if local is None else self._redis.renew(local.stamp)
        stamp = await self._backend.stamps.latest(name)
        if stamp is None:
            raise missing_model(name)
        if local is None or renewed is None or local.stamp != stamp:
            return await self._single_flight.share(stamp, lambda: self._fetch(name, stamp))
        if await renewed:
            return local, True
        await self._put_in_redis(local)
        return local, False

    async def _replay(self, name: str, query: ReadQuery) -> CachedForecast:
        return await self._backend.compute(await self._backend.read(loading.plan_forecast, name, query))

    async def next_row(
        self, cached: CachedForecast, output: ForecastFormat, assets: Sequence[str] | None
    ) -> Content:
        """The forecast, or its part for `assets`. It is cached in this process."""
        content = cached.rendered.get(output) if assets is None else cached.get_answer((output, *assets))
        if content is None:
            render = partial(self._render, cached, output, assets)
            content = await self._single_flight.share((cached, output, *(assets or ())), render)
        return content

    async def last_prices(self, cached: CachedForecast) -> Array | None:
        """Those from which the next returns are taken. None if the dataset holds returns."""
        if cached.last_prices is None:
            cached.last_prices = (await self._backend.read(loading.load_last_prices, cached.position),)
        return cached.last_prices[0]

    async def answer(
        self,
        cached: CachedForecast,
        describe: Callable[..., Any],
        units: int,
        source: ForecastSource,
        *arguments: Any,
    ) -> Content:
        """`describe(source, *arguments)` as JSON, which is `units` of work.

        The last such call's time says where it runs: on the event loop, in a thread, or as a long read.
        """
        many = units > _MOST_QUICK_UNITS

        def run() -> Content:
            started = time.thread_time()
            content = Content.of((encode_in_pieces if many else encode)(describe(source, *arguments)))
            cached.note_cost(describe, (time.thread_time() - started) / units)
            return content

        seconds = cached.seconds_a_unit.get(describe, math.inf) * units
        if seconds < _INLINE_SECONDS:
            return run()
        return await (self._backend.compute if many and seconds > _QUICK_SECONDS else run_in_threadpool)(run)

    async def portfolio(
        self, cached: CachedForecast, describe: Describe, units: int, *arguments: Any
    ) -> Content:
        """An answer about portfolios over the next row, under the law that the model's spec asks for."""
        if not cached.position.calibrate:
            return await self.answer(cached, describe, units, cached.source, *arguments)
        return await self.with_rows(cached, describe, *arguments, units=units)

    async def with_rows(
        self,
        cached: CachedForecast,
        describe: Describe | Callable[..., Content],
        *arguments: Any,
        units: int | None = None,
    ) -> Content:
        """An answer that needs the model's rows. It is cached beside the forecast, and in Redis if dear.

        Without `units`, it is long work.
        """
        key = _answer_key(cached, describe, arguments)
        if (content := cached.get_answer(key)) is not None:
            return content
        units = units if units is not None and units <= _MOST_QUICK_UNITS else None
        make = partial(self._make, cached, key, describe, arguments, units)
        if self._is_cheap(cached, describe, units):
            # Reads that came together then compute in a row, and send in a row, on warm CPU caches.
            await asyncio.sleep(0)
            content = cached.get_answer(key) or await make()
        else:
            content = await self._share(key, make)
        cached.put_answer(key, content)
        self._measure_again(cached)
        await asyncio.sleep(0)
        return content

    async def shared_answer(
        self,
        name: str,
        query: ReadQuery,
        describe: Describe,
        *arguments: Any,
        portfolios: Iterable[Weights] | None = None,
    ) -> tuple[Content, bool]:
        """An answer over all the model's rows, shared through Redis, and whether Redis held it."""
        cached, _ = await self.find(name, query, portfolios)
        key = _answer_key(cached, describe, arguments)
        content = await self._share(
            key, partial(self._make, cached, key, describe, arguments, None, math.inf)
        )
        return content, bool(content.hit)

    def _is_cheap(self, cached: CachedForecast, describe: Callable[..., Any], units: int | None) -> bool:
        """Whether such answers usually are, and this one's model is at hand and small."""
        if units is None or cached.usual_seconds_a_unit.get(describe, math.inf) * units >= _SHARED_SECONDS:
            return False
        keyed = self._models.ready(cached)
        return keyed is not None and _cells(keyed) <= _MOST_INLINE_CELLS

    async def _share(self, key: str, make: Callable[[], Awaitable[Content]]) -> Content:
        """From a request that is already after this answer, or from Redis, or else by `make`."""

        async def find() -> Content:
            blob = await self._redis.get(key)
            return await make() if blob is None else Content.load(blob).marked(True)

        joins = key in self._answering
        content = await self._answering.share(key, find)
        return content.marked(True) if joins else content

    async def _make(
        self,
        cached: CachedForecast,
        key: str,
        describe: Describe | Callable[..., Content],
        arguments: Any,
        units: int | None,
        most_bytes: float = LARGEST_ANSWER,
    ) -> Content:
        """Work an answer out, and give it to Redis unless it was cheap."""
        content, seconds = await self._compute(cached, describe, arguments, units)
        size = len(content.body)
        if seconds >= _SHARED_SECONDS and size <= most_bytes and self._redis.would_take(size):
            await self._redis.put(key, content.dump())
        return content.marked(False)

    async def _render(
        self, cached: CachedForecast, output: ForecastFormat, assets: Sequence[str] | None
    ) -> Content:
        forecast = cached.source.forecast
        render = partial(render_next_row, cached.source, output, assets)
        long = output.matrices and len(assets or forecast.assets) > _MOST_QUICK_ASSETS
        content = await (self._backend.compute(render) if long else run_in_threadpool(render))
        if assets is not None:
            cached.put_answer((output, *assets), content)
        # A small factor model may have matrices that would push every other model out.
        elif forecast.factors is None or cached.size + len(content.body) <= self._forecast_bytes:
            cached.rendered[output] = content
        self._measure_again(cached)
        return content

    async def _compute(
        self,
        cached: CachedForecast,
        describe: Describe | Callable[..., Content],
        arguments: Any,
        units: int | None,
    ) -> tuple[Content, float]:
        """The answer and its cost in seconds, which is infinite unless the model is small."""
        async with self._models.using(cached) as keyed:
            source, cells = FilteredSource.of(keyed, cached.source.provenance), _cells(keyed)
            if units is not None and cells <= _MOST_INLINE_CELLS:
                content = await self.answer(cached, describe, units, source, *arguments)
                seconds = cached.seconds_a_unit[describe] * units
                # Near the limit, the usual cost is the better measure.
                near = seconds < _INLINE_SECONDS
                return content, cached.usual_seconds_a_unit[describe] * units if near else seconds

            def run() -> Content:
                answer = describe(source, *arguments)
                return answer if isinstance(answer, Content) else Content.of(encode_in_pieces(answer))

            quick = units is not None and cells <= _MOST_QUICK_CELLS
            return await (run_in_threadpool(run) if quick else self._backend.compute(run)), math.inf

    async def _fetch(self, name: str, stamp: str) -> tuple[CachedForecast, bool]:
        blob = await self._redis.get(stamp)
        if blob is not None:
            cached = await run_in_threadpool(CachedForecast.load, blob)
        else:
            # A write may have come between, so the forecast goes by the stamp that was read with it.
            cached = await run_in_threadpool(await self._backend.read(loading.plan_forecast, name, _NOW))
            await self._put_in_redis(cached)
        self._put_in_memory(cached)
        return cached, blob is not None

    def _put_in_memory(self, cached: CachedForecast) -> None:
        self._forecasts.put(cached.position.model, cached, cached.size)

    def _measure_again(self, cached: CachedForecast) -> None:
        if self._forecasts.get(cached.position.model) is cached:
            self._put_in_memory(cached)

    async def _put_in_redis(self, cached: CachedForecast) -> None:
        if self._redis.would_take(cached.dumped_size):
            await self._redis.put(cached.stamp, await run_in_threadpool(cached.dump))


def _cells(keyed: KeyedModel) -> int:
    return len(keyed.keys) * cells_of(keyed.filtered.forecast())


def _answer_key(cached: CachedForecast, describe: Callable[..., Any], arguments: Any) -> str:
    """A cache key that holds all that shapes an answer. The provenance names the fit, row and warnings."""
    asked = orjson.dumps([cached.source.provenance.document, arguments], default=_spell)
    return f"{cached.stamp}:{describe.__name__}:{hashlib.sha256(asked).hexdigest()}"


def _spell(argument: object) -> str:
    """The same in every process, which a function's `repr` is not."""
    return argument.__qualname__ if isinstance(argument, FunctionType) else repr(argument)
