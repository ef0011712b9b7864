"""From a file to a VaR and a backtest's report."""

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from densecast import read_table
from tests.dashboard.browser import percent
from tests.service.calls import csv, new_name, ok, prices
from tests.shared import shared_file


def real_export():
    return shared_file("data/exports/yfinance_multiticker.csv").read_bytes(), ["BND", "SPY", "TSLA"], 697


def german_export():
    """A title, semicolons, decimal commas, days first, the newest row on top, and a footer."""
    frame = prices().iloc[::-1]
    frame.index = pd.to_datetime(frame.index).strftime("%d.%m.%Y").rename("Datum")
    text = f"Wechselkurse für den Euro\n\n{frame.to_csv(sep=';', decimal=',')}\nQuelle: EZB\n"
    return text.encode("cp1252"), list(frame), len(frame)


@pytest.mark.parametrize("export", [real_export, german_export])
def test_a_dropped_export_reaches_a_var_and_a_report(tab, service, export):
    content, assets, rows = export()
    name, page, client = new_name(), tab.open(), service.client
    tab.drop(f"{name}.csv", content)
    reading = tab.card("How it was read")
    expect(reading.locator(".chips li")).to_have_text(assets)
    dataset = ok(client.get(f"/v1/datasets/{name}"))
    for words in [str(rows), f"{dataset['first_date']} to {dataset['last_date']}", *dataset["notes"]]:
        expect(reading).to_contain_text(words)

    tab.press("Fit the model")
    for asset, typed in zip(assets, ["0.5", "70%", "-0.2"], strict=True):
        tab.weight(asset).fill(typed)
    page.get_by_label("Portfolio value").fill("1,000,000")
    asked = {"weights": [0.5, 0.7, -0.2], "levels": [0.99], "value": 1e6}
    [level] = ok(client.post(f"/v1/models/{name}/risk", json=asked))["risk"]
    for figure in ("var", "es"):
        expect(tab.figure(figure)).to_have_text([percent(level[figure]), f"{level[f'{figure}_loss']:,.0f}"])
    expect(tab.card("Your risk")).to_contain_text(
        f"1 in 100 chance of losing more than {percent(level['var'])}"
    )
    tab.wait_for_charts()
    expect(page.locator(".chart")).to_have_count(5)

    tab.press("Start a backtest")
    report = tab.report()
    path = f"/v1/backtests/{page.url.rsplit('/')[-1]}"
    expect(report.locator(".verdict")).to_have_text(ok(client.get(path))["verdict"])
    last = ok(client.get(f"{path}/series", params={"spec": "default"}))["rows"][-1]
    assert last["return"] == pytest.approx(
        np.log(read_table(content).to_frame()).diff().iloc[-1] @ asked["weights"]
    )
    with page.expect_download() as download:
        page.get_by_role("link", name="Download the report").click()
    assert download.value.path().read_text(encoding="utf-8") == client.get(f"{path}/report").text
    page.get_by_role("link", name=name, exact=True).click()
    expect(tab.weight(assets[1])).to_have_value("70%")


@pytest.mark.slow
def test_the_keyboard_is_enough(tab, service, tmp_path):
    file = tmp_path / f"{new_name()}.csv"
    file.write_bytes(csv(prices()))
    page = tab.open()
    with page.expect_file_chooser() as chooser:
        tab.tab_to(page.get_by_label("Choose a file"))
        page.keyboard.press("Space")
    chooser.value.set_files(file)
    expect(page.get_by_role("heading", name=file.stem, level=1)).to_be_focused()
    tab.tab_to(page.get_by_label("Preset"))
    page.keyboard.type("ccc")
    tab.tab_to(page.get_by_role("button", name="Fit the model"))
    page.keyboard.press("Enter")

    tab.tab_to(page.get_by_role("button", name="Clear"))
    page.keyboard.press("Enter")
    tab.tab_to(tab.weight("JPY"))
    page.keyboard.type("1")
    tab.tab_to(page.get_by_role("radio", name="99%"))
    page.keyboard.press("ArrowLeft")
    path = f"/v1/models/{file.stem}"
    assert ok(service.client.get(path))["spec"]["dynamics"] == "ccc"
    answer = ok(service.client.post(f"{path}/risk", json={"weights": {"JPY": 1}, "levels": [0.975]}))
    expect(tab.figure("var")).to_have_text(percent(answer["risk"][0]["var"]))

    tab.tab_to(page.get_by_role("button", name="Start a backtest"))
    page.keyboard.press("Enter")
    tab.tab_to(tab.report().get_by_role("link", name="Scores", exact=True))


@pytest.mark.slow
def test_no_page_is_wider_than_a_phone(open_tab, service):
    tab, name = open_tab(service, width=320, height=640), new_name() * 6
    page = tab.open()
    tab.drop(f"{name}.csv", csv(prices().rename(columns={"USD": "Dollars_" * 10})))
    page.get_by_text("Read it another way").click()
    page.get_by_text("Assets: 3 of 3").click()
    assert tab.overflow() == 0

    tab.press("Fit the model")
    page.get_by_label("Portfolio value").fill("1,000,000,000,000")
    page.get_by_text("Parameters").click()
    tab.wait_for_charts()
    assert tab.overflow() == 0

    tab.press("Start a backtest")
    assert tab.report().locator("html").evaluate("root => root.scrollWidth - innerWidth") == 0
    assert tab.overflow() == 0

    page.get_by_role("link", name="All models and data").click()
    expect(tab.card("Backtests")).to_contain_text(name)
    assert tab.overflow() == 0
