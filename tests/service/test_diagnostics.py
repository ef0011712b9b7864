"""The routes that look back over a model's rows agree with what it served."""

import dataclasses
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import densecast
from densecast.evaluation.diagnostics import diagnose
from tests.service.calls import ASSETS, Model, ok, prices, returns

HEDGE = {"spot": "USD", "futures": "GBP"}


def test_history_and_hedge_hold_what_was_served_before_each_row(model):
    served = ok(model.get("forecast"))
    ratio = served["covariance"][0][2] / served["covariance"][2][2]
    assert ok(model.get("hedge", **HEDGE))["ratio"] == pytest.approx(ratio)

    ok(model.append(prices(600, 601)))
    history, hedge = ok(model.get("history", pairs="USD:GBP", last=2)), ok(model.get("hedge", **HEDGE))
    assert history["dates"] == hedge["dates"][-2:] == list(prices(599, 601).index)
    assert (history["in_sample"], list(history["volatility"])) == (1, ["USD", "GBP"])
    assert_allclose(
        [history["volatility"]["GBP"][-1], history["pairs"][0]["correlation"][-1], hedge["path"][-1]],
        [served["volatility"][2], served["correlation"][0][2], ratio],
    )


def test_news_impact_is_what_such_a_row_would_do(service):
    model = Model(service, returns().reset_index(drop=True), {"kind": "returns"})
    assert ok(model.get("history", last=2))["dates"] == [598, 599]
    curves = ok(model.get("news-impact"))["curves"]
    assert [curve["asset"] for curve in curves] == ASSETS
    row = {"assets": ASSETS, "values": [[curve["returns"][0] for curve in curves]]}
    ok(model.client.post(f"{model.dataset}/observations", json=row))
    assert_allclose(ok(model.get("forecast"))["volatility"], [curve["volatility"][0] for curve in curves])


def test_diagnostics_are_the_librarys_and_are_cached(fitted):
    miss, hit = (fitted.get("diagnostics", assets="JPY,GBP") for _ in range(2))
    assert (miss.headers["x-cache"], hit.headers["x-cache"], hit.content) == ("miss", "hit", miss.content)
    dates = np.array(returns().index, "datetime64[us]")
    found = diagnose(densecast.fit(returns())._filtered, dates, assets=["JPY", "GBP"])
    expected, answer = json.loads(json.dumps(dataclasses.asdict(found))), ok(miss)
    assert answer["findings"] == expected["findings"]
    assert answer["constant_correlation"] == pytest.approx(expected["constant_correlation"])
    assert [each["asset"] for each in answer["assets"]] == ["JPY", "GBP"]


@pytest.mark.parametrize(
    "spec", ["factor", {"volatility": "gjr", "gaps": "advance"}], ids=["factor", "dense"]
)
def test_ragged_prices_get_the_librarys_answers(service, spec):
    frame = prices(assets=[*ASSETS, "CHF"])
    frame.iloc[:40, 3] = frame.iloc[[200, 201, 450, 599], 0] = np.nan
    model, fit = (
        Model(service, frame, spec=spec),
        densecast.fit(densecast.read_table(frame, kind="prices"), spec),
    )
    history, hedge, news = (
        ok(model.get("history")),
        ok(model.get("hedge", **HEDGE)),
        ok(model.get("news-impact")),
    )
    assert history["dates"] == list(frame.index[1:])
    assert_allclose(history["volatility"]["CHF"], fit.history().volatility["CHF"])
    assert hedge["in_sample"]["rows"] == 599 - 4 - 2  # less the blanks, and the returns that span them
    assert_allclose(hedge["path"], fit.hedge(**HEDGE).path)
    assert_allclose(news["curves"][0]["volatility"], fit.news_impact().curves[0].volatility)
    found = ok(model.get("diagnostics", assets="USD"))
    assert found["assets"][0]["raw"]["variance"] == pytest.approx(np.log(frame["USD"]).diff().var(ddof=0))
