"""What a model's page shows is what the API answers, for the inputs and the data of that moment."""

import re

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.dashboard.browser import percent
from tests.service.calls import ASSETS, Model, ok, prices, returns

WEIGHTS = {"USD": 0.9, "JPY": -0.3, "GBP": 0.4}


def show(tab, model, weights=WEIGHTS):
    page = tab.open(f"models/{model.name}")
    for asset, weight in weights.items():
        tab.weight(asset).fill(str(weight))
    return page


def risk(model, weights=WEIGHTS):
    return ok(model.post("risk", weights=weights, levels=[0.99]))


def var(model, weights=WEIGHTS):
    return risk(model, weights)["risk"][0]["var"]


def test_every_panel_shows_the_numbers_of_the_api(tab, model):
    show(tab, model)
    tab.wait_for_charts()
    answer = risk(model)
    [level] = answer["risk"]
    expect(tab.figure("volatility")).to_have_text(percent(answer["volatility"]))
    for index, asset in enumerate(ASSETS):
        cells = tab.card("Where the risk comes from").get_by_role("row", name=asset).get_by_role("cell")
        parts = [percent(level[f"{figure}_contributions"][index]) for figure in ("var", "es")]
        expect(cells).to_have_text([str(WEIGHTS[asset]).replace("-", "\N{MINUS SIGN}"), *parts])

    curve, tail = tab.plot("The density")
    density = ok(model.post("density", weights=WEIGHTS, points=[x / 100 for x in curve["x"]]))
    assert curve["y"] == pytest.approx(density["pdf"])
    assert density["cdf"][len(tail["x"]) - 1] == pytest.approx(0.01)
    marks = [mark["x0"] for mark in tab.plot("The density", "layout")["shapes"]]
    assert marks == pytest.approx([-100 * level["var"], -100 * level["es"]])

    assert tab.plot("heat map")[0]["z"] == ok(model.get("forecast"))["correlation"]

    history = ok(model.get("history", last=500))
    for asset, path in zip(ASSETS, tab.plot("Each asset's volatility"), strict=True):
        assert path["x"] == history["dates"]
        assert path["y"] == pytest.approx([100 * value for value in history["volatility"][asset]])

    pits = [row["portfolio"] for row in ok(model.post("pit", {"last": 250}, weights=WEIGHTS))["rows"]]
    assert tab.plot("The PIT of each row")[0]["y"] == pits
    assert tab.plot("Rows in each tenth")[0]["y"] == np.histogram(pits, 10, (0, 1))[0].tolist()
    breaches = answer["record"]["levels"][0]["breaches"]
    assert sum(pit < 0.01 for pit in pits) == breaches
    expect(tab.card("How the forecasts have fared")).to_contain_text(f"99% VaR {breaches} time")
    zone = answer["record"]["levels"][0]["zone"]
    expect(tab.card("How the forecasts have fared")).to_contain_text(f"Basel {zone}, in sample")


@pytest.mark.slow
def test_weights_are_used_as_typed_until_they_are_scaled(tab, model):
    page = show(tab, model, {"USD": 60, "JPY": "", "GBP": 20})
    expect(tab.figure("var")).to_have_text(percent(var(model, [60, 0, 20])))
    expect(tab.card("Your risk")).to_contain_text("Your weights add up to 80.")
    tab.press("Scale them")
    expect(tab.figure("var")).to_have_text(percent(var(model, [0.75, 0, 0.25])))

    page.get_by_text("Paste from a spreadsheet").click()
    page.get_by_label("Names and weights").fill("JPY\t40%\nGBP\t60%\n")
    tab.press("Use these")
    expect(tab.figure("var")).to_have_text(percent(var(model, [0, 0.4, 0.6])))


def test_returns_in_percent_are_not_scaled_again(tab, service):
    model = Model(service, 100 * returns(), {"kind": "returns", "unit": "percent"})
    show(tab, model).get_by_label("Portfolio value").fill("1000000")
    loss = ok(model.post("risk", weights=WEIGHTS, levels=[0.99], value=1e6))["risk"][0]["var_loss"]
    assert loss == pytest.approx(var(model) * 10_000, rel=0.02)
    expect(tab.figure("var")).to_have_text([percent(var(model) / 100), f"{loss:,.0f}"])


