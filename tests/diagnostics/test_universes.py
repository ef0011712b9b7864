"""The diagnostics under the factor model, and on ragged rows under both kinds of model."""

import json
from dataclasses import asdict, replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.stattools import adfuller

import densecast
from densecast.evaluation.diagnostics import diagnose, hedge, history, news_impact
from densecast.forecasting import FilterState
from densecast.numerics.linalg.factor_covariance import FactorCovariance
from tests.core.universes import (
    ASSETS,
    DELISTED,
    HALTED,
    LATE,
    NEW,
    UNLISTED,
    WINDOW,
    dense_model,
    factor_model,
    filtered,
    ragged,
    whole,
)
from tests.refusals import refused

MODELS = {"factor": factor_model, "dense": dense_model}
both_models = pytest.mark.parametrize("kind", MODELS)
both_kinds = pytest.mark.parametrize("spans", [False, True])
HELD, SOLD = ASSETS[HALTED], ASSETS[8]


@cache
def track_of(kind, spans=True):
    return filtered(MODELS[kind](spans))


@cache
def served(kind, spans=True):
    """The mean and covariance that were served before each row, and after the last."""
    track = track_of(kind, spans)
    states = [FilterState.start(track.model)]
    for row in track.returns:
        states.append(states[-1].advance(row))
    forecasts = [state.forecast() for state in states]
    return np.array([each.mean for each in forecasts]), np.array([each.covariance for each in forecasts])


def usable(spans, *columns):
    present = pd.DataFrame(ragged(spans)[:, columns]).notna()
    after_gap = ~present.shift(fill_value=True) & (present.cumsum() > 1)
    return (present & ~(after_gap & spans)).all(axis=1).to_numpy()


def shocks_of(kind, spans, column):
    mean, covariance = served(kind, spans)
    return (ragged(spans)[:, column] - mean[:-1, column]) / np.sqrt(covariance[:-1, column, column])


def by_name(tests):
    return {test.name: test for test in tests}


def is_json(answer):
    return bool(json.dumps(asdict(answer), allow_nan=False))


@both_models
@both_kinds
def test_history_holds_what_was_served_before_each_row(kind, spans):
    found = history(track_of(kind, spans), pairs=[(HELD, SOLD), (ASSETS[DELISTED], ASSETS[NEW])])
    covariance = served(kind, spans)[1][:-1]
    volatility = np.sqrt(covariance.diagonal(axis1=1, axis2=2))
    correlation = covariance / volatility[:, :, None] / volatility[:, None]
    assert is_json(found)
    for column in (HALTED, DELISTED, NEW):
        assert_allclose(found.volatility[ASSETS[column]], volatility[:, column])
    assert_allclose(found.pairs[0].correlation, correlation[:, HALTED, 8])
    assert_allclose(found.largest_eigenvalue, np.linalg.eigvalsh(correlation)[:, -1])
    assert_allclose(
        history(track_of(kind, spans), last=90).largest_eigenvalue, found.largest_eigenvalue[-90:]
    )

    rows = np.flatnonzero(usable(spans, HALTED, 8))
    x, y = (shocks_of(kind, spans, column)[rows[-60:]] for column in (HALTED, 8))
    rolling = found.pairs[0].rolling_correlation
    assert [row for row, value in enumerate(rolling) if value is not None] == rows[59:].tolist()
    assert rolling[rows[-1]] == pytest.approx(x @ y / np.sqrt((x @ x) * (y @ y)))
    assert set(found.pairs[1].rolling_correlation) == {None}


def test_whole_assets_are_followed_alone_among_ragged_ones():
    rows = ragged(True).copy()
    rows[:, [0, 1, 8]] = whole()[:, [0, 1, 8]]
    track = filtered(dense_model(True), rows)
    alone, among = (history(track, assets=["S0", SOLD, *more], last=200) for more in ([], [HELD]))
    assert_allclose(alone.pairs[0].correlation, among.pairs[0].correlation)
    assert_allclose(alone.largest_eigenvalue, among.largest_eigenvalue)


@both_models
def test_the_tests_take_the_rows_that_are_there(kind):
    chosen = [ASSETS[column] for column in (8, HALTED, DELISTED, NEW)]
    found = diagnose(track_of(kind), assets=chosen, pairs=[chosen[:2], chosen[2:]])
    rows, (_, halted, _, new) = usable(True, HALTED), found.assets
    assert is_json(found)
    assert halted.raw.variance == pytest.approx(ragged(True)[rows, HALTED].var())
    normality = stats.jarque_bera(shocks_of(kind, True, HALTED)[rows]).statistic
    assert by_name(halted.tests)["jarque_bera"].statistic == pytest.approx(normality)
    assert any(f"{rows.sum()} for '{HELD}'" in note for note in found.notes)
    assert all(test.p_value is not None for test in halted.conditional_moments)
    assert all(test.p_value is not None for test in found.pairs[0].conditional_moments)
    assert by_name(new.tests)["ljung_box"].verdict.endswith(f"has {usable(True, NEW).sum()}.")
    never = found.pairs[1]
    assert {test.outcome for test in [*never.conditional_moments, found.constant_correlation]} == {
        "inconclusive"
    }
    assert never.bekk_distance is None


def test_an_asset_with_no_return_is_left_out_or_refused():
    track, unlisted = track_of("factor"), ASSETS[UNLISTED]
    found = diagnose(track, pairs=[])
    assert unlisted not in [each.asset for each in found.assets]
    assert f"Left out '{unlisted}', with no return yet." in found.notes
    with refused("too-few-rows", unlisted):
        diagnose(track, assets=[unlisted])
    with refused("too-few-rows", "share no return"):
        hedge(track, ASSETS[DELISTED], ASSETS[LATE])


