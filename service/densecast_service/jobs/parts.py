"""Fan-out and fan-in: a job is split into parts that any worker may take, and runs last to merge them.

Parts are jobs that callers never see, and they last only until the whole has ended. The whole is always
locked before a part.
"""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, exists, select

from densecast_service.jobs.running import JobRun
from densecast_service.jobs.store import UNFINISHED, insert_job
from densecast_service.platform.postgres.queue import BACKTESTS, enqueue
from densecast_service.platform.postgres.schema import jobs


def create_split_job(
    connection: Connection, kind: str, part_kind: str, parts: Sequence[dict[str, Any]]
) -> str:
    """Store a job, and queue its parts. `parts` holds the arguments of each."""
    job_id = insert_job(connection, kind, {})
    for index, arguments in enumerate(parts):
        part_id = insert_job(connection, part_kind, arguments, whole_id=job_id)
        # Early parts go first, so that a short job need not wait for the end of a long one.
        enqueue(connection, part_id, BACKTESTS, priority=-index)
    return job_id


def settle_part(run: JobRun, output: bytes) -> None:
    """Store a part's output. The last to do so queues the whole, in the same transaction."""
    whole_id = run.job.public_id
    with run.engine.begin() as connection:
        connection.execute(select(jobs.c.id).where(jobs.c.id == whole_id).with_for_update())
        run.settle(connection, {}, output=output)
        if not connection.scalar(select(exists().where(jobs.c.whole_id == whole_id, UNFINISHED))):
            enqueue(connection, whole_id, BACKTESTS, priority=1)


def read_outputs(connection: Connection, job_id: str) -> Sequence[bytes]:
    """The outputs of a job's parts, in no order. Empty once the whole has ended."""
    return connection.scalars(select(jobs.c.output).where(jobs.c.whole_id == job_id)).all()
