"""A worker process: the only place where the service fits a model."""

import asyncio
import logging
import os
import signal
from datetime import timedelta
from functools import partial
from typing import NoReturn

from sqlalchemy import Engine

from densecast_service.backtests.tasks import merge_backtest, run_backtest_chunk
from densecast_service.forecasts.tasks import forecast_table
from densecast_service.jobs.running import Task, run_job
from densecast_service.jobs.store import expire_jobs
from densecast_service.jobs.tallies import fold_tallies
from densecast_service.ledger.editions import drop_unused_editions
from densecast_service.models.tasks import note_failure, run_fit_job
from densecast_service.platform.http.idempotency import expire_keys
from densecast_service.platform.logs import start_logging
from densecast_service.platform.postgres.database import connection_info, open_engine
from densecast_service.platform.postgres.queue import GRACE_SECONDS, QUEUES, Consumer, starting_worker
from densecast_service.platform.process import load_kernels, starting_state
from densecast_service.platform.settings import Settings

_TASKS = {
    "fit": Task(run_fit_job, note_failure),
    "forecast": Task(forecast_table),
    "backtest-chunk": Task(run_backtest_chunk),
    "backtest": Task(merge_backtest),
}


def run_worker(settings: Settings) -> NoReturn:
    """Work until SIGTERM or SIGINT, and then end the process. An unfinished job goes back to the queue."""
    start_logging(settings)
    engine = open_engine(settings)
    with starting_worker(engine, starting_state("fit")):
        load_kernels("fit")
    asyncio.run(_work(settings, engine))


async def _work(settings: Settings, engine: Engine) -> NoReturn:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    run, tidy = partial(run_job, engine, settings, _TASKS), partial(_tidy, engine, settings)
    consumers = asyncio.gather(
        *(Consumer(connection_info(settings), queue, run, tidy).work_until(stop) for queue in QUEUES)
    )
    consumers.add_done_callback(lambda _: stop.set())
    await stop.wait()
    await asyncio.wait([consumers], timeout=GRACE_SECONDS * 2)
    if consumers.done():
        consumers.result()
    # A thread inside a kernel cannot be stopped, and an ordinary exit would wait for it.
    logging.shutdown()
    os._exit(0)


def _tidy(engine: Engine, settings: Settings) -> None:
    age = timedelta(hours=settings.job_retention_hours)
    with engine.begin() as connection:
        expire_jobs(connection, age)
        expire_keys(connection, age)
        drop_unused_editions(connection)  # Two deletions that meet each leave an edition to the other.
        fold_tallies(connection)
