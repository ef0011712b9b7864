"""The reader for a request with `given` or `provisional`. The shared forecast and model stay as they are."""

from collections.abc import Callable, Iterable
from typing import Any

from densecast_service.forecasts.answers.portfolios import Weights
from densecast_service.forecasts.answers.supposed import Supposition, describe_supposed
from densecast_service.forecasts.cache.cached_forecast import CachedForecast
from densecast_service.forecasts.cache.reader import ForecastReader
from densecast_service.forecasts.requests import ReadQuery, Supposing
from densecast_service.platform.http.responses import Content


class SupposingReader:
    """`ForecastReader`'s two ways to an answer, under a supposition."""

    def __init__(self, reader: ForecastReader, supposition: Supposition) -> None:
        self._reader, self._supposition = reader, supposition

    async def portfolio(
        self, cached: CachedForecast, describe: Callable[..., Any], units: int, *arguments: Any
    ) -> Content:
        return await self.with_rows(cached, describe, *arguments, units=units)

    async def with_rows(
        self, cached: CachedForecast, describe: Callable[..., Any], *arguments: Any, units: int | None = None
    ) -> Content:
        asked = self._supposition, describe, *arguments
        return await self._reader.with_rows(cached, describe_supposed, *asked, units=units)


async def supposing(
    reader: ForecastReader,
    cached: CachedForecast,
    query: ReadQuery,
    body: Supposing,
    books: Iterable[Weights] | None,
) -> ForecastReader | SupposingReader:
    """The reader for this body. `books` are the portfolios that the answer is about."""
    if body.given is None and body.provisional is None:
        return reader
    prices = None if body.provisional is None else await reader.last_prices(cached)
    held = list(books) if query.strict and books is not None else None
    return SupposingReader(reader, Supposition(body.given, body.provisional, query.strict, held, prices))
