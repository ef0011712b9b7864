"""The route `/metrics`."""

import asyncio
import contextlib
from collections.abc import Iterable

from fastapi import Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import Metric
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from starlette.concurrency import run_in_threadpool

from densecast_service.monitoring.database_metrics import read_database_metrics
from densecast_service.monitoring.request_metrics import RequestMetrics
from densecast_service.platform.backend import Backend, UseBackend
from densecast_service.platform.http.middleware import WITHOUT_DATABASE
from densecast_service.platform.http.routing import feature_router
from densecast_service.platform.postgres.database import UNAVAILABLE

router = feature_router("health")

# Well within the 10 s that Prometheus waits.
_TIMEOUT_SECONDS = 4


class _Scrape:
    """A Prometheus collector of everything that one scrape returns."""

    def __init__(self, requests: RequestMetrics, from_database: list[Metric], cache_is_up: bool) -> None:
        self._requests = requests
        self._rest = [
            GaugeMetricFamily("densecast_database_up", "1 if Postgres answered.", bool(from_database)),
            GaugeMetricFamily("densecast_cache_up", "1 if Redis answered.", cache_is_up),
            *from_database,
        ]

    def collect(self) -> Iterable[Metric]:
        return [*self._requests.collect(), *self._rest]


@router.get("/metrics", response_class=PlainTextResponse, summary="Metrics for Prometheus")
async def read_metrics(request: Request, backend: UseBackend) -> Response:
    """With Postgres down, `densecast_database_up` is 0 and the figures that it holds are left out."""
    from_database = [] if WITHOUT_DATABASE in request.scope else await _read_database(backend)
    scrape = _Scrape(request.app.state.request_metrics, from_database, await backend.cache.reachable())
    return Response(await run_in_threadpool(generate_latest, scrape), media_type=CONTENT_TYPE_PLAIN_0_0_4)


async def _read_database(backend: Backend) -> list[Metric]:
    with contextlib.suppress(TimeoutError, *UNAVAILABLE):
        reading = backend.read(read_database_metrics, backend.settings.metrics_models)
        return await asyncio.wait_for(reading, _TIMEOUT_SECONDS)
    return []
