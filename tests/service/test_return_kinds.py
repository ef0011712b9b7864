"""A dataset whose assets have their own kinds of return, over HTTP."""

import numpy as np
import pytest

import densecast
from densecast_service.client import Client
from tests.service.calls import Model, csv, new_name, ok, prices, problem, sql

KINDS = "log,JPY:difference,GBP:simple"
OWN = {"JPY": "difference", "GBP": "simple"}


def signed(start=0, stop=600):
    frame = prices(start, stop)
    return frame.assign(JPY=frame.JPY - 140)


@pytest.mark.parametrize("spec", ["default", "ccc"])
def test_the_kinds_hold_through_appends_and_money(service, spec):
    model = Model(service, signed(), {"returns": KINDS}, spec=spec)
    ok(model.append(signed(600, 601)[["USD"]]))
    appended = ok(model.append(signed(600, 603), returns="GBP:simple,JPY:difference"))
    assert (appended["returns"], appended["asset_returns"], appended["unit"]) == ("log", OWN, "decimal")
    problem(model.append(signed(603, 604), returns="log"), 422, "bad-option", KINDS)
    problem(model.append(-signed(603, 604)), 422, "non-positive-price", "start anew", "USD:difference")
    rows = ok(service.client.get(f"{model.dataset}/observations", params={"assets": "JPY"}))
    np.testing.assert_allclose(rows["values"], signed(0, 603)[["JPY"]], rtol=1e-15)

    fit = densecast.fit(densecast.read_table(signed(), returns=KINDS), spec, std_errors=False)
    fit, forecast = fit.append(csv(signed(599, 603))), ok(model.get("forecast"))
    np.testing.assert_allclose(forecast["covariance"], fit.forecast().covariance, rtol=1e-6)
    assert forecast["unit"] is ok(model.get("history", last=1))["unit"] is None
    book = {"USD": 6e5, "GBP": -4e5}
    for horizon in (1, 3):
        answer = ok(model.post("risk", positions=book, levels=[0.99], horizon=horizon))
        expected = fit.risk(positions=book, horizon=horizon).var_loss[0]
        assert answer["risk"][0]["var_loss"] == pytest.approx(expected, rel=1e-6)
        assert (answer["unit"], "`returns=log,GBP:simple`" in answer["notes"][-1]) == ("decimal", True)
        problem(model.post("risk", positions={"JPY": 1}, horizon=horizon), 422, "unknown-unit", "'JPY'")
    linear = ok(model.post("risk", weights={"USD": 1e6, "JPY": 1000}))
    assert (linear["unit"], "units held" in linear["notes"][-1]) == (None, True)


def test_one_call_takes_them_and_refuses_money_before_it_fits(service):
    def call(**params):
        return service.client.post("/v1/forecasts", content=csv(signed()), params={"spec": "ccc", **params})

    [level] = ok(call(returns=KINDS, positions="USD=100", levels="0.99"))["risk"]["risk"]
    assert level["var_loss"] == pytest.approx(-100 * np.expm1(-level["var"]), rel=1e-12)
    jobs = sql(service, "SELECT count(*) FROM jobs")
    problem(call(returns=KINDS, value=100), 422, "unknown-unit", "'JPY'")
    problem(call(returns="YEN:difference"), 422, "unknown-asset", "'YEN'")
    problem(call(returns="JPY:diff"), 422, "invalid-request", "'JPY' cannot be 'diff'")
    assert sql(service, "SELECT count(*) FROM jobs") == jobs


def test_the_client_sends_a_mapping_and_one_kind_is_stored_with_no_exceptions(service):
    name, frame = new_name(), signed().rename(columns={"JPY": "Yen, less 140"})
    with Client(str(service.client.base_url)) as client:
        stored = client.put_dataset(name, frame, returns={"Yen, less 140": "difference"})
        assert stored.asset_returns == {"Yen, less 140": "difference"}
        assert "asset_returns" not in client.put_dataset(name, prices(), returns="USD:log").document
    query = "SELECT layout FROM editions e JOIN datasets d ON d.edition_id = e.id WHERE d.name = %s"
    [[layout]] = sql(service, query, name)
    assert layout.keys() == {"assets", "kind", "unit", "returns", "dated", "conventions"}
