"""Each method against its route."""

import dataclasses
import re
import subprocess
import sys

import httpx
import numpy as np
import pandas as pd
import pytest

import densecast
from densecast_service import client as package
from tests.refusals import refused
from tests.service.calls import ASSETS, Model, new_name, ok, prices, returns

WEIGHTS = [0.5, -0.2, 0.7]


def read_everything(client, name):
    return [
        client.forecast(name),
        client.risk(name, WEIGHTS),
        client.risks(name, {"desk": WEIGHTS})["desk"],
        client.density(name, WEIGHTS, points=[0.0]),
        client.joint(name, [[0, 0, 0]]),
        client.scenarios(name, 2),
        client.forecast(name, given={"USD": -0.01}),
        client.pit(name, last=2),
        client.pit(name, WEIGHTS, last=2),
        client.history(name, last=2),
        client.diagnostics(name, assets=["USD"]),
        client.news_impact(name),
        client.hedge(name, "USD", "GBP"),
        client.hedge_book(name, WEIGHTS, instruments=["GBP"]),
        client.stress(name, WEIGHTS),
    ]


def with_later_fields(value):
    """Add a field to every object but those whose keys are the caller's names."""
    if isinstance(value, list):
        return [with_later_fields(item) for item in value]
    if not isinstance(value, dict):
        return value
    by_name = not value.keys() - {"desk", *ASSETS}
    return {key: with_later_fields(item) for key, item in value.items()} | ({} if by_name else {"later": 1})


def as_a_later_service(forward):
    answer = forward()
    if not answer.content.startswith(b"{"):
        return answer
    return httpx.Response(answer.status_code, json=with_later_fields(answer.json()))


def test_every_route_has_a_method_and_later_fields_do_no_harm(service, proxy, proxied):
    client, name, proxy.usual = proxied, new_name(), as_a_later_service
    assert client.forecast_table(prices(), spec="ccc").risk.document["later"] == 1
    assert client.put_dataset(name, prices()).rows == client.get_dataset(name).rows == 600
    assert client.put_model(name, name).status == "ready"
    assert client.append(name, prices(600, 601)).added == 1
    assert client.record(name, WEIGHTS).rows["fit"].tolist() == [1]
    assert client.evaluate([-3, 1], [2, 2], level=0.99).breach_dates == [1]
    assert client.refit(name).version == 2
    assert [fit.version for fit in client.list_fits(name)] == [2, 1]
    assert {answer.document["later"] for answer in read_everything(client, name)} == {1}
    backtest = client.run_backtest(name, ["ccc"], window=500)
    assert len(client.backtest_series(backtest.id)) == backtest.summary["rows"] == 100
    assert "<html" in client.backtest_report(backtest.id)
    assert client.get_job(backtest.id).finished_at == backtest.finished_at
    with pytest.raises(package.ProblemError, match="job-finished"):
        client.cancel_job(backtest.id)
    assert client.list_presets()["dcc"]["dynamics"] == "dcc"
    assert client.list_models()[0].name == client.list_datasets()[0].name == name
    assert client.list_backtests()[0].verdict == backtest.verdict
    last = client.get_observations(name).index[-1]
    assert client.confirm(name, "USD", last)[name].document["later"] == 1
    assert client.withdraw(name, last, last).withdrawn == client.list_corrections(name)[0].removed == 1
    client.delete_backtest(backtest.id)
    client.delete_model(name)
    client.delete_dataset(name)

    called = [f"{request.method} {request.url.path}" for request in proxy.seen]
    paths = ok(service.client.get("/openapi.json"))["paths"]
    routes = [
        f"{method.upper()} {path}" for path in paths for method in paths[path] if path.startswith("/v1")
    ]
    patterns = {route: re.compile(re.sub(r"\{\w+\}", "[^/]+", route)) for route in routes}
    assert len(routes) > 30
    assert [route for route in routes if not any(map(patterns[route].fullmatch, called))] == []


def test_every_answer_says_where_it_came_from(service, client):
    model = Model(service, prices(0, 200))
    appended = client.append(model.name, prices(200, 201))
    results = [*read_everything(client, model.name), appended.models[model.name]]
    for result in results:
        assert (result.model, result.fit, result.as_of) == (model.name, 1, prices(200, 201).index[0])
        assert (
            [dataclasses.asdict(warning) for warning in result.warnings] == result.document["warnings"] != []
        )


def test_a_forecast_is_the_routes_to_the_last_bit(client, fitted):
    forecast, raw = client.forecast(fitted.name, horizon=3), ok(fitted.get("forecast", horizon=3))
    assert forecast.mean.to_dict() == dict(zip(ASSETS, raw["mean"], strict=True))
    assert forecast.covariance.to_numpy().tolist() == raw["covariance"]
    assert forecast.correlation.loc["GBP", "JPY"] == raw["correlation"][2][1]


