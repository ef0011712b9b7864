"""The job queue in Postgres. This is the one module that knows Procrastinate.

A message carries a job's id and nothing else. It may be delivered twice, so the job's status, attempts and
result are kept in our own table.
"""

import asyncio
import contextlib
import logging
from collections.abc import Callable, Iterator
from datetime import timedelta

from procrastinate import App, JobContext, PsycopgConnector, RetryStrategy, SyncPsycopgConnector
from procrastinate.exceptions import AppNotOpen, ConnectorException
from procrastinate.jobs import Job, Status
from procrastinate.worker import Worker
from psycopg import OperationalError
from sqlalchemy import Connection, Engine, func, select, text

# Each queue has a slot of its own in every worker, so that work on one never holds up another.
FITS = "fits"
BACKTESTS = "backtests"
QUEUES = (FITS, BACKTESTS)

_TASK = "densecast.run_job"
# A worker that is not yet in the queue holds one of these advisory locks.
_PRESENCE_LOCKS = {"compiling": int.from_bytes(b"comp"), "starting": int.from_bytes(b"star")}
_TIDY_TIMES = "* * * * * */15"  # The sixth field is seconds.
_BEAT_SECONDS = 1.0
_STALL_SECONDS = 5.0
# Heartbeats stop as soon as a worker is told to stop, so this must stay below the stall limit.
GRACE_SECONDS = 2.0

_log = logging.getLogger(__name__)
# Never opened: it only writes through the connections that it is lent.
_sender = App(connector=SyncPsycopgConnector())

# Takes the job's id, and a test of whether the worker is stopping. It is run again if it raises.
Runner = Callable[[str, Callable[[], bool]], None]


def enqueue(
    connection: Connection, job_id: str, queue: str, lock: str | None = None, priority: int = 0
) -> None:
    """Queue a job in the caller's transaction. Jobs that share a `lock` run one at a time, in order."""
    driver = connection.connection.driver_connection
    task = _sender.configure_task(_TASK, queue=queue, lock=lock, priority=priority, connection=driver)
    task.defer(job_id=job_id)


def has_live_worker(connection: Connection) -> bool:
    query = text("SELECT EXISTS (SELECT FROM procrastinate_workers WHERE last_heartbeat > now() - :stall)")
    return bool(connection.scalar(query, {"stall": timedelta(seconds=_STALL_SECONDS)}))


@contextlib.contextmanager
def starting_worker(engine: Engine, state: str) -> Iterator[None]:
    """Make a worker known before it is fit to join the queue. Raises if the schema is missing."""
    with engine.connect() as connection:
        has_live_worker(connection)
        connection.execute(select(func.pg_advisory_lock_shared(_PRESENCE_LOCKS[state])))
        connection.commit()
        try:
            yield
        finally:
            connection.invalidate()  # Closing it for good frees the lock.


def state_of_starting_workers(connection: Connection) -> str | None:
    query = text(
        "SELECT objid FROM pg_locks JOIN pg_database ON oid = database"
        " WHERE datname = current_database() AND locktype = 'advisory' AND classid = 0"
    )
    held = set(connection.scalars(query))
    return next((state for state, lock in _PRESENCE_LOCKS.items() if lock in held), None)


