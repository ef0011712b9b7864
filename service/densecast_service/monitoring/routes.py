import asyncio
import contextlib
from collections.abc import Iterable

from fastapi import Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import Metric
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from starlette.concurrency import run_in_threadpool

from densecast_service.monitoring.records import read_figures
from densecast_service.monitoring.requests import RequestFigures
from densecast_service.platform.backend import Backend, UseBackend
from densecast_service.platform.http.middleware import WITHOUT_DATABASE
from densecast_service.platform.http.routing import feature_router
from densecast_service.platform.postgres.database import UNAVAILABLE

router = feature_router("health")

# Well within the 10 s that Prometheus waits.
_PATIENCE_SECONDS = 4


class _Scrape:
    def __init__(self, requests: RequestFigures, records: list[Metric], cache_is_up: bool) -> None:
        self._requests = requests
        self._rest = [
            GaugeMetricFamily("densecast_database_up", "1 if Postgres answered.", bool(records)),
            GaugeMetricFamily("densecast_cache_up", "1 if Redis answered.", cache_is_up),
            *records,
        ]

    def collect(self) -> Iterable[Metric]:
        return [*self._requests.collect(), *self._rest]


@router.get("/metrics", response_class=PlainTextResponse, summary="Metrics for Prometheus")
async def read_metrics(request: Request, backend: UseBackend) -> Response:
    """With Postgres down, `densecast_database_up` is 0 and the figures that it holds are left out."""
    records = [] if WITHOUT_DATABASE in request.scope else await _read_records(backend)
    scrape = _Scrape(request.app.state.request_figures, records, await backend.cache.reachable())
    return Response(await run_in_threadpool(generate_latest, scrape), media_type=CONTENT_TYPE_PLAIN_0_0_4)


async def _read_records(backend: Backend) -> list[Metric]:
    with contextlib.suppress(TimeoutError, *UNAVAILABLE):
        reading = backend.read(read_figures, backend.settings.metrics_models)
        return await asyncio.wait_for(reading, _PATIENCE_SECONDS)
    return []
