"""The metrics that API processes count themselves."""

import os
from collections.abc import Callable, Iterable

from prometheus_client import CollectorRegistry, Counter, Histogram, Metric, disable_created_metrics
from prometheus_client.multiprocess import MultiProcessCollector

from densecast_service.monitoring.multiprocess import FOLDER_VARIABLE

_BOUNDS_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 30)


class RequestMetrics:
    """A Prometheus histogram of request durations, and a counter of cache hits and misses."""

    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._own = CollectorRegistry()
        self._seconds = Histogram(
            "densecast_request_duration_seconds",
            "The time from a request's head to the end of its answer.",
            ["method", "route", "status"],
            buckets=_BOUNDS_SECONDS,
            registry=self._own,
        )
        reads = Counter(
            "densecast_cache_reads", "Reads of models, by their X-Cache.", ["result"], registry=self._own
        )
        self._reads = {result.encode(): reads.labels(result) for result in ("hit", "miss")}
        # `labels` costs more than the observation itself.
        self._observers: dict[tuple[str, str | None, int], Callable[[float], None]] = {}

    def observe(
        self, method: str, route: str | None, status: int, seconds: float, cache: bytes | None
    ) -> None:
        labels = method, route, status
        if labels not in self._observers:
            self._observers[labels] = self._seconds.labels(method, route or "other", status).observe
        self._observers[labels](seconds)
        if cache is not None:
            self._reads[cache].inc()

    def collect(self) -> Iterable[Metric]:
        """Those of every process that shares this one's port, and of any that has died."""
        if FOLDER_VARIABLE not in os.environ:
            return self._own.collect()
        shared = CollectorRegistry()
        MultiProcessCollector(shared)  # type: ignore[no-untyped-call]
        return shared.collect()