def test_risk_is_by_level_and_asset(client, fitted):
    terms = {"levels": [0.99, 0.95], "value": 1e6, "horizon": 2, "paths": 2000, "seed": 3}
    risk, raw = client.risk(fitted.name, WEIGHTS, **terms), ok(fitted.post("risk", weights=WEIGHTS, **terms))
    for result, figures in ((risk, raw), (risk.uncalibrated, raw["uncalibrated"])):
        for name, value in figures["risk"][1].items():
            if name != "level":
                assert getattr(result, name).loc[0.95].tolist() == value
        assert (result.volatility, result.as_of) == (figures["volatility"], raw["as_of"])
    assert (risk.calibrated, risk.uncalibrated.calibrated, risk.uncalibrated.record) == (True, False, None)
    assert risk.record.levels.loc[0.95, "breaches"] == raw["record"]["levels"][1]["breaches"]
    assert list(risk.var_contributions.columns) == ASSETS
    assert client.risk(fitted.name, WEIGHTS).var_amount is None
    assert risk.record.levels.loc[0.95, "zone_basis"] == "in_sample"


def test_positions_go_by_name(client, fitted):
    positions = pd.Series({"GBP": -250.0, "USD": 750.0})
    expected = client.risk(fitted.name, [0.75, 0, -0.25], value=1000).var_loss.tolist()
    assert client.risk(fitted.name, positions=positions).var_loss.tolist() == expected
    assert client.forecast_table(prices(), positions=positions).risk.var_loss.tolist() == expected


def test_a_density_agrees_with_the_risk(client, fitted):
    risk = client.risk(fitted.name, WEIGHTS)
    density = client.density(fitted.name, WEIGHTS, points=-risk.var.to_numpy(), probabilities=[0.01])
    assert density.cdf[-risk.var[0.95]] == pytest.approx(0.05)
    assert density.uncalibrated.quantiles[0.01] == pytest.approx(-risk.uncalibrated.var[0.99])


def test_rows_and_pairs_keep_their_places(client, fitted):
    name, last = fitted.name, prices().index[-1]
    pit, [row] = client.pit(name, WEIGHTS), ok(fitted.post("pit", {"last": 1}, weights=WEIGHTS))["rows"]
    assert (pit.conditional.loc[last].tolist(), pit.portfolio[last]) == (row["conditional"], row["portfolio"])
    assert pit.uncalibrated[last] == row["uncalibrated"]["portfolio"]
    assert client.pit(name, start="2099-01-01").marginal.shape == (0, 3)

    pair = ("GBP", "USD")
    history, raw = client.history(name, pairs=[pair]), ok(fitted.get("history", pairs="GBP:USD"))
    assert history.correlation[pair].tolist() == raw["pairs"][0]["correlation"]
    assert history.volatility.loc[last, "USD"] == raw["volatility"]["USD"][-1]
    assert np.isnan(history.rolling_correlation[pair].iloc[0])
    assert client.history(name, assets=["USD"], last=4).correlation.shape == (4, 0)

    impact, raw = client.news_impact(name, pairs=[pair]), ok(fitted.get("news-impact", pairs="GBP:USD"))
    assert impact.hedge_ratio[pair].to_numpy().tolist() == raw["surfaces"][0]["hedge_ratio"]
    assert impact.volatility[raw["curves"][1]["asset"]].tolist() == raw["curves"][1]["volatility"]

    draws = ok(fitted.post("scenarios", count=4, horizon=2))["scenarios"]
    assert client.scenarios(name, 4, horizon=2).returns.loc[(3, 1)].tolist() == draws[3][0]


def test_a_backtests_series_is_the_librarys(client, fitted):
    held = pd.DataFrame({"GBP": [1.0, 0.0], "USD": [0.0, 2.0]}, pd.to_datetime(prices().index[[0, 550]]))
    asked = {"window": 500, "portfolios": {"dated": held, "fixed": pd.Series({"JPY": 1.0})}}
    backtest = client.run_backtest(fitted.name, {"own": densecast.PRESETS["ccc"]}, **asked)
    expected = densecast.backtest(returns(), {"own": "ccc"}, **asked).series("own", "dated").to_frame()
    pd.testing.assert_frame_equal(client.backtest_series(backtest.id, portfolio="dated"), expected, rtol=1e-9)


def test_lists_are_read_to_their_end(service, proxy, proxied):
    names = [new_name() for _ in range(3)]
    for name in names:
        proxied.put_dataset(name, prices(0, 20))
    proxy.usual = lambda forward: forward(limit=2)
    listed = [dataset.name for dataset in proxied.list_datasets()]
    assert listed[:3] == names[::-1]
    assert listed == [item["name"] for item in ok(service.client.get("/v1/datasets?limit=1000"))["items"]]


@pytest.mark.parametrize("name", ["", "..", "fx/forecast"])
def test_a_name_cannot_lead_to_another_route(client, name):
    with refused("invalid-request", "not a name"):
        client.get_model(name)


def test_it_loads_neither_the_compiler_nor_the_servers():
    script = "import sys, densecast_service.client; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "httpx" in loaded
    assert not loaded & {"numba", "fastapi", "starlette", "sqlalchemy", "psycopg", "redis", "scipy"}
