import io
import json

import numpy as np
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from densecast.spec import PRESETS
from tests.service.calls import ASSETS, Model, ok, prices, problem

WEIGHTS = [0.5, -0.2, 0.7]
ARROW = "application/vnd.apache.arrow.stream"


def test_own_risk_density_and_joint_are_those_of_the_forecast_served(fitted):
    forecast = ok(fitted.get("forecast"))
    mean, covariance, nu = (
        np.array(forecast["mean"]),
        np.array(forecast["covariance"]),
        forecast["density"]["nu"],
    )
    shape = covariance * (nu - 2) / nu
    law = stats.t(nu, WEIGHTS @ mean, np.sqrt(WEIGHTS @ shape @ WEIGHTS))

    [risk] = ok(fitted.post("risk", weights=WEIGHTS, levels=[0.99]))["uncalibrated"]["risk"]
    assert risk["var"] == pytest.approx(-law.ppf(0.01), rel=1e-9)
    assert risk["es"] == pytest.approx(-law.expect(lb=-10, ub=-risk["var"], conditional=True), rel=1e-6)
    assert_allclose(
        [sum(risk["var_contributions"]), sum(risk["es_contributions"])], [risk["var"], risk["es"]]
    )

    points, probabilities = [0.004, -0.01], [0.5, 0.001]
    density = ok(fitted.post("density", weights=WEIGHTS, points=points, probabilities=probabilities))[
        "uncalibrated"
    ]
    assert_allclose([density["pdf"], density["cdf"]], [law.pdf(points), law.cdf(points)], rtol=1e-9)
    assert_allclose(density["quantiles"], law.ppf(probabilities), rtol=1e-9)
    assert_allclose([density["volatility"], density["kurtosis"]], [law.std(), law.stats("k") + 3])

    vectors = [[0, 0, 0], [0.01, -0.02, 0.003]]
    joint = ok(fitted.post("joint", points=vectors))
    assert_allclose(joint["log_density"], stats.multivariate_t(mean, shape, nu).logpdf(vectors))


def test_many_portfolios_get_what_each_gets_alone(fitted):
    portfolios = {"list": WEIGHTS, "<b>named</b>": {"GBP": 2}}
    many = ok(fitted.post("risk", portfolios=portfolios, value=100))["portfolios"]
    assert list(many) == list(portfolios)
    for label, weights in portfolios.items():
        alone = ok(fitted.post("risk", weights=weights, value=100))
        assert many[label]["weights"] == alone["weights"]
        for together, apart in zip(many[label]["risk"], alone["risk"], strict=True):
            assert together == {key: pytest.approx(value, rel=1e-12) for key, value in apart.items()}


def test_money_needs_the_unit(service):
    percent = 100 * np.log(prices()).diff().iloc[1:]
    asked = {"weights": WEIGHTS, "levels": [0.99], "value": 1e6}
    problem(Model(service, percent).post("risk", **asked), 422, "unknown-unit", "unit=percent")
    [in_percent] = ok(Model(service, percent, {"unit": "percent"}).post("risk", **asked))["risk"]
    [from_prices] = ok(Model(service).post("risk", **asked))["risk"]
    assert from_prices["var_amount"] == pytest.approx(from_prices["var"] * 1e6)
    assert in_percent["es_amount"] == pytest.approx(from_prices["es_amount"], rel=1e-6)


@pytest.mark.parametrize("size", [1e-320, 1e-170, 1e170, 1.7e308])
def test_extreme_weights_are_refused_and_extreme_points_get_finite_answers(fitted, size):
    for route in ("risk", "density", "pit"):
        problem(fitted.post(route, weights=[size] * 3), 422, "invalid-weights")
    problem(fitted.post("density", weights=WEIGHTS, probabilities=[1e-300]), 422, "invalid-probabilities")
    law = ok(fitted.post("density", weights=WEIGHTS, points=[-size, size]))
    at_zero = ok(fitted.post("density", weights=WEIGHTS, points=[0, 0]))
    assert law["cdf"] == pytest.approx([0, 1] if size > 1 else at_zero["cdf"])
    assert law["pdf"] == pytest.approx([0, 0] if size > 1 else at_zero["pdf"])


