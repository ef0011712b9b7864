"""The service's own processes are paused or killed, and its answers stay right."""

import redis

from tests.running import wait_for
from tests.service.calls import Model, finished, holding_dataset, ok, paused, prices, sql


def test_reads_stay_right_whatever_happens_to_redis(start_service):
    service = start_service()
    model, [valkey] = Model(service), service.children("valkey")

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


def test_a_job_outlives_its_worker_and_its_connections(start_service):
    service = start_service()
    model = Model(service)

    def cut_connections():
        ours = "application_name = 'densecast'"
        sql(service, f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE {ours}")

    for version, fault in enumerate([lambda: service.children("worker")[0].kill(), cut_connections], start=2):
        with holding_dataset(model) as wait_for_waiters:
            job = ok(model.refit(headers=None), 202)
            wait_for_waiters(1)
            fault()
        assert finished(service, job["id"])["result"] == {"model": model.name, "fit": version}
    assert len(ok(model.get("fits"))["items"]) == 3