@pytest.mark.slow
def test_returns_of_no_stated_unit_get_no_percent_sign_and_no_money(tab, service):
    model = Model(service, 100 * returns(), {"kind": "returns"})
    page = show(tab, model)
    expect(tab.figure("var")).to_have_text(f"{var(model):#.3g}")
    expect(page.get_by_label("Portfolio value")).to_be_disabled()


def test_the_page_follows_an_appended_row_and_a_corrected_one(tab, service):
    model = Model(service)
    show(tab, model)
    seen = []
    for row in (None, prices(600, 601) * 1.02, prices(600, 601) * 0.95):
        if row is not None:
            ok(model.append(row, overwrite=True))
            tab.come_back()
        seen.append(percent(var(model)))
        expect(tab.figure("var")).to_have_text(seen[-1])
        expect(tab.card("Your risk")).to_contain_text(f"after {risk(model)['as_of']}")
    assert len(set(seen)) == 3


@pytest.mark.slow
def test_warnings_suspect_prices_and_old_data_stand_by_the_figures(tab, service):
    frame = prices(0, 200)
    frame.iloc[100:, 0] /= 10
    model = Model(service, frame)
    found = ok(model.get())["warnings"]
    messages = [each["message"] for each in found if each["severity"] == "warning"]
    [remark] = [each["message"] for each in found if each["code"] == "rows-down-weighted"]
    assert messages
    page = tab.open()
    entry = tab.card("Models").get_by_role("listitem").filter(has_text=model.name)
    for words in [f"Data up to {frame.index[-1]} (", "years ago", *messages]:
        expect(entry).to_contain_text(words)
    entry.get_by_role("link").click()
    tab.wait_for_charts()
    for words in ["Not for today", "Check for a split", *messages]:
        expect(page.get_by_text(words).first).to_be_visible()
    expect(page.get_by_text(remark)).to_be_hidden()
    page.get_by_text(re.compile("remarks? on the model")).click()
    expect(page.get_by_text(remark)).to_be_visible()


@pytest.mark.slow
def test_a_model_of_many_assets_draws_on_request_and_can_be_backtested(tab, service):
    random = np.random.default_rng(1)
    values = 0.01 * (random.standard_normal((520, 201)) + random.standard_normal((520, 1)))
    frame = pd.DataFrame(values).add_prefix("stock ")
    model = Model(service, frame, {"kind": "returns", "unit": "decimal"}, spec="ccc")
    page = tab.open(f"models/{model.name}")
    tab.press("Clear")
    page.get_by_label("Find an asset").fill("k 200")
    page.keyboard.press("Enter")
    page.keyboard.type("1")
    expect(tab.figure("var")).to_have_text(percent(var(model, {"stock 200": 1})))
    tab.press("Show the heat map")
    expect(page.get_by_role("img", name="heat map").locator("image")).to_be_attached()

    # The usual rival takes at most 200 assets.
    page.get_by_label("Rows in each fit").fill("490")
    with page.expect_response("**/v1/backtests") as started:
        tab.press("Start a backtest")
    assert started.value.status == 202
    service.client.delete(f"/v1/backtests/{started.value.json()['id']}")


def test_a_ragged_model_folds_its_many_warnings(tab, service):
    values = 0.01 * np.random.default_rng(2).standard_normal((300, 12))
    values[:-20, 4:] = np.nan
    model = Model(service, pd.DataFrame(values).add_prefix("s"), {"kind": "returns", "unit": "decimal"})
    page = tab.open(f"models/{model.name}")
    expect(page.get_by_text("factor, chosen by auto")).to_be_visible()
    expect(tab.figure("var").first).to_be_visible()
    young = [each["message"] for each in ok(model.get())["warnings"] if each["code"] == "young-asset"]
    expect(page.get_by_text(young[0])).to_be_visible()
    expect(page.get_by_text(young[-1])).to_be_hidden()
    page.get_by_text("7 more warnings of this kind").click()
    expect(page.get_by_text(young[-1])).to_be_visible()