def test_a_matrix_comes_as_arrow_or_npy(fitted):
    forecast = ok(fitted.get("forecast"))
    npy = fitted.get("forecast", {"Accept": "application/json;q=0.5, application/x-npy"})
    assert np.load(io.BytesIO(npy.content)).tolist() == forecast["covariance"]
    assert (npy.headers["x-as-of"], npy.headers["x-fit"]) == (forecast["as_of"], "1")

    table = pa.ipc.open_stream(
        fitted.get("forecast", {"Accept": ARROW}, matrix="correlation").content
    ).read_all()
    assert table.column_names == ASSETS
    assert table.to_pandas().to_numpy().tolist() == forecast["correlation"]
    assert json.loads(table.schema.metadata[b"densecast"])["volatility"] == forecast["volatility"]

    problem(fitted.get("forecast", {"Accept": "text/csv"}), 406, "not-acceptable", ARROW)
    problem(fitted.get("forecast", matrix="correlation"), 422, "invalid-request", "Accept")


def test_an_etag_holds_until_the_forecast_changes(model):
    known = {"If-None-Match": model.get("forecast").headers["etag"]}
    assert model.get("forecast", known).status_code == 304
    ok(model.append(prices(600, 601)))
    assert model.get("forecast", known).status_code == 200


def test_risk_and_pit_are_cached(model):
    for read in (lambda: model.post("risk", weights=WEIGHTS), lambda: model.get("pit")):
        miss, hit = read(), read()
        assert (miss.headers["x-cache"], hit.headers["x-cache"], hit.content) == ("miss", "hit", miss.content)


def test_a_span_of_pits_is_a_slice_of_the_whole(fitted):
    rows = ok(fitted.get("pit"))["rows"]
    assert ok(fitted.get("pit", start=rows[10]["date"], end=rows[19]["date"]))["rows"] == rows[10:20]
    assert ok(fitted.get("pit", last=5))["rows"] == rows[-5:]
    assert ok(fitted.get("pit", start="2100-01-01"))["rows"] == []


def test_an_earlier_moment_gives_again_what_it_gave(model):
    def read(**moment):
        answers = [
            *(model.get(route, **moment) for route in ("forecast", "pit", "history")),
            model.get("forecast", horizon=3, **moment),
            model.post("risk", moment, weights=WEIGHTS),
            model.post("risk", moment, weights=WEIGHTS, horizon=3, paths=1000),
            model.post("pit", moment, weights=WEIGHTS),
            model.post("scenarios", moment, count=3),
        ]
        return [answer.raise_for_status().content for answer in answers]

    ok(model.append(prices(600, 602)))
    then, day = read(), prices(601, 602).index[0]
    ok(model.append(prices(602, 605)))
    assert read() != then
    ok(model.refit(), 201)
    assert read(fit=1, as_of=day) == read(as_of=day) == then
    problem(model.get("forecast", fit=2, as_of=day), 422, "bad-date", "Fit 2")
    problem(model.get("forecast", fit=1, as_of=f"{day}T12:00"), 422, "bad-date", "no such row")


@pytest.mark.parametrize("preset", PRESETS)
def test_every_preset_goes_through_every_route(service, preset):
    assert preset in [item["name"] for item in ok(service.client.get("/v1/presets"))["items"]]
    model, move = Model(service, spec=preset), np.log(prices(599, 601)).diff().iloc[-1].tolist()
    covariance = np.array(model.numbers()["covariance"])
    risk = ok(model.post("risk", weights=WEIGHTS, levels=[0.99]))
    assert risk["calibrated"] == PRESETS[preset].calibrate == ("uncalibrated" in risk)
    assert risk.get("uncalibrated", risk)["volatility"] ** 2 == pytest.approx(WEIGHTS @ covariance @ WEIGHTS)
    points = [-risk["risk"][0]["var"], np.dot(WEIGHTS, move)]
    at_var, at_move = ok(model.post("density", weights=WEIGHTS, points=points))["cdf"]
    assert at_var == pytest.approx(0.01)
    [log_density] = ok(model.post("joint", points=[move]))["log_density"]

    later = ok(model.post("risk", weights=WEIGHTS, levels=[0.9], horizon=5, paths=500))
    assert later["volatility"] > risk["volatility"]
    assert np.linalg.eigvalsh(model.numbers(horizon=5)["covariance"]).min() > 0
    assert len(ok(model.get("history"))["dates"]) == 599

    ok(model.append(prices(600, 601)))
    [row] = ok(model.post("pit", {"last": 1}, weights=WEIGHTS))["rows"]
    assert (row["portfolio"], row["log_score"]) == pytest.approx((at_move, log_density))
    assert model.numbers(as_of=prices().index[-1])["covariance"] == covariance.tolist()
