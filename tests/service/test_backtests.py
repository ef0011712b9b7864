"""Backtests through HTTP, the queue and real workers."""

import contextlib
import io
import subprocess
from csv import DictReader
from datetime import timedelta

import psycopg
import pytest
from numpy.testing import assert_allclose

import densecast
from densecast_service.backtests.store import read_brief
from densecast_service.jobs.store import expire_jobs
from densecast_service.platform.postgres.database import open_engine
from densecast_service.platform.settings import Settings
from tests.running import DENSECAST, START_SECONDS, environment, wait_for
from tests.service.calls import (
    WAIT,
    Model,
    backtest,
    csv,
    finished,
    new_name,
    ok,
    paused,
    prices,
    problem,
    returns,
    sql,
)

WEIGHTS = [0.5, -0.2, 0.7]
LABEL = "=cmd|<script>alert(1)</script>"
ASKED = {
    "specs": {"default": "default", LABEL: {"dynamics": "ccc"}},
    "portfolios": {
        "desk": WEIGHTS,
        LABEL: {"dates": ["2016-01-01", "2018-01-02"], "assets": ["USD", "GBP"], "values": [[1, 0], [0, -2]]},
    },
    "refit_every": 50,
    "levels": [0.95, 0.99],
}
# Some minutes of work, which every test that starts it cuts short.
ENDLESS = {"specs": ["snp-dcc", "t-dcc", "mme-deco", "default"], "refit_every": 1}


def _upload(service, frame):
    ok(service.client.put(f"/v1/datasets/{(name := new_name())}", content=csv(frame)), 201)
    return name


def _series(service, backtest_id, **labels):
    return ok(service.client.get(f"/v1/backtests/{backtest_id}/series", params=labels))["rows"]


@contextlib.contextmanager
def _endless(service, dataset):
    job = ok(backtest(service, dataset, None, **ENDLESS), 202)
    try:
        yield f"/v1/backtests/{job['id']}", job["id"]
    finally:
        service.client.delete(f"/v1/jobs/{job['id']}")


@contextlib.contextmanager
def _second_worker(service):
    servers = {"DENSECAST_DATABASE_URL": service.database_url, "DENSECAST_REDIS_URL": service.redis_url}
    with subprocess.Popen([DENSECAST, "worker"], env=environment(servers)) as worker:
        try:
            yield
        finally:
            worker.terminate()


@pytest.fixture(scope="module")
def done(service, fitted):
    return ok(backtest(service, fitted.name, **ASKED), 201)


def test_a_days_var_is_what_a_live_model_serves(service, done):
    rows = _series(service, done["id"], spec="default", portfolio="desk")
    assert [row["date"] for row in rows] == list(prices(301, 600).index)
    # The third fit's window, and the twentieth day after it.
    live = Model(service, prices(0, 401), window=300)
    ok(live.append(prices(401, 420)))
    risk = ok(live.post("risk", weights=WEIGHTS, levels=ASKED["levels"]))
    ok(live.append(prices(420, 421)))
    [scored] = ok(live.post("pit", {"last": 1}, weights=WEIGHTS))["rows"]
    [day] = [row for row in rows if row["date"] == scored["date"]]
    assert risk["calibrated"]
    for measure in ("var", "es"):
        assert_allclose(day[measure], [row[measure] for row in risk["risk"]], rtol=1e-12)
    assert day["pit"] == pytest.approx(scored["portfolio"], rel=1e-12)


def test_the_result_is_the_librarys(service, done):
    expected = densecast.backtest(returns(), window=300, **ASKED)
    assert _series(service, done["id"], spec=LABEL, portfolio=LABEL) == expected.series(LABEL, LABEL).rows()
    assert done["verdict"] == done["summary"]["verdict"] == expected.summary.verdict
    assert (done["status"], done["progress"], done["summary"]["rows"]) == ("succeeded", 1, 299)


@pytest.mark.slow
def test_neither_a_second_worker_nor_a_chunk_run_twice_changes_the_result(service, fitted, done):
    waiters = "SELECT pid FROM pg_stat_activity WHERE wait_event_type = 'Lock'"
    with psycopg.connect(service.database_url) as connection, contextlib.ExitStack() as stack:
        with paused(service.children("worker")[0]):
            job_id = ok(backtest(service, fitted.name, None, **ASKED), 202)["id"]
            # While this is held no chunk gets far, so each worker takes one.
            connection.execute("SELECT FROM jobs WHERE id = %s FOR UPDATE", [job_id])
        stack.enter_context(_second_worker(service))
        wait_for(lambda: len(sql(service, waiters)) == 2, START_SECONDS)
        sql(service, "SELECT pg_terminate_backend(%s)", sql(service, waiters)[0][0])
        connection.commit()
        assert ok(service.client.get(f"/v1/backtests/{job_id}", headers=WAIT))["summary"] == done["summary"]
    labels = {"spec": "default", "portfolio": LABEL}
    assert _series(service, job_id, **labels) == _series(service, done["id"], **labels)