class Consumer:
    """Runs the jobs of one queue, one at a time, and hands on those of dead workers."""

    def __init__(self, conninfo: str, queue: str, run: Runner, tidy: Callable[[], None]) -> None:
        self._conninfo = conninfo
        self._queue = queue
        self._run = run
        self._tidy = tidy
        self._running: set[int | None] = set()

    async def work_until(self, stop: asyncio.Event) -> None:
        # Procrastinate's worker ends when it loses Postgres, sometimes with no error.
        while not stop.is_set():
            try:
                await self._work(stop)
            except (ConnectorException, OperationalError) as error:
                _log.warning("The worker lost Postgres and will try again: %s", error.__cause__ or error)
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), _BEAT_SECONDS)

    async def _work(self, stop: asyncio.Event) -> None:
        connector = PsycopgConnector(
            conninfo=self._conninfo, min_size=1, max_size=4, timeout=_BEAT_SECONDS * 2
        )
        app = self._build_app(connector)
        worker = Worker(
            app,
            queues=[self._queue],
            delete_jobs="always",
            install_signal_handlers=False,
            fetch_job_polling_interval=_BEAT_SECONDS,  # A retry sends no notification.
            update_heartbeat_interval=_BEAT_SECONDS,
            stalled_worker_timeout=_STALL_SECONDS,
            shutdown_graceful_timeout=GRACE_SECONDS,
        )
        session = asyncio.create_task(self._session(app, connector, worker))
        stopping = asyncio.create_task(stop.wait())
        await asyncio.wait([session, stopping], return_when=asyncio.FIRST_COMPLETED)
        stopping.cancel()
        session.cancel()  # The worker takes this as the call for a graceful stop.
        with contextlib.suppress(asyncio.CancelledError):
            await session

    async def _session(self, app: App, connector: PsycopgConnector, worker: Worker) -> None:
        reaper = None
        try:
            await app.open_async()
            reaper = asyncio.create_task(self._reap_forever(app, connector, worker))
            await worker.run()  # type: ignore[no-untyped-call]
        finally:
            if reaper:
                reaper.cancel()
            await app.close_async()

    def _build_app(self, connector: PsycopgConnector) -> App:
        app = App(connector=connector)

        @app.task(name=_TASK, pass_context=True, retry=RetryStrategy(wait=1))
        def run_job(context: JobContext, job_id: str) -> None:
            self._running.add(context.job.id)
            try:
                self._run(job_id, context.should_abort)
            finally:
                self._running.discard(context.job.id)

        # With no periodic task at all, Procrastinate would stop watching its listener and heartbeat.
        @app.periodic(cron=_TIDY_TIMES)
        @app.task(name="densecast.tidy", queue=FITS, priority=1, queueing_lock="tidy")
        def tidy(timestamp: int) -> None:
            self._tidy()

        return app

    async def _reap_forever(self, app: App, connector: PsycopgConnector, worker: Worker) -> None:
        suspects: set[int | None] = set()
        while True:
            await asyncio.sleep(_BEAT_SECONDS)
            try:
                await _retry_stalled(app, connector)
                # A job is between hands for a moment as it starts and ends, so it must be idle twice.
                idle = await self._held_but_idle(app, worker)
                for job in idle:
                    if job.id in suspects:
                        await app.job_manager.retry_job(job)
                suspects = {job.id for job in idle} - suspects
            except AppNotOpen:
                return  # The session ended, and its cancellation was lost in the wait for a connection.
            except (ConnectorException, OperationalError) as error:
                _log.warning("Could not look for stalled jobs: %s", error.__cause__ or error)

    async def _held_but_idle(self, app: App, worker: Worker) -> list[Job]:
        """Jobs left under this worker's name by a connection that broke as they finished."""
        if worker.worker_id is None:
            return []
        held = await app.job_manager.list_jobs_async(status="doing", worker_id=worker.worker_id)
        return [job for job in held if job.task_name == _TASK and job.id not in self._running]


async def _retry_stalled(app: App, connector: PsycopgConnector) -> None:
    async with connector.pool.connection() as connection, connection.transaction():
        lock = await connection.execute(
            "SELECT pg_try_advisory_xact_lock(hashtextextended('queue:reaper', 0))"
        )
        if await lock.fetchone() == (True,):
            for job in await app.job_manager.get_stalled_jobs(seconds_since_heartbeat=_STALL_SECONDS):
                if job.task_name == _TASK:
                    _log.warning("Handing on %s, whose worker has gone silent", job.call_string)
                    await app.job_manager.retry_job(job)
                else:  # The next tidying may be queued already, and two cannot be.
                    await app.job_manager.finish_job(job, Status.FAILED, delete_job=True)
