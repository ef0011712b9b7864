"""The metrics that are read from Postgres: jobs, workers and models. Every API process gives the same."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from sqlalchemy import ColumnElement, Connection, Double, case, func, select

from densecast_service.jobs.store import UNFINISHED
from densecast_service.jobs.tallies import BOUNDS_SECONDS, Tally, read_tallies
from densecast_service.platform.postgres.queue import BACKTESTS, FITS, QUEUES, has_live_worker
from densecast_service.platform.postgres.schema import editions, fits, jobs, models

_FIT_KINDS = ("fit", "forecast")
_KINDS = (*_FIT_KINDS, "backtest")
_ENDINGS = ("succeeded", "failed", "cancelled")


def read_database_metrics(connection: Connection, most_models: int) -> list[Metric]:
    tallies = read_tallies(connection)
    working = has_live_worker(connection)
    return [
        GaugeMetricFamily("densecast_worker_up", "1 if some worker is taking jobs.", working),
        *_queues(connection),
        *_endings(tallies),
        _fit_times(tallies),
        *_models(connection, most_models),
    ]


def _age(moment: Any) -> ColumnElement[float]:
    return func.extract("epoch", func.clock_timestamp() - moment).cast(Double)


def _family(name: str, meaning: str, labels: list[str], values: dict[tuple[str, ...], float]) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(name, meaning, labels=labels)
    for label_values, value in values.items():
        family.add_metric(label_values, value)
    return family


def _queues(connection: Connection) -> Iterator[Metric]:
    queue = case((jobs.c.kind.in_(_FIT_KINDS), FITS), else_=BACKTESTS).label("queue")
    query = select(queue, jobs.c.status, func.count(), _age(func.min(jobs.c.created_at)))
    query = query.where(UNFINISHED, jobs.c.whole_id.is_(None)).group_by(queue, jobs.c.status)
    counts: dict[tuple[str, ...], float] = dict.fromkeys(product(QUEUES, ("queued", "running")), 0)
    ages: dict[tuple[str, ...], float] = {(name,): 0 for name in QUEUES}
    for name, status, count, age in connection.execute(query):
        counts[name, status] = count
        if status == "queued":
            ages[(name,)] = age
    yield _family("densecast_queue_jobs", "Unfinished jobs.", ["queue", "status"], counts)
    yield _family("densecast_queue_age_seconds", "The wait so far of the oldest queued job.", ["queue"], ages)


def _endings(tallies: Sequence[Tally]) -> Iterator[Metric]:
    # Each starts at 0, or `increase` would miss the first failure.
    ended: dict[tuple[str, ...], float] = dict.fromkeys(product(_KINDS, _ENDINGS), 0)
    for tally in tallies:
        if tally.kind in _KINDS:
            ended[tally.kind, tally.status] += tally.jobs
    yield _family("densecast_jobs_total", "Jobs that have ended.", ["kind", "status"], ended)
    failed: dict[tuple[str, ...], float] = {(kind,): ended[kind, "failed"] for kind in _FIT_KINDS}
    yield _family("densecast_fits_failed_total", "Fits that have failed.", ["kind"], failed)


def _fit_times(tallies: Sequence[Tally]) -> Metric:
    family = HistogramMetricFamily(
        "densecast_fit_duration_seconds", "A worker's time on each fit that succeeded.", labels=["kind"]
    )
    for kind in _FIT_KINDS:
        own = [tally for tally in tallies if (tally.kind, tally.status) == (kind, "succeeded")]
        buckets = [
            (str(bound), sum(one.jobs for one in own if one.within_seconds and one.within_seconds <= bound))
            for bound in BOUNDS_SECONDS
        ]
        every = ("+Inf", sum(tally.jobs for tally in own))
        family.add_metric([kind], [*buckets, every], sum(tally.seconds for tally in own))
    return family


def _models(connection: Connection, most: int) -> Iterator[Metric]:
    """Only the stalest are named, which bounds the series and keeps those that an alert is for."""
    yield GaugeMetricFamily("densecast_models", "Models.", connection.scalar(select(func.count(models.c.id))))
    serving = models.join(fits, (fits.c.model_id == models.c.id) & (fits.c.version == models.c.fit_version))
    # A dated row's key is its time in microseconds. One with no date is as old as its arrival.
    dated = editions.c.layout["dated"].as_boolean()
    age = _age(case((dated, func.to_timestamp(fits.c.last_key / 1e6)), else_=models.c.updated_at)).label(
        "age"
    )
    query = select(models.c.name, age).select_from(serving.join(editions, editions.c.id == fits.c.edition_id))
    stalest = connection.execute(query.order_by(age.desc(), models.c.name).limit(most))
    meaning = "The time since the last row that a model has used."
    yield _family("densecast_model_data_age_seconds", meaning, ["model"], {(n,): a for n, a in stalest})
