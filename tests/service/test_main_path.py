"""From prices to a forecast, through HTTP, a worker, Postgres and Redis."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import densecast
from densecast_service.demo import PRICES
from tests.service.calls import ASSETS, Model, csv, finished, ok, prices, sql
from tests.shared import shared_frame

WEIGHTS = {"USD": 0.5, "JPY": -0.2, "GBP": 0.7}


def test_upload_fit_read_append_and_restart(start_service):
    model = Model(start_service())
    assert (model.made["status"], model.made["fit"]["observations"]) == ("ready", 599)
    miss, hit = model.get("forecast"), model.get("forecast")
    assert (miss.headers["x-cache"], hit.headers["x-cache"]) == ("miss", "hit")
    assert (miss.content, miss.headers["etag"]) == (hit.content, hit.headers["etag"])

    row = prices(600, 601)
    move = np.log(prices(599, 601)).diff().iloc[-1]
    foreseen = ok(model.post("density", weights={"USD": 1}, points=[move["USD"]]))["uncalibrated"]["cdf"][0]
    [scored] = ok(model.append(row))["models"][0]["rows"]
    assert (scored["date"], scored["out_of_sample"]) == (row.index[0], True)
    assert scored["marginal"][0] == pytest.approx(foreseen, abs=1e-10)
    assert ok(model.get("pit"))["rows"][-1] == scored
    after = ok(model.get("forecast"))
    assert (after["as_of"], after["fit"]) == (row.index[0], 1)
    assert after["covariance"] != hit.json()["covariance"]

    def read_all():
        answers = [model.get(), model.get("forecast"), model.get("pit"), model.post("risk", weights=WEIGHTS)]
        return [answer.raise_for_status().content for answer in answers]

    before = read_all()
    model.service.restart()
    assert read_all() == before


def test_the_service_gives_the_numbers_of_the_library(model):
    ok(model.append(prices(600, 610)))
    returns = np.log(prices(0, 610)).diff().iloc[1:]
    forecast = densecast.fit(returns[:599]).append(returns[599:]).forecast()
    assert_allclose(model.numbers()["covariance"], forecast.covariance, rtol=1e-9)
    [risk] = ok(model.post("risk", weights=WEIGHTS, levels=[0.99]))["risk"]
    assert risk["var"] == pytest.approx(forecast.portfolio(WEIGHTS).var(0.99), rel=1e-9)


def test_one_call_gives_what_the_routes_give(service, fitted):
    params = {"levels": "0.9,0.99", "weights": "USD=0.5,JPY=-0.2,GBP=0.7", "kind": "prices"}
    answer = ok(service.client.post("/v1/forecasts", content=csv(prices()), params=params))
    assert answer["fit"] == fitted.made["fit"]
    assert answer["forecast"] == ok(fitted.get("forecast")) | {"model": None}
    assert answer["risk"] == ok(fitted.post("risk", weights=WEIGHTS, levels=[0.9, 0.99])) | {"model": None}


def test_one_call_that_does_not_wait_leaves_its_result_in_a_job(service):
    queued = service.client.post("/v1/forecasts", content=csv(prices()), headers={"Prefer": "wait=0"})
    job = finished(service, ok(queued, 202)["id"])
    assert queued.headers["location"] == f"/v1/jobs/{job['id']}"
    assert (job["status"], job["progress"]) == ("succeeded", 1)
    assert job["result"]["risk"]["weights"] == [1 / 3] * 3
    assert "taken as prices" in job["result"]["fit"]["notes"][0]
    assert sql(service, "SELECT payload FROM jobs WHERE id = %s", job["id"]) == [(None,)]


def test_the_same_data_gives_the_same_bytes(service):
    first, second = (service.client.post("/v1/forecasts", content=csv(prices())) for _ in range(2))
    assert first.raise_for_status().content == second.content


def _one_call(service, frame, **params):
    return ok(service.client.post("/v1/forecasts", content=csv(frame), params=params))


@pytest.mark.parametrize("spec", ["default", "snp-dcc"])
@pytest.mark.parametrize("scale", [1e-3, 1e4])
def test_the_unit_changes_only_the_unit(service, spec, scale):
    returns = np.log(prices()).diff().iloc[1:]
    plain, scaled = (_one_call(service, returns * k, spec=spec, kind="returns") for k in (1, scale))
    assert_allclose(scaled["forecast"]["correlation"], plain["forecast"]["correlation"], atol=1e-6)
    assert_allclose(
        scaled["forecast"]["volatility"], np.multiply(plain["forecast"]["volatility"], scale), 1e-6
    )
    assert scaled["risk"]["risk"][-1]["es"] == pytest.approx(
        plain["risk"]["risk"][-1]["es"] * scale, rel=1e-6
    )
    shift = returns.size * np.log(scale)
    assert scaled["fit"]["log_likelihood"] == pytest.approx(plain["fit"]["log_likelihood"] - shift, abs=1e-5)


@pytest.mark.parametrize("spec", ["default", "snp-dcc"])
def test_the_order_of_assets_changes_only_the_order(service, spec):
    params = {"spec": spec, "weights": "USD=0.5,JPY=-0.2,GBP=0.7"}
    plain, turned = (_one_call(service, prices(assets=order), **params) for order in (ASSETS, ASSETS[::-1]))
    assert_allclose(np.flip(turned["forecast"]["covariance"]), plain["forecast"]["covariance"], rtol=1e-5)
    assert turned["risk"]["risk"][-1]["var"] == pytest.approx(plain["risk"]["risk"][-1]["var"], rel=1e-5)
    assert turned["fit"]["log_likelihood"] == pytest.approx(plain["fit"]["log_likelihood"], abs=1e-5)


def test_appending_leaves_every_earlier_pit_as_it_was(model):
    before = ok(model.post("pit", weights=WEIGHTS))["rows"]
    ok(model.append(prices(600, 640)))
    after = ok(model.post("pit", weights=WEIGHTS))["rows"]
    assert after[:599] == before
    assert [row["out_of_sample"] for row in after] == [False] * 599 + [True] * 40


@pytest.mark.parametrize("spec", ["default", "snp-dcc"])
@pytest.mark.parametrize("data", ["demo", "stata_stocks_returns", "dji30_daily_returns"])
@pytest.mark.slow
def test_whole_real_files_converge(service, data, spec):
    content = PRICES.read_bytes() if data == "demo" else csv(shared_frame(data).iloc[:, :10])
    headers = {"Prefer": "wait=120"}
    answer = ok(service.client.post("/v1/forecasts", content=content, params={"spec": spec}, headers=headers))
    assert answer["fit"]["converged"], answer["fit"]["warnings"]
    assert all(0 < row["var"] < row["es"] for row in answer["risk"]["risk"])
