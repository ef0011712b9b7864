"""Trouble in the data reaches every reader, and `strict` refuses a number that may be wrong."""

import numpy as np
import pytest

from tests.service.calls import WAIT, Model, backtest, csv, new_name, ok, prices, problem, sql

WEIGHTS = {"weights": [1, 1, 1]}
READS = {
    "": None,
    "forecast": None,
    "pit": None,
    "history": None,
    "diagnostics": None,
    "news-impact": None,
    "risk": WEIGHTS,
    "density": WEIGHTS,
    "joint": {"points": [[0, 0, 0]]},
    "scenarios": {"count": 1},
}


def day(row):
    return prices(row, row + 1).index[0]


def alarms(answer, severity="warning"):
    found = ok(answer)["warnings"] if hasattr(answer, "status_code") else answer["warnings"]
    watched = ("suspect-data", "stale", "history-cut")
    return [
        (w["code"], w["asset"], w["date"])
        for w in found
        if w["severity"] == severity and w["code"] in watched
    ]


def read(model, route, **params):
    return model.get(route, **params) if READS[route] is None else model.post(route, params, **READS[route])


def confirm(model, asset, date):
    return model.client.post(f"{model.dataset}/confirmations", json={"asset": asset, "date": date})


@pytest.fixture
def ticked(model):
    """The yen's price in row 601 is 100 times too large."""
    ok(model.append(prices(600, 601)))
    ok(model.append(prices(601, 602) * [1, 100, 1]))
    ok(model.append(prices(602, 605)))
    return model


TICK = [("suspect-data", "JPY", day(601))]


def test_a_wrong_tick_warns_on_every_route_and_outlasts_a_refit(ticked):
    for route in READS:
        assert alarms(read(ticked, route)) == TICK, route
    for route in filter(None, READS):
        problem(read(ticked, route, strict=True), 409, "unreliable", "JPY")
    assert "suspect-data" in ticked.get("forecast", {"Accept": "application/x-npy"}).headers["X-Warnings"]
    ok(ticked.refit(), 201)
    assert alarms(read(ticked, "risk")) == TICK
    notes = ok(backtest(ticked.service, ticked.name, specs=["riskmetrics"]), 201)["summary"]["notes"]
    assert [note for note in notes if "'JPY'" in note and day(601) in note]


def test_a_suspect_asset_that_is_not_held_is_only_info(ticked):
    for route in ("risk", "density", "pit"):
        for weights in ({"USD": 1}, [1, 0, -1]):
            answer = ticked.post(route, {"strict": True}, weights=weights)
            assert (alarms(answer), alarms(answer, "info")) == ([], TICK)
    assert alarms(ticked.post("risk", portfolios={"a": {"USD": 1}, "b": {"JPY": 1}})) == TICK


def test_a_correction_ends_the_warning_and_a_replay_keeps_it(ticked):
    served = ticked.get("forecast")
    ok(ticked.append(prices(601, 602), overwrite=True))
    assert alarms(ticked.get("forecast", strict=True)) == []
    assert ticked.get("forecast", fit=1, as_of=day(604)).content == served.content
    assert alarms(ticked.get("forecast", fit=1, as_of=day(600))) == []


def test_a_confirmation_holds_until_its_move_changes(ticked):
    problem(confirm(ticked, "CHF", day(601)), 422, "unknown-asset", "CHF")
    problem(confirm(ticked, "JPY", "2001-01-02"), 422, "bad-date", "2001-01-02")
    assert alarms(ok(confirm(ticked, "USD", day(601)))["models"][0]) == TICK
    before = ticked.numbers()
    assert alarms(ok(confirm(ticked, "JPY", day(601)))["models"][0]) == []
    assert (alarms(ticked.get("forecast", strict=True)), ticked.numbers()) == ([], before)
    assert alarms(ticked.get("forecast", as_of=day(602))) == TICK

    stored = ticked.client.get(f"{ticked.dataset}/observations").content
    ok(ticked.client.put(ticked.dataset, content=stored, headers=WAIT))
    assert alarms(ticked.get("forecast")) == []
    ok(ticked.append(prices(601, 602) * [1, 10, 1], overwrite=True))
    assert alarms(ticked.get("forecast")) == TICK


