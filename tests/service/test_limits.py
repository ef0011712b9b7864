"""Limits on load, and how long a caller's data is kept."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.conftest import starter
from tests.running import Api, wait_for
from tests.service.calls import Model, backtest, csv, finished, holding_dataset, ok, prices, problem, sql

LIMITS = {"MAX_QUEUED_JOBS": 2, "MAX_JOB_SECONDS": 6, "MAX_WAITING_READS": 0, "JOB_RETENTION_HOURS": 0.001}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with starter(tmp_path_factory) as start:
        yield start(env={f"DENSECAST_{name}": str(value) for name, value in LIMITS.items()})


@pytest.fixture(scope="module")
def one_call(service):
    """Made first, so that it expires while the other tests run."""
    answer = service.client.post("/v1/forecasts", content=csv(prices()), headers={"Prefer": "wait=0"})
    job = finished(service, ok(answer, 202)["id"])
    return job, sql(service, "SELECT payload FROM jobs WHERE id = %s", job["id"])


def test_a_one_call_table_is_deleted_when_its_job_ends(one_call):
    job, payloads = one_call
    assert (job["status"], payloads) == ("succeeded", [(None,)])


def test_a_full_queue_refuses_callers_but_no_append_and_no_repeat(service, model):
    ok(model.define(refit_every=1))
    key = {"Idempotency-Key": "first"}
    with ThreadPoolExecutor() as pool, holding_dataset(model) as wait_for_waiters:
        appending = pool.submit(model.append, prices(600, 601))
        wait_for_waiters(1)
        jobs = [ok(model.refit(headers), 202)["id"] for headers in (key, None)]
        refusals = [
            model.refit(),
            model.define(),
            service.client.post("/v1/forecasts", content=csv(prices())),
        ]
        for refusal in refusals:
            problem(refusal, 429, "queue-full", "fits", "add workers")
            assert refusal.headers["retry-after"]
        assert ok(model.refit(key), 202)["id"] == jobs[0]
    assert ok(appending.result())["added"] == 1
    finished(service, jobs[1])
    ok(model.refit(), 201)


@pytest.mark.slow
def test_a_backtest_is_stopped_once_its_parts_have_had_the_time_limit(service):
    ok(service.client.put("/v1/datasets/long", content=csv(prices(-4400, 2700))), 201)
    answer = backtest(service, "long", window=2000, refit_every=1)
    problem(answer, 422, "job-too-long", "6 s", "DENSECAST_MAX_JOB_SECONDS")
    assert sql(service, "SELECT id FROM jobs WHERE finished_at IS NULL") == []


@pytest.mark.parametrize(
    ("route", "body", "code", "word"),
    [
        ("risk", {"weights": [1, 1, 1], "horizon": 251}, "invalid-request", "250"),
        (
            "risk",
            {"portfolios": {"a": [1, 1, 1], "b": [1, 2, 3]}, "horizon": 250, "paths": 10**6},
            "simulation-too-large",
            "fewer paths",
        ),
        ("scenarios", {"count": 10**6, "horizon": 250}, "invalid-count", "6,666"),
    ],
)
def test_a_read_past_a_limit_is_refused(model, route, body, code, word):
    problem(model.post(route, **body), 422, code, word)


@pytest.mark.slow
def test_long_reads_are_bounded_and_quick_ones_go_on_beside_them(model):
    def simulate(seed):
        return model.post("risk", weights=[1, 1, 1], horizon=100, paths=200_000, seed=seed)

    ok(model.post("risk", weights=[1, 1, 1]))
    with ThreadPoolExecutor() as pool:
        simulations = [pool.submit(simulate, seed) for seed in range(3)]
        [refused] = wait_for(lambda: [each for each in simulations if each.done()])
        ok(model.get("forecast"))
        ok(model.post("risk", weights=[3, 2, 1]))
        ok(model.append(prices(600, 601)))
        assert [each for each in simulations if each.done()] == [refused]
    problem(refused.result(), 429, "too-many-long-reads")
    assert sorted(each.result().status_code for each in simulations) == [200, 200, 429]


@pytest.mark.slow
def test_a_process_with_room_for_one_model_gives_the_same_answers(service, model, tmp_path):
    other = Model(service)
    ok(model.refit(), 201)
    paths = [f"{model.path}/risk", f"{other.path}/risk", f"{model.path}/risk?fit=1"]
    with Api(service, tmp_path / "api.log", model_memory_bytes="1") as small:
        for row, path in enumerate(paths * 2, 600):
            ok(model.append(prices(row, row + 1)))
            answers = [ok(each.client.post(path, json={"weights": [1, 2, 3]})) for each in (small, service)]
            assert answers[0] == answers[1]


def test_a_one_call_job_expires_with_its_answer(service, one_call):
    path = f"/v1/jobs/{one_call[0]['id']}"
    wait_for(lambda: not service.client.get(path).is_success)
    problem(service.client.get(path), 404, "job-not-found", "limited time")
    assert sql(service, "SELECT id FROM jobs WHERE kind = 'forecast'") == []
