"""Calibrated scenarios have the laws that risk serves."""

import numpy as np
import pytest
from scipy import stats

import densecast
from tests.core.test_given import WEIGHTS, fitted

COUNT = 100_000


@pytest.mark.parametrize("name", ["default", "factor", "snp"])
def test_one_row_has_the_served_law(name):
    fit = fitted(name)
    for given in (None, {"USD": -0.01}):
        served = fit.forecast(given=given)
        by_book = fit.scenarios(COUNT, weights=WEIGHTS, given=given)[:, 0] @ WEIGHTS
        by_asset = fit.scenarios(COUNT, calibrate=True, given=given)[:, 0]
        for sample, weights in (
            (by_book, WEIGHTS),
            (by_asset[:, 1], {"JPY": 1}),
            (by_asset[:, 2], {"GBP": 1}),
        ):
            law = served.portfolio(weights)
            assert abs((sample < -law.var(0.99)).mean() - 0.01) < 3.5 * np.sqrt(0.0099 / COUNT)
            assert stats.kstest(sample[:20_000], law.cdf).pvalue > 1e-3
        own = fit.scenarios(COUNT, given=given)[:, 0]
        assert (np.diff(by_asset[own[:, 1].argsort(), 1]) >= 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["default", "factor", "snp"])
def test_ten_rows_have_the_served_var(name):
    fit = fitted(name)
    risk = fit.risk(WEIGHTS, horizon=10)
    sums = fit.scenarios(COUNT, horizon=10, weights=WEIGHTS, seed=1).sum(axis=1) @ WEIGHTS
    assert abs(risk.var[0] + np.quantile(sums, 0.01)) < 3 * risk.var_error[0]
    alone = fit.risk({"GBP": 1}, horizon=10)
    sums = fit.scenarios(COUNT, horizon=10, calibrate=True, assets=["GBP"], seed=1).sum(axis=1)
    assert abs(alone.var[0] + np.quantile(sums, 0.01)) < 3 * alone.var_error[0]


@pytest.mark.parametrize("name", ["default", "factor"])
def test_the_seed_of_a_risk_gives_its_very_paths(name):
    sums = fitted(name).scenarios(2000, horizon=3, weights=WEIGHTS).sum(axis=1) @ WEIGHTS
    assert fitted(name).risk(WEIGHTS, horizon=3, paths=2000).var[0] == pytest.approx(-np.quantile(sums, 0.01))


@pytest.mark.parametrize("horizon", [1, 3])
@pytest.mark.parametrize("asked", [{}, {"calibrate": True}, {"weights": WEIGHTS}])
def test_a_choice_of_assets_changes_no_draw(asked, horizon):
    whole, part = (
        fitted("factor").scenarios(50, horizon=horizon, assets=each, **asked)
        for each in (None, ["GBP", "USD"])
    )
    assert part == pytest.approx(whole[..., [2, 0]], rel=1e-9)


def test_weights_need_calibration():
    with pytest.raises(densecast.InputError, match="portfolio to calibrate"):
        fitted("default").scenarios(1, weights=WEIGHTS, calibrate=False)