@both_models
@pytest.mark.parametrize("returns", [[0.01], [0.01, -0.02], [0.0] * 300], ids=["one", "two", "still"])
def test_an_asset_that_says_next_to_nothing_breaks_nothing(kind, returns):
    rows, pair = whole().copy(), (ASSETS[UNLISTED], SOLD)
    rows[:, UNLISTED] = np.nan
    rows[WINDOW - len(returns) : WINDOW, UNLISTED] = returns
    track = filtered(MODELS[kind](True), rows)
    hedged = hedge(track, *pair)
    assert is_json(hedged)
    assert is_json(diagnose(track, assets=pair[:1], pairs=[pair]))
    assert (hedged.in_sample.rows, hedged.out_of_sample) == (len(returns), None)
    assert [test.outcome == "inconclusive" for test in hedged.tests] == [True, False, True, True]


def test_fixed_weights_are_not_tested():
    tests = by_name(diagnose(track_of("factor"), assets=[SOLD]).assets[0].tests)
    for name in ("igarch", "second_moment", "log_moment"):
        assert (tests[name].outcome, "not estimated" in tests[name].verdict) == ("inconclusive", True)


def test_the_factor_models_conditional_moments_find_an_asymmetry_only_where_it_is():
    rng = np.random.default_rng(1)
    returns = rng.standard_normal((1500, 20)) + rng.standard_normal((1500, 1))
    returns[1:, 0] *= np.where(returns[:-1, 0] < 0, 1.6, 1.0)
    fit = densecast.fit(returns, {"dynamics": "factor"})
    found = fit.diagnostics(assets=fit.assets, pairs=[])
    first, *others = (by_name(each.conditional_moments)["indicator_9"] for each in found.assets)
    assert (first.p_value < 1e-6, "too low" in first.verdict) == (True, True)
    assert sum(test.outcome == "rejected" for test in others) <= 3


@both_models
@both_kinds
def test_a_hedge_is_measured_on_returns_of_the_same_row(kind, spans):
    found, covariance = hedge(track_of(kind, spans), HELD, SOLD), served(kind, spans)[1]
    ratios, rows = covariance[:, HALTED, 8] / covariance[:, 8, 8], usable(spans, HALTED, 8)
    spot, futures = ragged(spans)[:, [HALTED, 8]].T
    assert_allclose([*found.path, found.ratio], ratios)
    for measured, span in ((found.in_sample, slice(WINDOW)), (found.out_of_sample, slice(WINDOW, None))):
        assert measured.rows == rows[span].sum()
        assert measured.hedged.variance == pytest.approx(
            (spot - ratios[:-1] * futures)[span][rows[span]].var()
        )
    prices = np.r_[0.0, spot[~np.isnan(spot)].cumsum()]
    expected = adfuller(prices, maxlag=8, autolag="BIC", result_object=True).statistic
    assert found.tests[0].statistic == pytest.approx(expected)
    assert any("counts as 0" in note for note in found.notes) != spans


def test_a_hedge_with_a_differenced_leg_says_what_its_ratio_counts():
    prices = pd.DataFrame(100 * np.exp(whole()[:, 8:10].cumsum(axis=0)), columns=["XOM", "WTI"])
    table = densecast.read_table(prices, kind="prices", returns="log,WTI:difference")
    notes = " ".join(densecast.fit(table, "ccc").hedge("XOM", "WTI").notes)
    assert "the units to sell of 'WTI' for each unit of money held of 'XOM'" in notes
    assert "no natural hedge" in notes


@both_models
def test_news_is_one_rows_although_a_gap_is_open(kind):
    """The same rows leave the same forecast whether or not the next return would span the gap."""
    rows = whole().copy()
    rows[-5:, HALTED] = np.nan
    spanning, plain = (
        filtered(replace(MODELS[kind](True), spans_gaps=spans), rows) for spans in (True, False)
    )
    found, before = news_impact(spanning, pairs=[(HELD, SOLD)]), plain.forecast()
    row = np.full(len(before.mean), np.nan) if kind == "factor" else before.mean.copy()
    row[HALTED] = found.curves[0].returns[2]
    assert found.curves[0].volatility[2] == pytest.approx(plain.append(row).forecast().volatility[HALTED])
    row[8] = found.curves[1].returns[11]
    after = plain.append(row).forecast()
    assert found.surfaces[0].correlation[2][11] == pytest.approx(after.correlation[HALTED, 8])
    ratio = after.covariance[HALTED, 8] / after.covariance[8, 8]
    assert found.surfaces[0].hedge_ratio[2][11] == pytest.approx(ratio)


def test_a_wide_factor_model_builds_no_matrix_of_all_its_assets(monkeypatch):
    rng = np.random.default_rng(2)
    fit = densecast.fit(rng.standard_normal((260, 80)) + rng.standard_normal((260, 1)), "factor")
    expected = [np.linalg.eigvalsh(block.correlation.dense())[:, -1] for block in fit._filtered.path()]
    dense = FactorCovariance.dense

    def small(self):
        assert self.size < 80
        return dense(self)

    monkeypatch.setattr(FactorCovariance, "dense", small)
    assert_allclose(fit.history().largest_eigenvalue, np.concatenate(expected), rtol=1e-8)
    pair = fit.assets[70:72]
    assert all(map(is_json, (fit.diagnostics(pairs=[pair]), fit.news_impact(pairs=[pair]), fit.hedge(*pair))))
