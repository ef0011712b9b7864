"""A feed can read its rows back, try a change first, and withdraw what was wrong."""

import io

import numpy as np
import pandas as pd
import pytest

from tests.service.calls import ASSETS, Model, backtest, csv, new_name, ok, prices, problem, sql
from tests.service.test_warnings import day


def withdraw(model, start, end=None, **params):
    span = {"start": day(start), "end": day(start if end is None else end)}
    return model.client.delete(f"{model.dataset}/observations", params=span | params)


def state(model):
    paths = (model.dataset, f"{model.dataset}/observations", f"{model.dataset}/corrections", model.path)
    jobs = sql(model.service, "SELECT count(*) FROM jobs WHERE arguments->>'model' = %s", model.name)
    return [model.client.get(path).content for path in paths], model.get("forecast").content, jobs


@pytest.mark.parametrize("accept", ["application/json", "text/csv", "application/vnd.apache.parquet"])
@pytest.mark.parametrize("dated", [True, False])
def test_rows_come_back_in_a_form_that_stores_the_same_table(service, accept, dated):
    frame, path, again = prices(0, 300), f"/v1/datasets/{new_name()}", f"/v1/datasets/{new_name()}"
    frame.iloc[5, 1] = np.nan
    ok(service.client.put(path, content=csv(frame if dated else frame.reset_index(drop=True))), 201)
    answer = service.client.get(f"{path}/observations", headers={"Accept": accept})
    assert answer.headers["content-type"].startswith(accept)
    ok(service.client.put(again, content=answer.content), 201)
    rows = ok(service.client.get(f"{again}/observations"))
    assert (rows.get("dates"), rows["assets"]) == (list(frame.index) if dated else None, ASSETS)
    np.testing.assert_array_equal(np.array(rows["values"], dtype=float), frame)


def test_rows_are_chosen_by_date_and_asset(fitted):
    def read(**params):
        return fitted.client.get(f"{fitted.dataset}/observations", params=params)

    rows = ok(read(start=day(254), end=day(257), assets="GBP,USD"))
    assert rows["values"] == prices(254, 258, ["GBP", "USD"]).to_numpy().tolist()
    assert ok(read(start="2050-01-01"))["values"] == []
    problem(read(assets="CHF"), 422, "unknown-asset", "CHF")
    problem(read(start=day(9), end=day(1)), 422, "bad-date")


def test_a_name_in_a_csv_is_no_formula(service):
    path = f"/v1/datasets/{new_name()}"
    ok(service.client.put(path, content=csv(prices(0, 30).rename(columns={"USD": "=1+1"}))), 201)
    text = service.client.get(f"{path}/observations", headers={"Accept": "text/csv"}).text
    assert list(pd.read_csv(io.StringIO(text))) == ["date", "'=1+1", "JPY", "GBP"]


def test_a_date_far_in_the_future_is_refused(service, model):
    far = prices(600, 601).set_axis(pd.Index(["2062-01-03"], name="date"))
    problem(model.append(far), 422, "future-date", "2062-01-03")
    problem(model.append(far, overwrite=True), 422, "future-date")
    problem(service.client.put(model.dataset, content=csv(pd.concat([prices(), far]))), 422, "future-date")
    assert ok(model.append(prices(600, 601)))["added"] == 1


def test_a_withdrawn_last_row_lets_the_feed_go_on_and_is_still_replayed(service, model):
    before = model.numbers()
    ok(model.append(prices(600, 601).set_axis(pd.Index([day(900)], name="date"))))
    served = model.get("forecast").content
    tested = ok(backtest(service, model.name, specs=["riskmetrics"]), 201)
    answer = ok(withdraw(model, 900))
    assert (answer["withdrawn"], answer["rows"], answer["last_date"]) == (1, 600, day(599))
    assert model.numbers() == before
    assert model.get("forecast", fit=1, as_of=day(900)).content == served
    assert ok(service.client.get(f"/v1/backtests/{tested['id']}")) == tested
    assert ok(model.append(prices(600, 601)))["models"][0]["as_of"] == day(600)
    assert ok(withdraw(model, 900))["withdrawn"] == 0


def test_rows_of_the_window_can_be_withdrawn_but_not_too_many(model):
    before = state(model)
    problem(withdraw(model, 50, 599), 422, "too-few-rows", model.name)
    problem(withdraw(model, 0, 599), 422, "too-few-rows")
    problem(model.client.delete(f"{model.dataset}/observations"), 422, "invalid-request", "start and end")
    assert state(model) == before
    [advanced] = ok(withdraw(model, 598, 599))["models"]
    assert (advanced["as_of"], advanced["warnings"][-1]["code"]) == (day(597), "window-corrected")
    assert ok(model.post("risk", weights=[1, 1, 1]))["as_of"] == day(597)


def test_the_corrections_say_what_changed(model):
    ok(model.append(prices(600, 602, ["USD", "GBP"])))
    assert ok(model.client.get(f"{model.dataset}/corrections"))["items"] == []
    ok(model.append(prices(601, 603)))
    ok(model.append(prices(601, 602, ["USD"]) * 2, overwrite=True))
    ok(withdraw(model, 601, assets="USD"))
    ok(withdraw(model, 10))
    usd, jpy, _ = prices(601, 602).iloc[0]
    removal, emptied, doubled, late = ok(model.client.get(f"{model.dataset}/corrections"))["items"]
    assert (removal["removed"], removal["changed"], len(removal["cells"])) == (1, 0, 3)
    assert emptied["cells"] == [{"date": day(601), "asset": "USD", "before": 2 * usd, "after": None}]
    assert doubled["cells"] == [{"date": day(601), "asset": "USD", "before": usd, "after": 2 * usd}]
    assert late["cells"] == [{"date": day(601), "asset": "JPY", "before": None, "after": jpy}]
    assert removal["corrected_at"] > late["corrected_at"]


def test_a_dry_run_says_what_would_change_and_changes_nothing(service):
    model = Model(service, refit_every=1)
    before = state(model)
    tried = ok(model.append(prices(599, 602) * [1, 1, 1], {"Idempotency-Key": model.name}, dry_run=True))
    assert (tried["added"], tried["unchanged"], tried["dry_run"]) == (2, 1, True)
    assert (tried["models"][0]["as_of"], tried["models"][0]["refit"]) == (day(601), None)
    assert ok(withdraw(model, 590, 599, dry_run=True))["rows"] == 590
    newer = prices(10, 605, ["USD", "JPY", "CHF"])
    newer.iloc[0, 0] = 1.5
    changes = ok(service.client.put(model.dataset, content=csv(newer), params={"dry_run": True}))["changes"]
    assert [changes[key] for key in ("added", "removed", "changed")] == [5, 10, 1]
    assert [changes[key] for key in ("added_assets", "removed_assets", "models")] == [
        ["CHF"],
        ["GBP"],
        [model.name],
    ]
    assert state(model) == before
    absent = f"/v1/datasets/{new_name()}"
    assert (
        ok(service.client.put(absent, content=csv(newer), params={"dry_run": True}))["changes"]["added"]
        == 595
    )
    problem(service.client.get(absent), 404, "dataset-not-found")


def test_a_dataset_that_drops_weekends_drops_those_of_its_feed(service):
    model = Model(service, params={"weekends": "drop"}, spec="ccc")
    saturday = prices(600, 601).set_axis(pd.Index(["2019-01-05"], name="date"))
    answer = ok(model.append(saturday))
    assert (answer["added"], answer["rows"], "weekend" in answer["notes"][0]) == (0, 600, True)
