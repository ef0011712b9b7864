"""A calibrated model serves one law on every route, whatever this process has kept of it."""

import tracemalloc

import numpy as np
import pytest
import redis
from numpy.testing import assert_allclose

import densecast
from densecast.spec import PRESETS
from densecast_service.forecasts.answers.sources import ForecastSource
from densecast_service.forecasts.cache.cached_forecast import CachedForecast, FitPosition
from densecast_service.models.provenance import Provenance
from densecast_service.platform.caching.lru import LruCache
from densecast_service.platform.http.responses import Content, encode
from tests.service.calls import Model, csv, ok, prices, returns, sql, warnings

WEIGHTS = [0.5, -0.2, 0.7]
LEVELS = [0.95, 0.975, 0.99]


def _vars(answer):
    return [row["var"] for row in answer["risk"]]


def test_risk_density_and_pit_are_one_law(model):
    risk, move = ok(model.post("risk", weights=WEIGHTS)), returns(599, 601).to_numpy()[0] @ WEIGHTS
    points = [*np.negative(_vars(risk)), move]
    density = ok(model.post("density", weights=WEIGHTS, points=points, probabilities=[0.01]))
    assert_allclose(density["cdf"][:3], np.subtract(1, LEVELS))
    assert_allclose([density["quantiles"][0], density["volatility"]], [points[2], risk["volatility"]])
    assert risk["record"] == density["record"] == ok(model.post("pit", weights=WEIGHTS))["record"]

    ok(model.append(prices(600, 601)))
    pit = ok(model.post("pit", {"last": 1}, weights=WEIGHTS))
    [row] = pit["rows"]
    assert row["portfolio"] == pytest.approx(density["cdf"][-1])
    assert row["uncalibrated"]["portfolio"] == pytest.approx(density["uncalibrated"]["cdf"][-1])
    assert risk["calibrated"] is density["calibrated"] is pit["calibrated"] is True
    rows = ok(model.post("pit", weights=WEIGHTS))["rows"]
    span = {"start": rows[10]["date"], "end": rows[19]["date"]}
    assert ok(model.post("pit", span, weights=WEIGHTS))["rows"] == rows[10:20]
    assert ok(model.post("pit", {"start": "2100-01-01"}, weights=WEIGHTS))["rows"] == []


@pytest.mark.parametrize("horizon", [1, 5])
def test_the_own_figures_are_those_of_the_model_uncalibrated(service, fitted, horizon):
    plain = Model(service, spec=PRESETS["default"].to_dict() | {"calibrate": False})
    calibrated, own = (
        ok(each.post("risk", weights=WEIGHTS, horizon=horizon, value=10)) for each in (fitted, plain)
    )
    assert calibrated["uncalibrated"] == {key: own[key] for key in ("mean", "volatility", "risk")}
    assert (calibrated["calibrated"], own["calibrated"], calibrated["record"]["rows"]) == (True, False, 250)
    assert not np.isclose(_vars(calibrated), _vars(own), rtol=1e-4).any()


def test_the_record_counts_the_breaches_that_the_pits_show(model):
    ok(model.append(prices(600, 640)))
    record = ok(model.post("risk", weights=WEIGHTS))["record"]
    pits = np.array(
        [row["portfolio"] for row in ok(model.post("pit", {"last": 250}, weights=WEIGHTS))["rows"]]
    )
    assert (record["rows"], record["out_of_sample"]) == (250, 40)
    assert [row["breaches"] for row in record["levels"]] == [(pits < 1 - level).sum() for level in LEVELS]
    assert [row["due"] for row in record["levels"]] == [12.5, 6.25, 2.5]
    worst = record["levels"][-1]
    assert worst["zone"] == (
        "green" if worst["breaches"] < 5 else "yellow" if worst["breaches"] < 10 else "red"
    )


def test_a_short_window_says_that_it_is_not_calibrated(service):
    model = Model(service, window=200)
    one_call = ok(service.client.post("/v1/forecasts", content=csv(prices(0, 200))))["risk"]
    for answer in (
        one_call,
        *(ok(model.post(route, weights=WEIGHTS)) for route in ("risk", "density", "pit")),
    ):
        assert answer["calibrated"] is False
        assert "250" in warnings(answer)["not-calibrated"]


