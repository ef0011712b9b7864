import time

import pandas as pd
import pytest

from densecast_service.jobs.tallies import fold_tallies, read_tallies, tally_jobs
from tests.access.callers import Scrape, transaction
from tests.service.calls import Model, finished, holding_dataset, new_name, ok, prices, sql


def scrape(service):
    return Scrape(service.client.get("/metrics"))


@pytest.fixture(scope="module")
def model(service):
    return Model(service, spec="ccc")


def test_requests_are_counted_by_template_and_reads_by_cache(service, model):
    before = scrape(service)
    told = [model.get("forecast").headers["X-Cache"] for _ in range(3)]
    made_up = new_name()
    service.client.get(f"/v1/models/{made_up}/forecast")
    service.client.get(f"/{made_up}")
    service.client.request("PROPFIND", "/v1/models")
    after = scrape(service)

    def rise(name, **labels):
        return after.total(name, **labels) - before.total(name, **labels)

    forecast = {"method": "GET", "route": "/v1/models/{name}/forecast"}
    assert rise("request_duration_seconds_count", **forecast, status="200") == 3
    assert rise("request_duration_seconds_count", **forecast, status="404") == 1
    assert rise("request_duration_seconds_count", method="other", route="other") == 2
    assert made_up not in str(after.samples)
    assert told == ["miss", "hit", "hit"]
    assert [rise("cache_reads_total", result=result) for result in ("hit", "miss")] == [2, 1]
    assert [after.total(f"{part}_up") for part in ("database", "cache", "worker")] == [1, 1, 1]


def test_a_models_data_are_as_old_as_its_last_row(service, model):
    ok(model.append(prices(600, 605)))
    date = pd.Timestamp(prices(604, 605).index[0], tz="UTC").timestamp()
    undated = Model(service, prices().reset_index(drop=True), spec="ccc")
    arrival = pd.Timestamp(ok(undated.get())["updated_at"]).timestamp()
    earliest, figures, latest = time.time(), scrape(service), time.time()
    for name, moment in ((model.name, date), (undated.name, arrival)):
        assert earliest <= moment + figures.total("model_data_age_seconds", model=name) <= latest


def test_the_queue_and_the_totals_follow_jobs_and_outlast_them(service, model):
    before = scrape(service)
    with holding_dataset(model) as wait_for_waiters:
        running = ok(model.refit(headers={}), 202)["id"]
        wait_for_waiters(1)
        params = {"params": {"spec": "ccc"}, "content": prices().to_csv(), "headers": {"Prefer": "wait=0"}}
        queued = ok(service.client.post("/v1/forecasts", **params), 202)["id"]
        during = scrape(service)
        # A worker cannot read this one.
        sql(service, "UPDATE jobs SET arguments = '{}' WHERE id = %s", queued)
    assert [during.total("queue_jobs", queue="fits", status=one) for one in ("running", "queued")] == [1, 1]
    assert during.total("queue_age_seconds", queue="fits") > 0
    assert [finished(service, job)["status"] for job in (running, queued)] == ["succeeded", "failed"]
    [(seconds,)] = sql(service, "SELECT seconds FROM jobs WHERE id = %s", running)
    sql(service, "DELETE FROM jobs WHERE id = ANY(%s)", [running, queued])
    after = scrape(service)
    assert after.total("queue_jobs", queue="fits") == after.total("queue_age_seconds", queue="fits") == 0
    for name, rise in {"fits_failed_total": 1, "jobs_total": 2, "fit_duration_seconds_count": 1}.items():
        assert after.total(name) - before.total(name) == rise, name
    spent = after.total("fit_duration_seconds_sum") - before.total("fit_duration_seconds_sum")
    assert spent == pytest.approx(seconds)
    for bucket in after.find("fit_duration_seconds_bucket", kind="fit"):
        rise = bucket.value - before.total("fit_duration_seconds_bucket", **bucket.labels)
        assert rise == (seconds <= float(bucket.labels["le"]))


def test_folding_keeps_the_totals_and_a_tally_that_comes_meanwhile(service):
    kind = new_name()
    with transaction(service.database_url) as connection:
        tally_jobs(connection, [(kind, "failed", 0.5), (kind, "failed", 1.0), (kind, "failed", 1e6)])
    with transaction(service.database_url) as folding:
        fold_tallies(folding)
        with transaction(service.database_url) as connection:
            tally_jobs(connection, [(kind, "failed", 0.75)])
    with transaction(service.database_url) as connection:
        totals = {tuple(tally[2:]) for tally in read_tallies(connection) if tally.kind == kind}
    assert totals == {(1.0, 3, 2.25), (None, 1, 1e6)}
    assert sql(service, "SELECT count(*) FROM job_tallies WHERE kind = %s", kind)[0][0] <= 3
