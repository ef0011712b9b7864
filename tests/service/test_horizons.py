"""Forecasts, risk and scenarios beyond the next row agree with each other."""

import io

import numpy as np
from numpy.testing import assert_allclose

from tests.service.calls import csv, ok, prices

WEIGHTS = [0.5, -0.2, 0.7]


def test_scenarios_have_the_later_covariance_and_the_risk_of_the_sum(fitted):
    draws = np.array(ok(fitted.post("scenarios", count=20_000, horizon=5, seed=1))["scenarios"])
    assert draws.shape == (20_000, 5, 3)
    later = ok(fitted.get("forecast", horizon=5))
    assert later["horizon"] == 5
    assert later["volatility"] != ok(fitted.get("forecast"))["volatility"]
    assert_allclose(draws[:, -1].std(axis=0), later["volatility"], rtol=0.03)
    assert_allclose(np.corrcoef(draws[:, -1].T), later["correlation"], atol=0.03)

    # Another seed, so the two differ by their Monte Carlo errors.
    [risk] = ok(fitted.post("risk", weights=WEIGHTS, levels=[0.95], horizon=5, seed=2))["uncalibrated"][
        "risk"
    ]
    gap = risk["var"] + np.quantile(draws.sum(axis=1) @ WEIGHTS, 0.05)
    assert 0 < abs(gap) < 4 * risk["var_error"] < 0.1 * risk["var"]


def test_a_seed_repeats_its_draws(fitted, model):
    def draws(source, seed):
        return ok(source.post("scenarios", count=5, horizon=2, seed=seed))["scenarios"]

    assert draws(fitted, 3) == draws(model, 3) != draws(model, 4)
    asked = {"horizon": 3, "paths": 2000, "seed": 3}
    many = ok(fitted.post("risk", portfolios={"other": [1, 1, 1], "desk": WEIGHTS}, **asked))
    assert many["portfolios"]["desk"]["risk"] == ok(fitted.post("risk", weights=WEIGHTS, **asked))["risk"]


def test_a_later_matrix_comes_in_binary(fitted):
    npy = fitted.get("forecast", {"Accept": "application/x-npy"}, horizon=21)
    assert np.load(io.BytesIO(npy.content)).tolist() == fitted.numbers(horizon=21)["covariance"]


def test_one_call_takes_a_horizon(service, fitted):
    answer = ok(service.client.post("/v1/forecasts?horizon=4&weights=0.5,-0.2,0.7", content=csv(prices())))
    assert answer["forecast"] == ok(fitted.get("forecast", horizon=4)) | {"model": None}
    assert answer["risk"] == ok(fitted.post("risk", weights=WEIGHTS, horizon=4)) | {"model": None}
