"""Users' text stays text."""

from playwright.sync_api import expect

from tests.dashboard.browser import percent
from tests.service.calls import csv, new_name, ok, prices

NAMES = [
    "=1+1",
    "<script>",
    "<img src=x onerror=console.error(1)>",
    "'; drop table",
    "__proto__",
    "<b>%{x}&lt;",
]


def test_assets_named_as_code_stay_text_in_every_table_and_chart(tab, service):
    frame = prices(assets=["USD", "JPY", "GBP", "CHF", "SEK", "NOK"]).set_axis(NAMES, axis=1)
    frame.iloc[100:130, 2] = frame.iloc[100, 2]  # A note will name this asset.
    name, page = new_name(), tab.open()
    tab.drop(f"{name}.csv", csv(frame))
    expect(page.locator(".chips li")).to_have_text(NAMES)
    expect(page.locator(".choices label")).to_have_text(NAMES)
    expect(tab.card("How it was read")).to_contain_text(f"'{NAMES[2]}' does not move")

    tab.press("Fit the model")
    weights = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]
    for asset, weight in zip(NAMES, weights, strict=True):
        tab.weight(asset).fill(str(weight))
    answer = ok(service.client.post(f"/v1/models/{name}/risk", json={"weights": weights, "levels": [0.99]}))
    expect(tab.figure("var")).to_have_text(percent(answer["risk"][0]["var"]))
    tab.wait_for_charts()
    page.get_by_text("Parameters").click()
    for title in ("Where the risk comes from", "How volatility has moved", "Parameters"):
        names = tab.card(title).locator("bdi")
        expect(names.first).to_be_visible()
        assert set(names.all_text_contents()) == set(NAMES)

    heat_map = page.get_by_role("img", name="heat map")
    labels = [asset if len(asset) <= 12 else f"{asset[:11]}…" for asset in NAMES]
    expect(heat_map.locator(".xtick")).to_have_text(labels)
    expect(heat_map.locator(".ytick")).to_have_text(labels)
    paths = page.get_by_role("img", name="Each asset's volatility")
    cells = heat_map.locator(".nsewdrag")
    size = cells.bounding_box()
    for index, asset in enumerate(NAMES):
        along = (index + 0.5) / len(NAMES)
        cells.hover(position={"x": along * size["width"], "y": along * size["height"]})
        expect(heat_map.locator(".hovertext .line")).to_have_text([asset, asset, "1.00"])
        paths.evaluate(
            "(chart, curveNumber) => Plotly.Fx.hover(chart, [{curveNumber, pointNumber: 0}])", index
        )
        expect(paths.locator(".hovertext .line").first).to_have_text(asset)
    expect(page.locator("main :is(img, script, b)")).to_have_count(0)

    tab.press("Start a backtest")
    report = tab.report()
    expect(report.locator("#assets > details > summary")).to_have_text(NAMES)
    expect(report.locator("img, main script:not([type='application/json'])")).to_have_count(0)
