"""`given`, `provisional` and calibrated scenarios, over HTTP and through the client."""

import io

import numpy as np
import orjson
import pyarrow as pa
import pytest

import densecast
from densecast_service.client import Client
from tests.service.calls import ASSETS, Model, ok, prices, problem, returns, warnings

WEIGHTS, GIVEN = [0.6, -0.3, 0.5], {"USD": -0.01}
ARROW, NPY = "application/vnd.apache.arrow.stream", "application/x-npy"


def leaves(document):
    """Its numbers, in order."""
    if not isinstance(document, dict | list):
        return [] if isinstance(document, str) else [document]
    return [
        leaf
        for each in (document.values() if isinstance(document, dict) else document)
        for leaf in leaves(each)
    ]


def figures(model, **asked):
    answers = (
        ("risk", model.post("risk", positions=WEIGHTS, **asked)),
        ("record", model.post("risk", weights=WEIGHTS, **asked)),
        ("risk", model.post("risk", weights=WEIGHTS, horizon=2, paths=1000, **asked)),
        ("quantiles", model.post("density", weights=WEIGHTS, probabilities=[0.01], **asked)),
        ("scenarios", model.post("scenarios", count=2, weights=WEIGHTS, **asked)),
        ("covariance", model.post("forecast", **asked)),
        ("covariance", model.post("forecast", {"horizon": 2}, **asked)),
    )
    return leaves([ok(answer)[field] for field, answer in answers])


@pytest.mark.parametrize("spec", ["default", "factor"])
def test_live_prices_give_what_their_append_will_and_nobody_else_sees_them(service, spec):
    frame = prices(stop=601)
    frame.iloc[-3:-1, 1] = np.nan
    model, live = Model(service, frame[:-1], spec=spec), frame.iloc[-1].to_dict()
    before = ok(model.post("risk", weights=WEIGHTS, levels=[0.9]))
    figures(model, provisional={"USD": 1.02 * live["USD"]})
    supposed, answer = figures(model, provisional=live), ok(model.post("forecast", provisional=live))
    assert answer["as_of"] == before["as_of"]
    assert "provisional" in warnings(answer)
    assert answer["provisional"]["JPY"] == pytest.approx(np.log(live["JPY"] / frame["JPY"].iloc[-4]))
    assert ok(model.post("risk", weights=WEIGHTS, levels=[0.9, 0.99]))["risk"][0] == before["risk"][0]
    assert "provisional" not in ok(model.get("forecast"))
    ok(model.append(frame[-1:]))
    assert figures(model) == pytest.approx(supposed, rel=1e-12, abs=0)
    replayed = ok(model.post("forecast", {"as_of": answer["as_of"]}, provisional=live))
    assert replayed["covariance"] == answer["covariance"]


def test_a_history_that_is_rescaled_moves_the_last_price(model):
    live = {"USD": prices()["USD"].iloc[-1]}
    assert ok(model.post("forecast", provisional=live))["provisional"] == {"USD": 0.0}
    ok(model.append(prices() * [2, 1, 1], overwrite=True))
    answer = ok(model.post("forecast", provisional=live))
    assert answer["provisional"]["USD"] == pytest.approx(-np.log(2))
    assert "suspect-data" in warnings(answer)
    problem(model.post("risk", {"strict": True}, weights=WEIGHTS, provisional=live), 409, "unreliable", "USD")


def test_a_dataset_of_returns_takes_returns_under_a_spec_that_is_not_calibrated(service):
    model, row = Model(service, returns(), spec="dcc"), returns(599, 601)
    supposed = ok(model.post("risk", weights=WEIGHTS, provisional=row.iloc[0].to_dict(), given=GIVEN))
    ok(model.append(row))
    assert ok(model.post("risk", weights=WEIGHTS, given=GIVEN))["risk"] == supposed["risk"]


def test_the_client_gives_the_librarys_figures(service, fitted):
    fit = densecast.fit(densecast.read_table(prices()))
    asked = {"given": GIVEN, "provisional": prices(600, 601).iloc[0] * [1, np.nan, 1]}
    law, own = fit.forecast(**asked), fit.risk(positions=WEIGHTS, **asked)
    with Client(str(service.client.base_url)) as client:
        risk = client.risk(fitted.name, positions=WEIGHTS, levels=[0.99], **asked)
        assert risk.var_loss[0.99] == pytest.approx(own.var_loss[0])
        assert risk.given.probability == pytest.approx(law.given.probability)
        assert (list(risk.provisional), risk.calibrated, risk.record) == (["USD", "GBP"], True, None)
        assert risk.uncalibrated.var[0.99] == pytest.approx(law.uncalibrated.portfolio(own.weights).var(0.99))
        books = client.risks(fitted.name, {"a": own.weights, "known": {"USD": 2}}, **asked)
        assert (books["a"].var[0.99], books["known"].var[0.99]) == pytest.approx((own.var[0], 0.02))
        part = client.forecast(fitted.name, assets=["GBP", "USD"], **asked)
        assert part.volatility.tolist() == pytest.approx([law.volatility[2], 0.0])
        density = client.density(fitted.name, own.weights, probabilities=[0.01], **asked)
        assert density.quantiles[0.01] == pytest.approx(-own.var[0])
        asked |= {"assets": ["GBP"], "calibrate": True}
        drawn = client.scenarios(fitted.name, 5, **asked)
        assert drawn.calibrated
        assert drawn.returns.to_numpy() == pytest.approx(fit.scenarios(5, **asked)[:, 0])


def test_scenarios_come_as_arrow_and_npy(fitted):
    asked = {"count": 4, "horizon": 2, "assets": ASSETS[:0:-1], "weights": WEIGHTS, "given": GIVEN}
    document = ok(fitted.post("scenarios", **asked))
    draws = np.array(document.pop("scenarios"))
    npy, arrow, text = (
        fitted.client.post(f"{fitted.path}/scenarios", json=asked, headers={"Accept": accept})
        for accept in (NPY, ARROW, "text/csv")
    )
    assert (np.load(io.BytesIO(npy.content)) == draws).all()
    assert "given" in npy.headers["X-Warnings"]
    table = pa.ipc.open_stream(arrow.content).read_all()
    assert table.column_names == ["GBP", "JPY"]
    assert (table.to_pandas().to_numpy() == draws.reshape(8, 2)).all()
    assert orjson.loads(table.schema.metadata[b"densecast"]) == document
    problem(text, 406, "not-acceptable")


def test_refusals_name_their_cause(fitted):
    problem(fitted.post("risk", weights=WEIGHTS, given={"XXX": 0.0}), 422, "unknown-asset", "XXX")
    problem(fitted.post("risk", weights=WEIGHTS, given={}), 422, "invalid-request", "given")
    problem(fitted.post("forecast", provisional={"USD": -0.01}), 422, "non-positive-price", "USD")
    problem(fitted.post("forecast", provisional={"USD": 1e-320}), 422, "not-finite", "USD")
    problem(fitted.post("forecast", {"horizon": 2}, given=GIVEN), 422, "invalid-horizon", "provisional")
    problem(fitted.post("density", weights={"USD": 1}, given=GIVEN), 422, "invalid-given", "certain")
    problem(fitted.post("scenarios", count=1, assets=["XXX"]), 422, "unknown-asset", "XXX")
