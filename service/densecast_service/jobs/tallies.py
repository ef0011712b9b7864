"""Running totals of finished jobs, which outlast the jobs. `/metrics` reads them on the workers' behalf."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from sqlalchemy import BigInteger, Connection, FromClause, Select, delete, func, insert, select

from densecast_service.platform.postgres.database import lock_name
from densecast_service.platform.postgres.schema import job_tallies

BOUNDS_SECONDS = (0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1000.0, 3600.0)

_GROUP = ("kind", "status", "within_seconds")


class Tally(NamedTuple):
    """A histogram bucket of finished jobs: how many of a kind ended so, and their seconds in all."""

    kind: str
    status: str
    within_seconds: float | None  # The bucket's upper bound. None lies beyond the last.
    jobs: int
    seconds: float


def tally_jobs(connection: Connection, ended: Iterable[tuple[str, str, float | None]]) -> None:
    """Count jobs, each given as its kind, status and seconds of work, in the transaction that ends them.

    It only inserts, so it waits for no lock and may be called at any point.
    """
    if rows := [_tally(kind, status, seconds or 0.0) for kind, status, seconds in ended]:
        connection.execute(insert(job_tallies), rows)


def fold_tallies(connection: Connection) -> None:
    """Replace the rows by their totals, to keep the table short."""
    lock_name(connection, "tallies", "fold")
    taken = delete(job_tallies).returning(job_tallies).cte()
    connection.execute(insert(job_tallies).from_select([*_GROUP, "jobs", "seconds"], _totals(taken)))


def read_tallies(connection: Connection) -> list[Tally]:
    return [Tally(*row) for row in connection.execute(_totals(job_tallies))]


def _tally(kind: str, status: str, seconds: float) -> dict[str, Any]:
    within = next((bound for bound in BOUNDS_SECONDS if seconds <= bound), None)
    return Tally(kind, status, within, 1, seconds)._asdict()


def _totals(rows: FromClause) -> Select[*tuple[Any, ...]]:
    group = [rows.c[name] for name in _GROUP]
    sums = func.sum(rows.c.jobs).cast(BigInteger).label("jobs"), func.sum(rows.c.seconds).label("seconds")
    return select(*group, *sums).group_by(*group)
