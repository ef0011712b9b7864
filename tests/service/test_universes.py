"""Stored models on tables that are wide and ragged, and that gain assets."""

import numpy as np
import pytest

import densecast
from tests.markets import ragged_prices, stock_prices
from tests.service.calls import WAIT, Model, backtest, csv, ok, problem

BOOK = {"S0": 1.0, "S2": 2.0, "S3": -1.0}


def table(prices):
    return densecast.read_table(csv(prices))


def var(model, weights=BOOK, **params):
    return ok(model.post("risk", params, weights=weights, levels=[0.99]))["risk"][0]["var"]


def named(answer, code):
    return [warning["asset"] for warning in answer["warnings"] if warning["code"] == code]


@pytest.mark.parametrize("spec", [None, {"gaps": "advance", "calibrate": True}])
def test_rows_with_gaps_give_the_librarys_numbers_and_replay(service, spec):
    prices = ragged_prices(6, 400)
    if spec:
        prices["S0"] = stock_prices(6, 400)["S0"]
    prices.iloc[350:385, 2] = np.nan  # a halt that began before the first append
    model, served = Model(service, prices[:380], spec=spec, window=300), {}
    for row in range(380, 390):
        [advanced] = ok(model.append(prices[row : row + 1]))["models"]
        assert advanced["as_of"] == prices.index[row]
        assert [pit is None for pit in advanced["rows"][0]["marginal"]] == prices.iloc[row].isna().tolist()
        served[advanced["as_of"]] = var(model)
    fit = densecast.fit(table(prices[79:380]), spec).append(table(prices[:390]))
    assert served[prices.index[389]] == fit.risk(BOOK).var[0]
    assert {date: var(model, as_of=date) for date in served} == served
    pits = [row["marginal"] for row in ok(model.get("pit"))["rows"]]
    np.testing.assert_array_equal(np.array(pits, dtype=float), fit.pit().marginal)
    assert ok(model.post("pit", weights={"S1": 1}))["rows"][-1]["portfolio"] is None
    assert np.isnan(fit.pit({"S1": 1}).portfolio[-1])
    assert named(ok(model.post("risk", weights={"S1": 1})), "absent-asset") == ["S1"]
    assert named(ok(model.post("risk", weights={"S3": 1})), "absent-asset") == []


def test_a_price_that_comes_late_gives_what_it_would_have_given_in_time(service):
    prices = stock_prices(5, 330)
    late, in_time = (Model(service, prices[:320], spec="factor") for _ in range(2))
    ok(in_time.append(prices[320:]))
    ok(late.append(prices[320:].drop(columns="S2")))
    ok(late.append(prices[320:][["S2"]]))
    assert late.numbers() == in_time.numbers()


def test_a_model_keeps_its_spec_as_asked_and_each_fit_chooses_again(service):
    model = Model(service, stock_prices(8, 300))
    assert (model.made["spec"]["dynamics"], model.made["fit"]["spec"]["dynamics"]) == ("auto", "dcc")
    ok(model.client.put(model.dataset, content=csv(stock_prices(150, 300)), headers=WAIT))
    now = ok(model.get())
    assert (now["spec"]["dynamics"], now["fit"]["spec"]["dynamics"]) == ("auto", "factor")
    assert "The spec 'auto' chose 'factor', because there are 150 assets." in now["fit"]["notes"]


def test_a_named_spec_chooses_its_estimator_at_each_fit(service):
    model = Model(service, stock_prices(8, 130), spec="ccc")
    ok(model.client.put(model.dataset, content=csv(stock_prices(150, 130)), headers=WAIT))
    assert ok(model.get())["fit"]["spec"]["estimator"] == "composite"


@pytest.mark.parametrize("history", [0, 60])
def test_an_append_brings_a_new_asset(service, history):
    prices = stock_prices(6, 330)
    prices.iloc[: 320 - history, 5] = np.nan
    model = Model(service, prices.iloc[:320, :5], spec="factor")
    before, first = var(model), prices[320 - history : 321]
    problem(model.append(first), 422, "unknown-asset", "new_assets=true")
    assert ok(model.append(first, new_assets=True, dry_run=True))["assets"] == list(prices)
    assert ok(model.client.get(model.dataset))["assets"] == list(prices)[:5]

    [advanced] = ok(model.append(first, new_assets=True))["models"]
    assert (advanced["assets"], advanced["as_of"]) == (list(prices), prices.index[320])
    assert [warning["code"] for warning in advanced["warnings"]] == ["young-asset"]
    assert named(ok(model.post("risk", weights={"S5": 1})), "young-asset") == ["S5"]
    ok(model.append(prices[321:]))
    fit = densecast.fit(table(prices.iloc[:320, :5]), "factor").append(table(prices), new_assets=True)
    assert var(model, {"S5": 1, "S0": 1}) == pytest.approx(fit.risk({"S5": 1, "S0": 1}).var[0], rel=1e-9)
    assert var(model, fit=1) == before
    stored = ok(model.client.get(f"{model.dataset}/observations"))["values"]
    np.testing.assert_array_equal(np.array(stored, dtype=float), table(prices).values)
    assert ok(model.refit(), 201)["assets"] == list(prices)


def test_a_dense_model_takes_a_new_asset_only_if_it_may_become_a_factor_model(service):
    prices = stock_prices(4, 301)
    auto = Model(service, prices.iloc[:300, :3])
    ok(auto.client.put(f"{auto.path}-dcc", json={"dataset": auto.name, "spec": "dcc"}, headers=WAIT), 201)
    notes = " ".join(ok(auto.append(prices[300:], WAIT, new_assets=True))["notes"])
    assert "is being refitted" in notes
    assert "-dcc' goes on without 'S3'" in notes
    assert (
        ok(auto.client.get(f"/v1/jobs/{ok(auto.get())['job']['id']}", headers=WAIT))["status"] == "succeeded"
    )
    assert named(ok(auto.get("forecast")), "young-asset") == ["S3"]
    assert ok(auto.client.get(f"{auto.path}-dcc/forecast"))["assets"] == ["S0", "S1", "S2"]


def test_bad_input_changes_nothing(service):
    prices = stock_prices(4, 302).assign(PEG=2.0)
    model = Model(service, prices[:300], spec="factor")
    assert "Left out 'PEG', which never moves." in model.made["fit"]["notes"]
    before = model.numbers(), ok(model.client.get(model.dataset))
    empty = {"dates": [prices.index[300]], "assets": ["S0", "NEW"], "values": [[100.0, None]]}
    path = f"{model.dataset}/observations"
    problem(model.client.post(path, json=empty, params={"new_assets": True}), 422, "too-few-rows", "'NEW'")
    problem(
        model.client.post(path, json=empty | {"values": [[None, None]]}), 422, "not-a-table", "no numbers"
    )
    problem(model.define(spec={"dynamics": "factor", "factors": 9}), 422, "invalid-spec", "at most 2")
    assert (model.numbers(), ok(model.client.get(model.dataset))) == before


def test_a_backtest_takes_a_ragged_table(service):
    prices = ragged_prices(6, 420)
    model = Model(service, prices)
    done = ok(backtest(service, model.name, refit_every=60), 201)
    rows = ok(service.client.get(f"/v1/backtests/{done['id']}/series"))["rows"]
    own = densecast.backtest(table(prices), window=300, refit_every=60).series()
    assert [row["var"] for row in rows] == own.var.tolist()
    assert rows[-1]["date"] == prices.index[-1]
    assert service.client.get(f"/v1/backtests/{done['id']}/report").is_success
