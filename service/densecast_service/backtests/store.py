"""Backtests in Postgres. Each stands on its dataset's rows as they were when it was asked for."""

from dataclasses import dataclass
from typing import Any, Self

import orjson
from sqlalchemy import Connection, Text, cast, delete, insert, select, update

from densecast.evaluation.backtests import BacktestPlan
from densecast_service.backtests.planning import make_plan, split_plan
from densecast_service.jobs.parts import create_split_job
from densecast_service.jobs.store import get_job
from densecast_service.ledger.catalogue import get_dataset
from densecast_service.ledger.editions import drop_unused_editions, get_edition
from densecast_service.platform.http.paging import PageRequest, fetch_page
from densecast_service.platform.postgres.database import AnyRow, row_fields
from densecast_service.platform.postgres.schema import backtests, jobs
from densecast_service.platform.problems import Problem, not_found

_BRIEFS = select(backtests.c.id, backtests.c.dataset, backtests.c.verdict)


@dataclass(frozen=True)
class StoredBacktest:
    """A row of `backtests` without its long columns. Its job, of the same id, holds its status."""

    id: str
    dataset: str
    verdict: str | None

    @classmethod
    def of(cls, row: AnyRow) -> Self:
        return cls(**row_fields(cls, row))


def create_backtest(connection: Connection, request: dict[str, Any]) -> str:
    # The lock keeps a replacement from dropping the edition before the backtest stands on it.
    edition = get_dataset(connection, request["dataset"], lock=True).edition
    plan = make_plan(connection, edition, request)
    parts = [chunk._asdict() for chunk in split_plan(plan)]
    job_id = create_split_job(connection, "backtest", "backtest-chunk", parts)
    specs = {label: spec.to_dict() for label, spec in plan.specs.items()}
    columns = {
        "id": job_id,
        "dataset": request["dataset"],
        "request": {**request, "assets": plan.sample.assets, "specs": specs, "levels": plan.levels},
        "edition_id": edition.id,
        "revision": edition.revision,
    }
    connection.execute(insert(backtests), columns)
    return job_id


def find_plan(connection: Connection, backtest_id: str) -> BacktestPlan | None:
    query = select(*backtests.c["request", "edition_id", "revision"]).where(backtests.c.id == backtest_id)
    if (found := connection.execute(query).first()) is None:
        return None
    return make_plan(connection, get_edition(connection, found.edition_id, found.revision), found.request)


def store_result(connection: Connection, backtest_id: str, **columns: Any) -> None:
    connection.execute(update(backtests).where(backtests.c.id == backtest_id).values(**columns))


def read_brief(connection: Connection, backtest_id: str) -> dict[str, Any]:
    row = connection.execute(_BRIEFS.where(backtests.c.id == backtest_id)).first()
    if row is None:
        raise _missing(backtest_id)
    return _describe(connection, StoredBacktest.of(row))


def read_backtest(connection: Connection, backtest_id: str) -> dict[str, Any]:
    brief = read_brief(connection, backtest_id)
    # As text, for the statistics are long and need no change.
    query = select(cast(backtests.c.request, Text), cast(backtests.c.summary, Text))
    request, summary = connection.execute(query.where(backtests.c.id == backtest_id)).one()
    succeeded = brief["status"] == "succeeded"
    return {
        **brief,
        "request": orjson.Fragment(request),
        "summary": orjson.Fragment(summary) if succeeded else None,
    }


def list_backtests(connection: Connection, paging: PageRequest) -> dict[str, Any]:
    return fetch_page(
        connection,
        _BRIEFS,
        backtests.c.number,
        paging,
        lambda row: _describe(connection, StoredBacktest.of(row)),
    )


def read_result(connection: Connection, backtest_id: str) -> bytes:
    status = read_brief(connection, backtest_id)["status"]
    if status in ("queued", "running"):
        detail = f"The backtest is still {status}. Wait for /v1/backtests/{backtest_id}."
        raise Problem(409, "backtest-not-finished", detail, headers={"Retry-After": "1"})
    if status != "succeeded":
        detail = f"The backtest has no result: its status is {status}. /v1/backtests/{backtest_id} says why."
        raise Problem(409, "backtest-has-no-result", detail)
    result: bytes = connection.execute(
        select(backtests.c.result).where(backtests.c.id == backtest_id)
    ).scalar_one()
    return result


def delete_backtest(connection: Connection, backtest_id: str) -> None:
    """Its job and chunks go with it, which stops those that are running."""
    if not connection.execute(
        delete(jobs).where(jobs.c.id == backtest_id, jobs.c.kind == "backtest")
    ).rowcount:
        raise _missing(backtest_id)
    drop_unused_editions(connection)


def _describe(connection: Connection, backtest: StoredBacktest) -> dict[str, Any]:
    job = get_job(connection, backtest.id)
    return {
        "id": backtest.id,
        "dataset": backtest.dataset,
        "status": job.status,
        "progress": job.progress,
        "error": job.error,
        "verdict": backtest.verdict if job.status == "succeeded" else None,
        "created_at": job.created_at,
        "finished_at": job.finished_at,
    }


def _missing(backtest_id: str) -> Problem:
    return not_found("backtest", backtest_id, "GET /v1/backtests lists them.")