def test_kept_rows_follow_appends_corrections_and_a_flushed_redis(service, model):
    fit = densecast.fit(returns())

    def assert_serves(later, **moment):
        expected = fit.append(later).forecast().portfolio(WEIGHTS).var(LEVELS)
        assert_allclose(_vars(ok(model.post("risk", moment, weights=WEIGHTS))), expected, rtol=1e-9)

    for row in (600, 601, 602):
        ok(model.append(prices(row, row + 1)))
        assert_serves(returns(599, row + 1))
    # A row that lacks an asset is passed over, and the next takes in its move.
    ok(model.append(prices(603, 604, ["USD"])))
    ok(model.append(prices(604, 605)))
    table = prices(599, 605).drop(prices(603, 604).index)
    with redis.Redis.from_url(service.redis_url) as cache:
        cache.flushall()
    assert_serves(np.log(table).diff().iloc[1:])

    corrected = table.copy()
    corrected.iloc[2] *= 1.02
    ok(model.append(corrected.iloc[[2]], overwrite="true"))
    assert_serves(np.log(corrected).diff().iloc[1:])
    assert_serves(np.log(table).diff().iloc[1:], fit=1)
    assert_serves(returns(599, 602), fit=1, as_of=table.index[2])


def test_a_new_model_of_an_old_name_has_rows_of_its_own(service, model):
    before = ok(model.post("risk", weights=WEIGHTS))
    service.client.delete(model.path).raise_for_status()
    ok(model.define(window=300), 201)
    after = ok(model.post("risk", weights=WEIGHTS))
    assert (after["fit"], after["as_of"]) == (before["fit"] + 1, before["as_of"])
    expected = densecast.fit(returns()[-300:]).forecast().portfolio(WEIGHTS).var(LEVELS)
    assert_allclose(_vars(after), expected, rtol=1e-9)


def test_kept_rows_give_way_to_a_restored_database(service, model):
    other = Model(service, window=300)
    ok(model.post("risk", weights=WEIGHTS))
    # As after a restore, the same id and version now stand for another fit.
    columns, id_of = "model, edition_id, first_key", "(SELECT id FROM models WHERE name = %s)"
    for table, key, copied in (("fits", "model_id", columns), ("models", "id", "state")):
        source = f"SELECT {copied} FROM {table} WHERE {key} = {id_of}"
        sql(
            service,
            f"UPDATE {table} SET ({copied}) = ({source}) WHERE {key} = {id_of}",
            other.name,
            model.name,
        )
    sql(service, "UPDATE models SET stamp = 'restored' WHERE name = %s", model.name)
    with redis.Redis.from_url(service.redis_url) as cache:
        cache.flushall()
    assert _vars(ok(model.post("risk", weights=WEIGHTS))) == _vars(ok(other.post("risk", weights=WEIGHTS)))


def test_an_lru_cache_drops_what_was_used_longest_ago():
    cache = LruCache(10)
    for key in "aab":
        cache.put(key, key, 4)
    cache.get("a")
    cache.put("c", "c", 4)
    assert [cache.get(key) for key in "abc"] == ["a", None, "c"]
    cache.put("d", "d", 11)
    assert [cache.get(key) for key in "acd"] == [None, None, "d"]
    assert cache.size == 11


def test_a_cached_forecast_weighs_no_less_than_the_answers_that_it_keeps():
    provenance = Provenance("model", 1, 1, True, ())
    source = ForecastSource(densecast.fit(returns(), "riskmetrics").forecast(), provenance, None)
    cached = CachedForecast("stamp", FitPosition("model", 1, 1, 1, True, True), source)
    empty = cached.size
    tracemalloc.start()
    for number in range(500):
        cached.put_answer(f"{number:0128}", Content.of(encode({"var": [number / 7] * 50})))
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held <= cached.size - empty
    assert cached.get_answer(f"{7:0128}").body == encode({"var": [1.0] * 50})