def test_series_come_as_csv_with_no_label_in_them(service, done):
    path, labels = f"/v1/backtests/{done['id']}/series", {"spec": LABEL, "portfolio": LABEL}
    answer = service.client.get(path, params=labels, headers={"Accept": "text/csv"})
    assert answer.content == service.client.get(path, params={**labels, "format": "csv"}).content
    assert answer.headers["content-type"].startswith("text/csv")
    assert "cmd" not in answer.text + str(answer.headers)
    table = list(DictReader(io.StringIO(answer.text)))
    rows = _series(service, done["id"], **labels)
    assert [[line[key] for key in ("date", "return", "var_0.95", "var_0.99")] for line in table] == [
        [row["date"], *map(repr, [row["return"], *row["var"]])] for row in rows
    ]
    problem(service.client.get(path), 422, "unknown-spec", "default")
    problem(service.client.get(path, params={"spec": "default", "portfolio": "x"}), 422, "unknown-portfolio")


def test_the_report_shows_labels_as_text(service, done):
    page = service.client.get(f"/v1/backtests/{done['id']}/report").raise_for_status()
    assert page.headers["content-type"] == "text/html; charset=utf-8"
    assert "default-src 'none'" in page.headers["content-security-policy"]
    assert "&lt;script&gt;alert(1)" in page.text
    assert "<script>alert(1)" not in page.text


def test_a_running_backtest_shows_progress_lets_fits_by_and_can_be_cancelled(service, model):
    client = service.client
    with _endless(service, model.name) as (path, job_id):
        wait_for(lambda: ok(client.get(path))["progress"])
        problem(client.get(f"{path}/series"), 409, "backtest-not-finished")
        assert ok(model.refit(), 201)["version"] == 2
        assert ok(backtest(service, model.name, specs=["ccc"]), 201)["status"] == "succeeded"
        running = ok(client.get(path))
        assert (running["status"], running["summary"]) == ("running", None)
    assert ok(client.get(path))["status"] == "cancelled"
    problem(client.get(f"{path}/report"), 409, "backtest-has-no-result", "cancelled")
    assert sql(service, "SELECT id FROM jobs WHERE whole_id = %s", job_id) == []
    wait_for(lambda: sql(service, "SELECT id FROM procrastinate_jobs WHERE queue_name = 'backtests'") == [])


def test_a_backtest_keeps_the_rows_that_it_was_asked_for(service, done):
    client, name = service.client, _upload(service, prices())
    editions = sql(service, "SELECT count(*) FROM editions")[0][0]
    with paused(service.children("worker")[0]):
        queued = backtest(service, name, None, **ASKED)
        changed = csv(prices(350, 610) * 1.01)
        ok(client.post(f"/v1/datasets/{name}/observations?overwrite=true", content=changed))
        client.delete(f"/v1/datasets/{name}").raise_for_status()
        path = f"/v1/backtests/{ok(queued, 202)['id']}"
        assert ok(client.get(path))["status"] == "queued"
    assert ok(client.get(path, headers=WAIT))["summary"] == done["summary"] | {"dataset": name}
    assert client.delete(path).status_code == 204
    problem(client.get(path), 404, "backtest-not-found")
    assert sql(service, "SELECT count(*) FROM editions") == [(editions - 1,)]


def test_a_chunk_that_fails_fails_the_backtest(service):
    wild = returns()
    wild.iloc[500, 0] = 1e9
    ok(service.client.put(f"/v1/datasets/{(name := new_name())}?kind=returns", content=csv(wild)), 201)
    job_id = problem(backtest(service, name, specs=["dcc"], refit_every=100), 422, "not-finite", "dcc")["job"]
    failed = ok(service.client.get(f"/v1/backtests/{job_id}"))
    assert (failed["status"], failed["error"]) == ("failed", finished(service, job_id)["error"])


def test_each_post_makes_a_backtest_unless_its_key_repeats(service, fitted):
    once = {**WAIT, "Idempotency-Key": new_name()}
    first, second, again = (
        ok(backtest(service, fitted.name, each, specs=["ccc"]), 201) for each in (WAIT, once, once)
    )
    assert again == second
    assert [item["id"] for item in ok(service.client.get("/v1/backtests?limit=2"))["items"]] == [
        second["id"],
        first["id"],
    ]


def test_a_backtest_outlives_the_expiry_of_jobs(service, done):
    engine = open_engine(Settings(database_url=service.database_url))
    with engine.connect() as connection:  # Never committed, for other tests still need their jobs.
        expire_jobs(connection, timedelta(0))
        assert read_brief(connection, done["id"])["status"] == "succeeded"
    engine.dispose()
