"""Each failure is put in words, with the way on."""

import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.access.callers import new_key
from tests.running import wait_for
from tests.service.calls import Model, csv, holding_dataset, new_name, ok, prices, returns

pytestmark = pytest.mark.slow


@pytest.fixture
def tab(tab):
    tab.expects_refusals = True
    return tab


def test_a_file_that_is_no_table_and_a_model_that_is_not_there(tab):
    tab.open()
    tab.drop("statement.pdf", b"%PDF-1.4\n\x00\x01")
    tab.alert("This is a PDF document")
    tab.open("models/absent")
    tab.alert("There is no model absent.")


def test_an_ambiguous_date_is_settled_by_the_option_that_the_error_names(tab):
    frame = prices().set_axis(pd.to_datetime(prices().index))
    frame = frame[frame.index.day <= 12].sample(frac=1, random_state=1)
    page = tab.open()
    tab.drop(f"{new_name()}.csv", frame.to_csv(date_format="%d/%m/%Y").encode())
    tab.alert("date_order=dmy")
    expect(page.get_by_label("Order of a date")).to_be_focused()
    page.get_by_label("Order of a date").select_option("Day, month, year")
    tab.press("Read it again")
    expect(tab.card("How it was read")).to_contain_text(f"{frame.index.min():%F} to {frame.index.max():%F}")


def test_a_negative_price_goes_through_once_it_has_its_own_kind(tab):
    page = tab.open()
    tab.drop(f"{new_name()}.csv", csv(prices().assign(JPY=prices().JPY - 140)))
    tab.alert("returns=log,JPY:difference")
    page.get_by_label("Assets with their own kind").fill("JPY:difference")
    tab.press("Read it again")
    expect(tab.card("How it was read")).to_contain_text("Used as differences")
    expect(page.get_by_label("Assets with their own kind")).to_have_value("JPY:difference")


def test_a_file_of_a_taken_name_replaces_nothing_unasked(tab, model):
    page = tab.open()
    tab.drop(f"{model.name}.csv", csv(prices(0, 200)))
    tab.alert("There is already a dataset")
    tab.press("Keep both")
    expect(page.get_by_role("heading", level=1)).to_have_text(f"{model.name}-2")
    assert ok(model.client.get(model.dataset))["rows"] == 600


def test_a_refused_fit_goes_through_once_the_named_asset_is_left_out(tab):
    page = tab.open()
    tab.drop(f"{new_name()}.csv", csv(prices().assign(JPY=prices()["USD"] * 2)))
    tab.press("Fit the model")
    tab.alert("an exact combination of the others")
    page.get_by_role("checkbox", name="JPY").uncheck()
    tab.press("Fit the model")
    expect(page.locator(".weights label")).to_have_text(["USD", "GBP"])


def test_a_refit_is_watched_and_can_be_cancelled(tab, service):
    model = Model(service)
    with holding_dataset(model) as wait_for_waiters:
        ok(model.refit(headers=None), 202)
        wait_for_waiters(1)
        tab.open(f"models/{model.name}")
        expect(tab.card("Fitting the model")).to_contain_text("Running")
        tab.press("Cancel")
        expect(tab.card("Fitting the model")).to_be_hidden()
    assert ok(model.get())["job"]["status"] == "cancelled"


def test_a_backtest_that_fails_says_why(tab, service):
    wild = returns()
    wild.iloc[450, 0] = 1e9  # before the model's window
    model = Model(service, wild, {"kind": "returns"}, window=100, spec="dcc")
    page = tab.open(f"models/{model.name}")
    page.get_by_label("Rows in each fit").fill("300")
    page.get_by_label("Rows between refits").fill("100")
    tab.press("Start a backtest")
    expect(page.get_by_role("button", name="Delete this backtest")).to_be_visible()
    tab.alert(ok(service.client.get(f"/v1/backtests/{page.url.rsplit('/')[-1]}"))["error"]["detail"])


def test_a_number_that_could_mean_two_things_gives_no_figure(tab, model):
    page = tab.open(f"models/{model.name}")
    for box, typed in [(tab.weight("USD"), "0,5"), (page.get_by_label("Portfolio value"), "250.000")]:
        expect(tab.figure("var").first).to_be_visible()
        box.fill(typed)
        tab.alert(typed)
        expect(box).to_have_attribute("aria-invalid", "true")
        expect(page.locator(".figures, .chart")).to_have_count(0)
        box.fill("1")


def test_a_service_that_is_empty_then_needs_a_key_and_then_stops(open_tab, start_service):
    service = start_service()
    tab = open_tab(service)
    page = tab.open()
    expect(tab.card("Models")).to_contain_text("No models yet")

    model, read, write = Model(service), new_key(service, "read"), new_key(service, "write")
    wait_for(lambda: model.get().status_code == 401)
    tab.expects_refusals = True

    def enter(key):
        expect(page.get_by_label("Key", exact=True)).to_be_focused()
        page.keyboard.insert_text(key)
        page.keyboard.press("Enter")

    tab.open(f"models/{model.name}")
    enter("mistyped")
    tab.alert("That key was not accepted")
    enter(read)
    tab.press("Start a backtest")
    tab.alert("Your key can only read")
    tab.press("Use another key")
    enter(write)
    tab.report()
    assert write not in page.url + page.content() + page.evaluate(
        "JSON.stringify(localStorage) + document.cookie"
    )

    tab.open(f"models/{model.name}")
    tab.press("Forget key")
    tab.press("Cancel")
    tab.alert("This needs a key")
    tab.press("Enter a key")
    enter(read)
    tab.wait_for_charts()

    service.stop()
    tab.come_back()
    expect(page.get_by_text("There may be newer figures than these")).to_be_visible()
    tab.weight("USD").fill("2")
    tab.alert("The service did not answer")
    expect(page.locator(".figures, .chart")).to_have_count(0)
