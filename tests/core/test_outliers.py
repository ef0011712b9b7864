"""No single row decides a fit, and a fit with no extreme row is left as it is."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import densecast
from densecast.estimation.outliers import shrink_outliers
from densecast.forecasting import FilteredModel
from densecast.storage import dump_model, load_model
from densecast_service.demo import PRICES
from tests.refusals import refused
from tests.shared import shared_frame

JUMP = "2015-01-15"
SPECS = {
    "default": "default",
    **{name: {"volatility": name} for name in ("garch", "bl_garch", "igarch")},
    "targeting": {"volatility": "gjr", "targeting": True},
    **{name: {"estimator": name} for name in ("joint", "one_newton", "composite")},
    **{name: name for name in ("t-dcc", "snp-dcc", "cdcc", "scalar-bekk", "mbl-garch")},
}


@cache
def rates():
    return np.log(densecast.read_table(PRICES).to_frame()).diff()[1:]


def franc():
    return rates().loc["2011-09-07":, ["CHF", "USD"]]


def calm():
    return rates()[["USD", "GBP"]].to_numpy()[2000:3000].copy()


def var(source, weights):
    return source.forecast().portfolio(weights).var(0.99)


def down_weighted(fit):
    return [warning for warning in fit.warnings if warning.code == "rows-down-weighted"]


def test_daily_refits_through_the_francs_jump_keep_the_var_up():
    returns = franc().to_numpy()
    rows = len(franc()[:JUMP])
    fits = [densecast.fit(returns[:stop], std_errors=False) for stop in range(rows, rows + 20)]
    for weights in np.array([[1, 0], [-1, 0], [0.5, 0.5], [-0.5, -0.5], [1, -1], [-1, 1]]):
        losses = -returns[rows : rows + 20] @ weights
        assert (losses > [var(fit, weights) for fit in fits]).sum() <= 1
    unrefitted = densecast.fit(returns[: rows - 1]).append(returns[rows - 1 : rows])
    assert var(fits[0], [1, 0]) == pytest.approx(var(unrefitted, [1, 0]), rel=0.2)


@pytest.mark.parametrize("until", ["2015-03-16", "2016-01-15", "2019-01-15"])
def test_the_jump_decides_neither_the_later_var_nor_its_calibrated_tail(until):
    fit = densecast.fit(franc()[:until], std_errors=False)
    unrefitted = densecast.fit(franc()[:JUMP][:-1], std_errors=False).append(franc()[JUMP:until])
    for weights in ([1, 0], [-1, 0]):
        assert var(fit, weights) < min(0.02, 1.5 * var(unrefitted, weights))


@pytest.mark.parametrize("name", SPECS)
@pytest.mark.parametrize(
    ("row", "moves"), [(999, [-0.2]), (995, [0.2]), (998, [0.25, -0.25]), (400, [-4.6, 4.6]), (0, [0.7])]
)
def test_a_planted_row_leaves_the_model_of_the_clean_rows(name, row, moves):
    returns = calm()
    clean = densecast.fit(returns, SPECS[name], std_errors=False)
    returns[row : row + len(moves), 0] += moves
    fit = densecast.fit(returns, SPECS[name], std_errors=False)
    assert fit.converged
    assert [(each.asset, each.severity) for each in down_weighted(fit)] == [(fit.assets[0], "info")]
    expected = FilteredModel.start(clean._filtered.model, returns).uncalibrated
    for weights in ([1, 0], [1, -1]):
        assert var(fit._filtered.uncalibrated, weights) == pytest.approx(var(expected, weights), rel=0.1)
    assert fit.log_likelihood == pytest.approx(fit._filtered.scores().log_score.sum(), rel=1e-10)


def test_the_error_correction_mean_keeps_the_real_prices():
    spot = calm()[:, 0].cumsum()
    futures = spot + 0.002 * np.random.default_rng(0).standard_normal(len(spot))
    levels = np.column_stack([spot, futures])
    levels[500:] += 0.3
    table = densecast.read_table(pd.DataFrame(np.exp(levels), columns=["spot", "futures"]), kind="prices")
    fit = densecast.fit(table, {"mean": "vecm"})
    assert len(down_weighted(fit)) == 2
    assert fit.parameter("vecm_beta").value == pytest.approx(1.0, abs=0.01)
    assert fit.log_likelihood == pytest.approx(fit._filtered.scores().log_score.sum(), rel=1e-10)


@pytest.mark.parametrize("estimator", ["two_step", "joint"])
def test_standard_errors_stay_those_of_the_clean_rows(estimator):
    returns = rates()[["USD", "GBP"]].to_numpy()[:4000].copy()
    clean = densecast.fit(returns, {"estimator": estimator})
    returns[400, 0] = 0.3
    fit = densecast.fit(returns, {"estimator": estimator})
    for found, expected in zip(fit.parameters, clean.parameters, strict=True):
        assert found.value == pytest.approx(expected.value, abs=expected.std_error)
        assert 0.5 < found.std_error / expected.std_error < 2.0


def test_the_warning_names_the_asset_and_the_row():
    returns = franc()[:"2015-06-30"]
    [dated] = down_weighted(densecast.fit(returns))
    assert (dated.asset, dated.date) == ("CHF", JUMP)
    [numbered] = down_weighted(densecast.fit(returns.to_numpy()))
    assert numbered.date == len(returns[:JUMP])


def test_a_stored_fit_and_single_appends_give_the_same_calibrated_risk():
    window, later = franc()[:"2015-06-30"].to_numpy(), franc()["2015-07-01":].to_numpy()[:3]
    fit = densecast.fit(window)
    stored = FilteredModel.start(load_model(dump_model(fit._filtered.model)), window)
    for row in later:
        var(fit, [1, 0])
        fit = fit.append(row[None])
    assert var(fit, [1, 0]) == var(stored.append(later), [1, 0])


def test_the_unit_and_the_other_columns_change_nothing():
    returns = franc()[:"2015-06-30"].to_numpy()
    shrunk, _ = shrink_outliers(returns)
    np.testing.assert_allclose(shrink_outliers(100 * returns[:, :1])[0], 100 * shrunk[:, :1], rtol=1e-12)
    assert (shrunk != returns).sum() == 1


def test_a_row_that_grows_past_the_limit_makes_no_step():
    returns, kept = calm(), []
    for move in np.arange(0.0, 0.2, 0.0005):
        returns[-1, 0] = move
        kept.append(shrink_outliers(returns)[0][-1, 0])
    assert np.abs(np.diff(kept)).max() < 0.0021
    assert kept[-1] < 0.3 * max(kept)


def test_a_value_too_wild_to_filter_is_refused_by_name():
    returns = pd.DataFrame(calm()).add_prefix("asset ")
    returns.iloc[700, 1] = 1e9
    with refused("not-finite", "'asset 1' in row 701"):
        densecast.fit(returns)


def test_the_crash_of_1987_is_an_ordinary_row():
    dow = shared_frame("dji30_daily_returns")
    for returns in (dow[:"1987-10-19"].to_numpy(), dow[:1000].to_numpy()):
        assert shrink_outliers(returns)[0] is returns


def test_stale_prices_and_frequent_jumps_are_left_alone():
    stale, jumpy = calm(), calm()
    stale[np.arange(1000) % 25 > 0] = 0.0
    jumpy[50::100] = -0.3
    for returns in (calm(), stale, jumpy):
        assert shrink_outliers(returns)[0] is returns
