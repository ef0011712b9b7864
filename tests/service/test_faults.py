"""The service's own processes are paused or killed, and its answers stay right."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest
import redis

from densecast_service.jobs.running import MAX_ATTEMPTS
from tests.conftest import starter
from tests.running import is_alive, wait_for
from tests.service.calls import finished, holding_dataset, ok, paused, prices, problem, sql, warnings


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with starter(tmp_path_factory) as start:
        yield start()


@pytest.fixture(autouse=True)
def _recovered(service):
    service.wait_until_ready()


def test_reads_stay_right_whatever_happens_to_redis(service, model):
    [valkey] = service.children("valkey")

    def append_and_read(row):
        [appended] = ok(model.append(prices(row, row + 1)))["models"]
        assert ok(model.get("pit", last=1))["rows"] == appended["rows"]
        assert ok(model.post("risk", weights=[1, 1, 1]))["as_of"] == appended["as_of"]
        return model.get("forecast")

    served = append_and_read(600)
    with redis.Redis.from_url(service.redis_url) as cache:
        cache.flushall()
    miss, hit = model.get("forecast"), model.get("forecast")
    assert (miss.headers["x-cache"], hit.headers["x-cache"]) == ("miss", "hit")
    assert miss.content == hit.content == served.content

    with paused(valkey):
        served = append_and_read(601)
        assert served.headers["x-cache"] == "miss"
        assert ok(service.client.get("/readyz"))["cache"] == "down"
    assert model.get("forecast").content == served.content

    # With the supervisor paused, nothing starts Redis again.
    with paused(valkey.parent()):
        valkey.kill()
        assert append_and_read(602).headers["x-cache"] == "miss"
        assert ok(model.refit(), 201)["version"] == ok(model.get("forecast"))["fit"] == 2
    wait_for(lambda: model.get("forecast").headers["x-cache"] == "hit")


def test_old_content_in_redis_is_never_served(service, model):
    wait_for(lambda: model.get("forecast").headers["x-cache"] == "hit")
    ok(model.get("pit", last=1))
    with redis.Redis.from_url(service.redis_url) as cache:
        old = {key: cache.dump(key) for key in cache.scan_iter()}
        [appended] = ok(model.append(prices(600, 601)))["models"]
        cache.flushall()
        for key, value in old.items():
            cache.restore(key, 0, value)
    assert old
    assert ok(model.get("forecast"))["as_of"] == appended["as_of"]
    assert ok(model.get("pit", last=1))["rows"] == appended["rows"]


@pytest.mark.parametrize("fault", ["killed", "hung"])
def test_without_postgres_requests_get_503_and_then_all_recovers(service, model, fault):
    ok(model.get("forecast"))
    [postgres] = service.children("postgres")
    family = [postgres, *postgres.children()]
    with contextlib.ExitStack() as stack:
        if fault == "killed":
            stack.enter_context(paused(postgres.parent()))
            postgres.kill()
            wait_for(lambda: not any(map(is_alive, family)))
        for process in family if fault == "hung" else []:
            stack.enter_context(paused(process))
        with ThreadPoolExecutor() as pool:
            calls = lambda: model.append(prices(600, 601)), model.refit, lambda: model.get("forecast")
            for answer in pool.map(lambda call: call(), calls):
                problem(answer, 503, "database-unavailable")
                assert answer.headers["retry-after"] == "1"
    service.wait_until_ready()
    wait_for(lambda: model.get().is_success)
    assert ok(model.append(prices(600, 601)))["added"] == 1
    assert ok(model.refit(), 201)["version"] == 2


def _kill_worker(service):
    service.children("densecast worker")[0].kill()


def _cut_connections(service):
    sql(
        service, "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'densecast'"
    )


@pytest.mark.parametrize("fault", [_kill_worker, _cut_connections])
def test_a_job_outlives_its_worker_and_its_connections(service, model, fault):
    with holding_dataset(model) as wait_for_waiters:
        job = ok(model.refit(headers=None), 202)
        wait_for_waiters(1)
        fault(service)
    assert finished(service, job["id"])["result"] == {"model": model.name, "fit": 2}
    assert len(ok(model.get("fits"))["items"]) == 2


@pytest.mark.slow
def test_a_job_that_keeps_killing_workers_is_given_up(service, model):
    with holding_dataset(model) as wait_for_waiters:
        job = ok(model.refit(headers=None), 202)
        wait_for_waiters(1)
        sql(service, "UPDATE jobs SET attempts = %s WHERE id = %s", MAX_ATTEMPTS, job["id"])
        _kill_worker(service)
        ended = finished(service, job["id"])
    assert (ended["status"], ended["error"]["type"]) == ("failed", "urn:densecast:problem:worker-lost")
    assert "given up" in warnings(ok(model.get("forecast")))["refit-failed"]
    assert ok(model.refit(), 201)["version"] == 2


@pytest.mark.slow
def test_a_shutdown_answers_those_who_wait_and_keeps_their_jobs(service, model):
    with (
        ThreadPoolExecutor() as pool,
        contextlib.suppress(psycopg.OperationalError),
        holding_dataset(model) as wait_for_waiters,
    ):
        waiting = pool.submit(model.refit)
        wait_for_waiters(1)
        service.process.terminate()
        waiting.exception()
        service.process.wait(60)
    job = ok(waiting.result(), 202)
    assert service.process.returncode == 0
    assert finished(service.restart(), job["id"])["result"] == {"model": model.name, "fit": 2}
