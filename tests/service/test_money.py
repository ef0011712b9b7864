"""Positions, revalued losses, flat portfolios and the record, over HTTP."""

import numpy as np
import pytest

from densecast import read_table
from densecast_service.forecasts.one_call import one_call
from densecast_service.forecasts.tasks import prepare_job
from tests.service.calls import Model, backtest, csv, ok, prices, problem, returns, sql, warnings

POSITIONS, WEIGHTS = {"USD": 750_000, "GBP": -250_000}, [0.75, 0, -0.25]


@pytest.mark.parametrize("horizon", [1, 3])
def test_positions_stand_for_weights_and_value(fitted, horizon):
    held = ok(fitted.post("risk", positions=POSITIONS, horizon=horizon))
    assert held == ok(fitted.post("risk", weights=WEIGHTS, value=1e6, horizon=horizon))
    for level in (*held["risk"], *held["uncalibrated"]["risk"]):
        assert level["var_loss"] == pytest.approx(level["var_amount"], rel=0.02)
        assert sum(level["es_loss_contributions"]) == pytest.approx(level["es_loss"])
    assert "linear-amounts" not in warnings(held)
    assert "var_loss" not in ok(fitted.post("risk", weights=WEIGHTS, horizon=horizon))["risk"][0]


@pytest.mark.parametrize("spec", ["default", "dcc"])
@pytest.mark.parametrize(("kind", "gain"), [("log", np.expm1), ("simple", lambda x: x)])
def test_a_loss_follows_the_datasets_unit_and_kind_of_return(service, spec, kind, gain):
    model = Model(
        service, 1000 * returns(), {"kind": "returns", "unit": "percent", "returns": kind}, spec=spec
    )
    answer = ok(model.post("risk", positions={"USD": -1e6}, levels=[0.99]))
    [level] = answer["risk"]
    assert level["var_loss"] == pytest.approx(1e6 * gain(level["var"] / 100), rel=1e-12)
    assert ("linear-amounts" in warnings(answer)) == (kind == "log")
    assert f"`returns={kind}`" in answer["notes"][-1]
    assert "linear-amounts" not in warnings(ok(model.post("risk", weights={"USD": -1})))


def test_one_call_takes_positions_and_refuses_money_with_no_unit_before_it_fits(service, fitted):
    def call(frame, **params):
        return service.client.post("/v1/forecasts", content=csv(frame), params=params)

    answer = ok(call(prices(), positions="USD=750000,GBP=-250000"))["risk"]
    assert answer["risk"] == ok(fitted.post("risk", positions=POSITIONS))["risk"]
    jobs = sql(service, "SELECT count(*) FROM jobs")
    problem(call(returns(), value=1e6), 422, "unknown-unit")
    problem(call(returns(), positions="1,2,3"), 422, "unknown-unit")
    problem(call(prices(), positions="1,2,3", value=1), 422, "invalid-positions")
    problem(call(prices(), positions="1,x,3"), 422, "bad-option", "positions holds")
    assert sql(service, "SELECT count(*) FROM jobs") == jobs


def test_a_one_call_job_needs_only_the_arguments_that_the_first_release_queued():
    choices = dict.fromkeys(["spec", "levels", "weights", "assets"])
    arguments, _ = prepare_job(read_table(prices()), 1, None, False, True, **choices, positions=POSITIONS)
    call = {name: arguments["call"][name] for name in (*choices, "horizon", "value")}
    assert one_call(read_table(prices()), **call) == one_call(read_table(prices()), positions=POSITIONS)


@pytest.mark.parametrize("more", [{"value": 1}, {"weights": WEIGHTS}, {"portfolios": {"a": WEIGHTS}}])
def test_positions_go_alone(fitted, more):
    problem(fitted.post("risk", positions=POSITIONS, **more), 422, "invalid-request", "positions")


@pytest.mark.parametrize("horizon", [1, 3])
def test_a_flat_portfolio_has_no_risk_and_leaves_the_others_alone(fitted, horizon):
    terms = {"value": 1e6, "horizon": horizon, "levels": [0.9]}
    found = ok(fitted.post("risk", portfolios={"flat": {}, "desk": WEIGHTS}, **terms))["portfolios"]
    flat, alone = found["flat"], ok(fitted.post("risk", portfolios={"desk": WEIGHTS}, **terms))
    assert found["desk"]["risk"][0]["var"] == alone["portfolios"]["desk"]["risk"][0]["var"]
    for figures in (flat, flat["uncalibrated"]):
        numbers = [value for name, value in figures["risk"][0].items() if name != "level"]
        assert not np.hstack([figures["mean"], figures["volatility"], *numbers]).any()
    assert (flat["weights"], flat["record"]["levels"][0]["breaches"]) == ([0, 0, 0], 0)
    assert ok(fitted.post("risk", portfolios={"flat": [0, 0, 0]}, **terms))["portfolios"]["flat"] == flat


def test_strict_knows_which_assets_the_positions_hold(model):
    ok(model.append(prices(600, 601) * [1, 100, 1]))
    problem(model.post("risk", {"strict": True}, positions={"JPY": 1e6}), 409, "unreliable", "JPY")
    ok(model.post("risk", {"strict": True}, positions=POSITIONS))


def test_a_backtest_takes_flat_days(service, fitted):
    dates = prices().index[[0, 400, 450]].tolist()
    dated = {"dates": dates, "assets": ["USD"], "values": [[1], [0], [1]]}
    done = backtest(service, fitted.name, portfolios={"desk": dated}, refit_every=200).json()
    assert "flat in 50 of 299 rows" in done["summary"]["notes"][-1]
    rows = ok(service.client.get(f"/v1/backtests/{done['id']}/series"))["rows"]
    assert sum(row["var"] == [0, 0, 0] for row in rows) == 50


def test_a_colour_says_whether_it_was_earned_out_of_sample(model):
    def record():
        return ok(model.post("risk", weights=WEIGHTS, levels=[0.95]))["record"]["levels"][0]

    assert (record()["zone_basis"], record().get("out_of_sample_zone")) == ("in_sample", None)
    ok(model.append(prices(600, 700)))
    pits = [row["portfolio"] for row in ok(model.post("pit", {"last": 100}, weights=WEIGHTS))["rows"]]
    assert (record()["zone_basis"], record()["out_of_sample_due"]) == ("partly_in_sample", 5)
    assert record()["out_of_sample_breaches"] == sum(pit < 0.05 for pit in pits)
    ok(model.append(prices(700, 850)))
    later = record()
    assert later["zone_basis"] == "out_of_sample"
    assert all(later[name] == later[f"out_of_sample_{name}"] for name in ("breaches", "due", "zone"))
    model.refit()
    assert (record()["zone_basis"], record()["out_of_sample_breaches"]) == ("in_sample", 0)