def test_a_halted_asset_makes_every_answer_stale_until_its_prices_come(service, model):
    cached = model.get("forecast")
    for row in (600, 601):
        appended = ok(model.append(prices(row, row + 1, ["USD", "GBP"])))
    assert alarms(appended["models"][0]) == [("stale", "JPY", day(601))]
    assert model.get("forecast", {"If-None-Match": cached.headers["ETag"]}).status_code == 200
    assert alarms(model.post("risk", weights={"USD": 1})) == [("stale", "JPY", day(601))]
    problem(model.post("risk", {"strict": True}, weights={"USD": 1}), 409, "unreliable", "JPY", day(601))
    ok(model.append(prices(600, 602, ["JPY"])))
    whole = Model(service)
    ok(whole.append(prices(600, 602)))
    assert (alarms(model.get("forecast")), model.numbers()) == ([], whole.numbers())


def test_a_feed_that_repeats_one_price_is_caught_against_the_history(model):
    stuck = prices(600, 610).assign(GBP=prices().GBP.iloc[-1])
    notes = [ok(model.append(stuck[row : row + 1]))["notes"] for row in range(10)]
    assert "'GBP' does not move for 10 rows" in notes[-1][0]
    assert alarms(model.get("forecast")) == [("suspect-data", "GBP", day(600))]


def test_on_suspect_reject_stores_nothing(model):
    problem(model.append(prices(600, 601) * [1, 1, 0.5], on_suspect="reject"), 422, "suspect-data", "GBP")
    assert ok(model.client.get(model.dataset))["rows"] == 600
    assert ok(model.append(prices(600, 601), on_suspect="reject"))["added"] == 1
    wrong = prices(300, 301) * [10, 1, 1]
    problem(model.append(wrong, on_suspect="reject", overwrite=True), 422, "suspect-data", "USD")


def test_one_call_warns_and_is_strict(service):
    split = prices()
    split.iloc[500:, 0] /= 2

    def call(**params):
        return service.client.post("/v1/forecasts", content=csv(split), params={"spec": "ccc", **params})

    answer = ok(call())
    assert alarms(answer["risk"]) == alarms(answer["forecast"]) == [("suspect-data", "USD", day(500))]
    problem(call(strict=True), 409, "unreliable", "USD")
    ok(call(strict=True, weights="JPY=1"))


def test_a_cached_replay_does_not_lend_its_warnings_to_the_present(service, model):
    sql(
        service,
        "UPDATE models SET failure = 'It failed.', stamp = %s WHERE name = %s",
        new_name(),
        model.name,
    )

    def codes(answer):
        return [warning["code"] for warning in ok(answer)["warnings"]]

    assert "refit-failed" not in codes(model.get("history", as_of=day(599)))
    assert "refit-failed" in codes(model.get("history"))


def test_a_model_with_no_stored_review_gets_its_warnings_from_its_rows(service, ticked):
    served = ticked.get("forecast").content
    forget = "UPDATE models SET review = NULL, row_warnings = NULL, stamp = %s WHERE name = %s"
    sql(service, forget, new_name(), ticked.name)
    assert ticked.get("forecast").content == served
    assert alarms(ok(ticked.append(prices(605, 606)))["models"][0]) == TICK


def test_rows_with_no_dates_are_named_by_number(service):
    returns = np.log(prices(0, 611)).diff().iloc[1:].reset_index(drop=True)
    returns.iloc[605, 2] = -0.7
    model = Model(service, returns[:600], spec="ccc")
    ok(model.append(returns[600:603]))
    assert alarms(ok(model.append(returns[603:604].drop(columns="USD")))["models"][0]) == [
        ("stale", "USD", 604)
    ]
    assert ("suspect-data", "GBP", 606) in alarms(ok(model.append(returns[604:]))["models"][0])
    assert "suspect-data" not in str(ok(confirm(model, "GBP", 606)))
