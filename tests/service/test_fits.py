from concurrent.futures import ThreadPoolExecutor

import pytest

from densecast_service.jobs.running import Abandoned, Task, run_job
from densecast_service.platform.postgres.database import open_engine
from densecast_service.platform.settings import Settings
from tests.running import wait_for
from tests.service.calls import (
    ASSETS,
    WAIT,
    Model,
    csv,
    finished,
    holding_dataset,
    new_name,
    ok,
    prices,
    problem,
    sql,
    warnings,
)


def test_a_window_fits_the_latest_rows_of_the_chosen_assets(service):
    model = Model(service, window=400, assets=["GBP", "USD"])
    cut = Model(service, prices(199, 600, ["GBP", "USD"]))
    assert model.made["fit"] == cut.made["fit"]
    assert model.numbers() == cut.numbers()
    assert len(ok(model.get("pit"))["rows"]) == 400


def test_refit_every_refits_on_a_window_that_rolls(service):
    model = Model(service, window=400, refit_every=3)
    assert ok(model.append(prices(600, 602)))["models"][0]["refit"] is None
    job = ok(model.append(prices(602, 603)))["models"][0]["refit"]
    assert finished(service, job)["result"] == {"model": model.name, "fit": 2}
    assert model.numbers() == Model(service, prices(202, 603)).numbers()
    assert [fit["version"] for fit in ok(model.get("fits"))["items"]] == [2, 1]


def test_a_late_refit_catches_up(service, model):
    with ThreadPoolExecutor(1) as pool, holding_dataset(model) as wait_for_waiters:
        appending = pool.submit(model.append, prices(600, 603))
        wait_for_waiters(1)
        job = ok(model.refit(headers=None), 202)
        wait_for_waiters(2)
    [first] = ok(appending.result())["models"]
    assert (first["fit"], finished(service, job["id"])["status"]) == (1, "succeeded")
    assert ok(model.get("fits/2"))["observations"] == 599
    assert ok(model.get("forecast"))["fit"] == 2
    assert model.numbers() == model.numbers(fit=1)
    assert ok(model.get("pit", last=3))["rows"] == first["rows"]


def test_a_failed_refit_leaves_the_last_good_fit_serving(service):
    model = Model(service, window=150, refit_every=151)
    job = ok(model.append(prices(600, 751).assign(JPY=120.0)))["models"][0]["refit"]
    failed = finished(service, job)
    assert (failed["status"], failed["error"]["status"]) == ("failed", 422)
    assert "JPY" in failed["error"]["detail"]
    described, forecast = ok(model.get()), ok(model.get("forecast"))
    assert (described["status"], described["job"]["status"]) == ("ready", "failed")
    assert (forecast["fit"], forecast["as_of"]) == (1, prices(750, 751).index[0])
    for answer in (forecast, ok(model.post("risk", weights=[1, 1, 1]))):
        assert "JPY" in warnings(answer)["refit-failed"]
    ok(model.define(window=400))
    assert "refit-failed" not in warnings(ok(model.get("forecast")))


def test_a_cancelled_fit_changes_nothing(service, model):
    with holding_dataset(model) as wait_for_waiters:
        path = model.refit(headers=None).headers["location"]
        wait_for_waiters(1)
        assert ok(service.client.get(path))["status"] == "running"
        assert ok(model.get())["status"] == "fitting"
        assert ok(service.client.delete(path))["status"] == "cancelled"
    # One model's jobs run in order, so the cancelled one has ended by the time that this one has.
    assert ok(model.refit(), 201)["version"] == 2
    problem(service.client.delete(f"/v1/jobs/{ok(model.get())['job']['id']}"), 409, "job-finished")


def test_reads_say_when_no_fit_is_ready_or_the_fit_is_outdated(service, model):
    other, new = Model(service), f"/v1/models/{new_name()}"
    with holding_dataset(other) as wait_for_waiters:
        other.refit(headers=None)  # Keeps the one worker busy.
        wait_for_waiters(1)
        ok(service.client.put(new, json={"dataset": model.name}), 202)
        problem(service.client.get(f"{new}/forecast"), 409, "model-not-fitted", "/v1/jobs/")
        job = ok(model.define(headers=None, spec="ccc"), 202)
        assert ok(model.get("forecast"))["warnings"][-1]["code"] == "outdated-fit"
    finished(service, job["id"])
    forecast = ok(model.get("forecast"))
    assert forecast["fit"] == 2
    assert "outdated-fit" not in [warning["code"] for warning in forecast["warnings"]]


def test_a_fit_that_did_not_converge_says_so_on_every_answer(service, model):
    sql(
        service,
        "UPDATE fits SET converged = false FROM models WHERE models.id = model_id AND name = %s",
        model.name,
    )
    answers = [
        ok(model.append(prices(600, 601)))["models"][0],
        *(ok(model.get(route)) for route in ("forecast", "pit")),
        *(ok(model.post(route, weights=[1, 1, 1])) for route in ("risk", "density", "pit")),
        ok(model.post("risk", portfolios={"a": [1, 1, 1]})),
        ok(model.post("joint", points=[[0, 0, 0]])),
    ]
    assert [answer["converged"] for answer in answers] == [False] * 8
    assert model.get("forecast", {"Accept": "application/x-npy"}).headers["x-converged"] == "false"


def test_replacing_a_dataset_refits_its_models_and_keeps_what_was_served(service, model):
    served = model.get("forecast").content
    replaced = ok(
        service.client.put(model.dataset, content=csv(prices(100, 700, ASSETS[::-1])), headers=WAIT)
    )
    assert list(replaced["refits"]) == [model.name]
    assert model.numbers() == Model(service, prices(100, 700)).numbers()
    assert model.get("forecast", fit=1).content == served


def test_a_deleted_model_is_gone_from_the_cache_too(service, model):
    ok(model.get("forecast"))
    assert service.client.delete(model.path).status_code == 204
    problem(model.get("forecast"), 404, "model-not-found")
    ok(model.define(assets=["USD"]), 201)
    assert ok(model.get("forecast"))["assets"] == ["USD"]


def test_a_key_makes_a_repeated_refit_harmless(model):
    headers = WAIT | {"Idempotency-Key": new_name()}
    assert [ok(model.refit(headers), 201)["version"] for _ in range(2)] == [2, 2]


def test_lists_come_in_pages_newest_first(service):
    names = [Model(service).name for _ in range(3)][::-1]
    for path in ("/v1/datasets", "/v1/models"):
        first = ok(service.client.get(path, params={"limit": 2}))
        second = ok(service.client.get(path, params={"limit": 1, "cursor": first["next_cursor"]}))
        assert [item["name"] for item in first["items"] + second["items"]] == names


def test_a_running_job_shows_its_progress_and_stops_when_cancelled(service):
    engine = open_engine(settings := Settings(database_url=service.database_url))
    path, seen = f"/v1/jobs/{(job_id := new_name())}", []

    def endless(run):
        wait_for(lambda: run.report(0.4) or ok(service.client.get(path))["progress"])
        seen.append(ok(service.client.delete(path))["progress"])
        with pytest.raises(Abandoned):
            wait_for(lambda: run.report(0.5))
        seen.append("stopped")

    columns = "id, kind, status, progress, attempts, arguments"
    sql(service, f"INSERT INTO jobs ({columns}) VALUES (%s, 'endless', 'queued', 0, 0, '{{}}')", job_id)
    run_job(engine, settings, {"endless": Task(endless)}, job_id, stopping=lambda: False)
    engine.dispose()
    assert (seen, ok(service.client.get(path))["status"]) == ([0.4, "stopped"], "cancelled")
