"""A model's record against what `/risk` answered at the time, and evaluations of a caller's figures."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

from densecast_service.client import Client
from tests.service.calls import (
    Model,
    backtest,
    csv,
    finished,
    holding_dataset,
    ok,
    paused,
    prices,
    problem,
    returns,
    sql,
)

WEIGHTS = {"USD": 0.5, "JPY": -0.2, "GBP": 0.7}


class Desk:
    """Asks for its risk before it sends each row, and keeps the answers."""

    def __init__(self, model, weights=WEIGHTS):
        self.model, self.weights, self.served = model, weights, {}

    def note(self, row):
        self.served[prices(row, row + 1).index[0]] = ok(self.model.post("risk", weights=self.weights))

    def send(self, row, frame=None, **params):
        self.note(row)
        return ok(self.model.append(prices(row, row + 1) if frame is None else frame, **params))

    def check(self):
        record = ok(self.model.post("record", weights=self.weights))
        found = [(row["date"], row["fit"], row["as_of"]) for row in record["rows"]]
        assert found == [(date, risk["fit"], risk["as_of"]) for date, risk in self.served.items()]
        for row, risk in zip(record["rows"], self.served.values(), strict=True):
            assert_allclose(
                [row["var"], row["es"]], [[at[k] for at in risk["risk"]] for k in ("var", "es")], 1e-12
            )
        return record


def replace_table(model, frame):
    ok(model.client.put(model.dataset, content=csv(frame)))
    finished(model.service, ok(model.get())["job"]["id"])


@pytest.mark.parametrize(
    "spec", ["default", *(pytest.param(spec, marks=pytest.mark.slow) for spec in ("factor", "snp-dcc"))]
)
def test_the_record_is_what_was_served_through_refits_corrections_and_a_new_table(service, spec):
    desk = Desk(model := Model(service, prices(0, 300), spec=spec))
    problem(model.post("record", weights=WEIGHTS), 422, "no-rows", "run a backtest")
    desk.send(300)
    desk.send(301, prices(301, 302) * [1.05, 1, 1])
    desk.send(302)
    ok(model.append(prices(301, 302), overwrite=True))
    desk.send(303)
    ok(model.refit(), 201)
    desk.send(304, prices(304, 305) * [1, 1.02, 1])
    desk.send(305, prices(303, 306), overwrite=True)
    desk.send(306, prices(306, 307) * [1, 1, 0.97])
    desk.note(307)
    replace_table(model, prices(5, 308))
    desk.send(308)
    record = desk.check()
    assert len({row["fit"] for row in record["rows"]}) == 5
    assert_allclose([row["return"] for row in record["rows"]], returns(299, 309) @ list(WEIGHTS.values()))
    for row in record["rows"]:
        then = {"fit": row["fit"], "as_of": row["as_of"]}
        law = ok(model.post("density", then, weights=WEIGHTS, points=[row["return"]]))
        assert row["pit"] == pytest.approx(law["cdf"][0], rel=1e-12)
    some = ok(
        model.post("record", weights=WEIGHTS, start=record["rows"][5]["date"], end=record["rows"][7]["date"])
    )
    assert some["rows"] == record["rows"][5:8]
    sql(
        service,
        "UPDATE fits SET first_revision = NULL FROM models m WHERE m.id = model_id AND m.name = %s",
        model.name,
    )
    assert desk.check() == record


def test_a_fit_that_lands_late_did_not_serve_the_rows_that_it_caught_up_with(service):
    desk = Desk(model := Model(service, prices(0, 300), spec="ccc"))

    def land_after(queue, write):
        """The fit has read its rows, and the write is ahead of it in the wait for the dataset."""
        with ThreadPoolExecutor() as pool:
            with paused(service.children("densecast worker")[0]), contextlib.ExitStack() as stack:
                queue()
                wait_for_waiters = stack.enter_context(holding_dataset(model))
                written = pool.submit(write)
                wait_for_waiters(1)
                held = stack.pop_all()
            with held:
                wait_for_waiters(2)
            written.result()
        assert finished(service, ok(model.get())["job"]["id"])["status"] == "succeeded"

    land_after(lambda: model.refit(None), lambda: desk.send(300))
    desk.send(301, prices(301, 302) * 1.01)
    land_after(lambda: model.refit(None), lambda: desk.send(302, prices(301, 303), overwrite=True))
    desk.send(303)
    desk.note(304)
    # No fit forecasts row 305: the old one takes no rows of a new table.
    land_after(
        lambda: model.client.put(model.dataset, content=csv(prices(0, 305))),
        lambda: model.append(prices(305, 306)),
    )
    desk.send(306)
    assert [row["fit"] for row in desk.check()["rows"]] == [1, 2, 2, 5, 5, 6]


def test_withdrawn_rows_late_values_and_new_assets(service):
    desk = Desk(model := Model(service, prices(0, 300), spec="factor"))
    desk.send(300)
    false = prices(303, 304)
    ok(model.append(false))
    ok(
        model.client.delete(
            f"{model.dataset}/observations", params=dict.fromkeys(["start", "end"], false.index[0])
        )
    )
    desk.send(301, prices(301, 302, ["USD", "GBP"]))
    assert "a holding has no return" in desk.check()["notes"][0]
    ok(model.append(prices(301, 302, ["JPY"])))
    desk.send(302, prices(302, 303, ["USD", "JPY", "GBP", "CHF"]), new_assets=True)
    desk.send(303, prices(303, 304, ["USD", "JPY", "GBP", "CHF"]))
    record = desk.check()
    assert record["notes"] == []
    assert_allclose([row["return"] for row in record["rows"]], returns(299, 304) @ list(WEIGHTS.values()))
    of_new = ok(model.post("record", weights={"CHF": 1}))
    assert (len(of_new["rows"]), "lacked 'CHF'" in of_new["notes"][0]) == (1, True)


def test_a_record_and_an_evaluation_have_a_backtests_statistics(service):
    model = Model(service, prices(0, 301))
    ok(model.append(prices(301, 420)))
    dates = list(prices().index[[0, 350, 360]])
    held = {"dates": dates, "assets": ["USD", "GBP"], "values": [[1, 0], [0, 0], [0.5, -2]]}
    done = ok(backtest(service, model.name, portfolios={"held": held}, levels=[0.9]), 201)
    [expected] = done["summary"]["specs"][0]["portfolios"]
    [at] = expected["levels"]
    record = ok(model.post("record", weights=held, levels=[0.9]))
    for own, theirs in ((record["levels"][0], at), (record["pit"], expected["pit"])):
        for key in ("statistic", "p_value"):
            assert_allclose(*([test[key] for test in each["tests"]] for each in (own, theirs)), rtol=1e-9)

    series = f"/v1/backtests/{done['id']}/series"
    rows = ok(service.client.get(series))["rows"]
    figures = {name: [row[name][0] for row in rows] for name in ("var", "es")}
    figures |= {"pnl": [row["return"] for row in rows], "dates": [row["date"] for row in rows], "level": 0.9}
    table = service.client.get(series, params={"format": "csv"}).content
    with Client(service.url) as client:
        frame = client.backtest_series(done["id"])
        by_client = client.evaluate(frame["return"], frame["var_0.9"], level=0.9, es=frame["es_0.9"]).document
        assert client.evaluate(frame, level=0.9).tests == by_client["tests"]
    assert ok(service.client.post("/v1/evaluations", json=figures)) == by_client
    for answer in (by_client, ok(service.client.post("/v1/evaluations?level=0.9", content=table))):
        assert answer["tests"][:-1] == at["tests"][:-1]
        assert answer["tests"][-1]["statistic"] == at["tests"][-1]["statistic"]
        assert (answer["rows"], answer["breaches"], answer["zone"]) == (109, at["breaches"], at["zone"])

    problem(model.post("record", weights={"XAU": 1}), 422, "unknown-asset", "'XAU'")
    problem(
        model.post("record", weights=WEIGHTS, start="2099-01-01"), 422, "no-rows", "between start and end"
    )
    problem(
        model.post("record", weights=held | {"dates": [*dates[1:], "2030-01-01"]}),
        422,
        "invalid-weights",
        "set start",
    )


@pytest.mark.parametrize(
    ("content", "code", "words"),
    [
        ('{"pnl": [1, 2], "var": [-2, -2], "level": 0.99}', "invalid-var", "change its sign"),
        ('{"pnl": [1, 2], "var": [2], "level": 0.99}', "unequal-lengths", "var has 1"),
        ('{"pnl": [1, null], "var": [2, 2], "level": 0.99}', "invalid-request", "pnl.1"),
        ('{"pnl": [1], "VaR": [2], "level": 0.99}', "invalid-request", "VaR: There is no such field"),
        ("pnl,var\n1,2\n-1,2\n", "invalid-levels", "level=0.99"),
    ],
)
def test_bad_figures_are_refused(service, content, code, words):
    problem(service.client.post("/v1/evaluations", content=content), 422, code, words)


def test_a_backtest_at_a_horizon_has_the_var_that_risk_serves(service):
    model, terms = Model(service, prices(0, 301)), {"horizon": 4, "paths": 1000, "seed": 5}
    ok(model.append(prices(301, 309)))
    with Client(service.url) as client:
        books = {"desk": WEIGHTS, "calm": "min_variance"}
        done = client.run_backtest(model.name, window=300, portfolios=books, **terms)
        series = client.backtest_series(done.id, portfolio="desk")
    risk = ok(model.post("risk", {"as_of": prices(304, 305).index[0]}, weights=WEIGHTS, **terms))
    assert series["var_0.99"].iloc[1] == pytest.approx(risk["risk"][2]["var"], rel=1e-12)
    assert np.isfinite(series.to_numpy()).all()
    assert (done.summary["dataset"], done.summary["holdings"][0]["weights"]) == (model.name, WEIGHTS)
