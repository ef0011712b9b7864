"""Losses in money: positions, revaluation and their warnings."""

from functools import cache

import numpy as np
import pytest
from scipy import integrate

import densecast
from densecast.numerics.linalg.covariance import DenseCovariance
from densecast.risk import revaluation, scenarios
from tests.refusals import refused
from tests.shared import shared_frame

LEVELS = np.array([0.95, 0.99])
STUDENT = {"volatility": "gjr", "density": "t"}


@cache
def wild_returns():
    """Three assets that move about 6% a row, mostly together."""
    rng = np.random.default_rng(0)
    shocks = rng.standard_normal((800, 3)) * [0.5, 0.3, 0.6] + rng.standard_normal((800, 1))
    return shocks * np.sqrt(4 / rng.chisquare(6, (800, 1))) * [0.08, 0.05, 0.04]


@cache
def fitted(kind="log", unit="decimal", calibrate=False, density="t"):
    values = wild_returns() * (100 if unit == "percent" else 1)
    table = densecast.read_table(values, kind="returns", unit=unit, returns=kind)
    return densecast.fit(table, {"density": density, "calibrate": calibrate}, std_errors=False)


def codes(risks):
    return [warning.code for warning in risks.warnings]


def revalued(profits):
    var = -np.quantile(profits, 1 - LEVELS)
    return var, [-profits[profits < -each].mean() for each in var]


def books(fit):
    covariance, size = fit.forecast().covariance, len(fit.assets)
    hedged = np.r_[1.0, -np.linalg.solve(covariance[1:, 1:], covariance[1:, 0])]
    return np.ones(size), -np.ones(size), np.r_[1.0, -1.0, np.zeros(size - 2)], hedged, -hedged


def assert_like_full_revaluation(fit):
    gains = np.expm1(fit.scenarios(4_000_000, seed=1)[:, 0])
    for positions in books(fit):
        risk, (var, es) = fit.risk(positions=positions, levels=LEVELS), revalued(gains @ positions)
        np.testing.assert_allclose(risk.var_loss, var, rtol=0.01)
        np.testing.assert_allclose(risk.es_loss, es, rtol=0.02)
        np.testing.assert_allclose(risk.var_loss_contributions.sum(axis=1), risk.var_loss)
        np.testing.assert_allclose(risk.es_loss_contributions.sum(axis=1), risk.es_loss)
        assert "uncertain-loss" not in codes(risk)


@pytest.mark.parametrize("horizon", [1, 10])
@pytest.mark.parametrize("calibrate", [False, True])
@pytest.mark.parametrize("position", [1e6, -1e6])
@pytest.mark.parametrize(("unit", "size"), [("decimal", 1), ("percent", 0.01)])
def test_one_positions_loss_is_exact(unit, size, position, calibrate, horizon):
    fit = fitted("log", unit, calibrate)
    risk = fit.risk(positions=[position, 0, 0], levels=LEVELS, horizon=horizon, paths=2000)
    expected = -position * np.expm1(-np.sign(position) * size * risk.var)
    np.testing.assert_allclose(risk.var_loss, expected, rtol=1e-12)
    np.testing.assert_allclose(risk.var_loss_contributions, np.outer(expected, [1, 0, 0]), rtol=1e-12)
    np.testing.assert_allclose(risk.var_amount, 1e6 * size * risk.var)
    assert (risk.es_loss > risk.var_loss).all()
    assert "linear-amounts" in codes(risk)


@pytest.mark.parametrize("calibrate", [False, True])
def test_a_long_positions_shortfall_is_the_mean_of_its_revalued_tail(calibrate):
    portfolio = fitted(calibrate=calibrate).forecast().portfolio([1, 0, 0])
    expected = integrate.quad(lambda p: -np.expm1(portfolio.quantile(p)), 1e-14, 0.01)[0] / 0.01
    assert portfolio.risk(0.99, value=1).es_loss[0] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("density", ["t", "normal", pytest.param("mme", marks=pytest.mark.slow)])
def test_a_book_is_within_one_percent_of_full_revaluation(density):
    assert_like_full_revaluation(fitted(density=density))


@pytest.mark.slow
@pytest.mark.parametrize("spec", [STUDENT, {"density": "mme_t"}, {"density": "snp"}])
def test_oil_stocks_in_march_2020_are_too(spec):
    prices = shared_frame("sp500_471stocks_prices").loc[:"2020-03-16", ["PXD", "EOG", "XOM"]]
    assert_like_full_revaluation(densecast.fit(densecast.read_table(prices), spec, std_errors=False))


@pytest.mark.slow
def test_cryptocurrencies_are_too():
    prices = shared_frame("crypto_daily_prices").dropna(axis=1).iloc[:, :3]
    assert_like_full_revaluation(densecast.fit(densecast.read_table(prices), STUDENT, std_errors=False))


def test_a_wide_book_is_drawn_with_no_matrix_and_loses_the_same(monkeypatch):
    rng = np.random.default_rng(0)
    shocks = rng.standard_normal((500, 30)) + rng.standard_normal((500, 3)) @ rng.standard_normal((3, 30))
    values = 0.02 * shocks * np.sqrt(6 / rng.chisquare(8, (500, 1)))
    table = densecast.read_table(values, kind="returns", unit="decimal")
    fit = densecast.fit(table, {"dynamics": "ccc", "density": "t", "calibrate": False}, std_errors=False)
    hedged = books(fit)[4]
    decomposed = fit.risk(positions=hedged, levels=LEVELS)
    monkeypatch.setattr(scenarios, "_MOST_DECOMPOSED", 20)
    monkeypatch.delattr(DenseCovariance, "dense")
    drawn = fit.risk(positions=hedged, levels=LEVELS)
    assert (drawn.var_loss != decomposed.var_loss).all()
    np.testing.assert_allclose(drawn.var_loss, decomposed.var_loss, rtol=0.01)
    np.testing.assert_allclose(drawn.es_loss, decomposed.es_loss, rtol=0.02)


def test_a_calibrated_book_is_the_models_moved_along_its_regression():
    fit = fitted(calibrate=True)
    draws, covariance = fit.scenarios(2_000_000)[:, 0], fit.forecast().covariance
    for positions in books(fit):
        own = draws @ positions
        ranks = (np.argsort(np.argsort(own)) + 0.5) / len(own)
        moves = fit.forecast().portfolio(positions).quantile(ranks) - own
        moved = draws + np.outer(moves, covariance @ positions / (positions @ covariance @ positions))
        risk = fit.risk(positions=positions, levels=LEVELS)
        np.testing.assert_allclose(risk.var_loss, revalued(np.expm1(moved) @ positions)[0], rtol=0.01)


@pytest.mark.parametrize("unit", ["decimal", "percent"])
@pytest.mark.parametrize(
    ("kind", "gain"),
    [
        ("log", lambda draws: np.expm1(draws.sum(axis=1))),
        ("simple", lambda draws: np.maximum(1 + draws, 0).prod(axis=1) - 1),
        ("difference", lambda draws: draws.sum(axis=1)),
    ],
)
def test_several_rows_compound_as_their_kind_of_return_does(kind, gain, unit):
    fit, positions = fitted(kind, unit), np.array([5e5, -2e5, 1e5])
    draws = fit.scenarios(4000, horizon=5, seed=2) / (100 if unit == "percent" else 1)
    risk = fit.risk(positions=positions, levels=LEVELS, horizon=5, paths=4000, seed=2)
    np.testing.assert_allclose([risk.var_loss, risk.es_loss], revalued(gain(draws) @ positions), rtol=1e-9)
    np.testing.assert_allclose(risk.var_loss_contributions.sum(axis=1), risk.var_loss)


@pytest.mark.parametrize("kind", ["simple", "difference"])
def test_one_row_of_the_other_kinds_is_linear(kind):
    risk = fitted(kind).risk([0.5, -0.2, 0.1], LEVELS, value=1000)
    np.testing.assert_allclose([risk.var_loss, risk.es_loss], [risk.var_amount, risk.es_amount], rtol=1e-3)
    assert risk.warnings == ()


@pytest.mark.parametrize("kind", ["log", "simple"])
@pytest.mark.parametrize("horizon", [1, 250])
def test_a_long_book_loses_no_more_than_it_is_worth(kind, horizon):
    shaken = fitted(kind, calibrate=True).append(np.tile([[-0.9] * 3, [0.9] * 3], (20, 1)) * 0.9)
    level = 0.99 if horizon > 1 else 1 - 1e-7
    for positions in ([100, 0, 0], [50, 30, 20]):
        risk = shaken.risk(positions=positions, levels=level, horizon=horizon, paths=1050)
        assert 0 < risk.var_loss[0] <= risk.es_loss[0] <= 100 < risk.es_amount[0]


def test_a_shortfall_that_rests_on_a_few_paths_says_so():
    assert "uncertain-loss" in codes(fitted().risk(positions=[-1, 0, 0], horizon=250, paths=2000))


def test_books_that_could_not_be_revalued_in_full_are_named(monkeypatch):
    monkeypatch.setattr(revaluation, "_MOST_WORK", 0)
    hedged = books(fitted())[3]
    risks = fitted().forecast().portfolio_risks({"one": [1, 0, 0], "a": hedged, "b": hedged}, value=1)
    [warning] = [each for each in risks.warnings if each.code == "uncertain-loss"]
    assert ("'b'" in warning.message, "'a'" in warning.message) == (True, False)


def test_every_way_of_asking_gives_the_same_money_and_the_same_risk():
    fit = fitted(calibrate=True).append(wild_returns()[:3])
    held, weights = fit.risk(positions={fit.assets[0]: 750, fit.assets[2]: -250}), [0.75, 0, -0.25]
    many = fit.forecast().portfolio_risks({"other": [1, 1, 1], "same": weights}, value=1000)
    others = fit.risk(weights, value=1000), fit.forecast().portfolio(weights).risk(value=1000)
    assert [each.var_loss[0] for each in others] == [held.var_loss[0]] * 2
    assert many.var_loss[1, 0] == pytest.approx(held.var_loss[0], rel=1e-12)
    assert (held.var[0], held.weights.tolist()) == (fit.risk(weights).var[0], weights)
    assert (fit.risk(weights).var_loss, fit.risk(weights).warnings) == (None, ())


@pytest.mark.parametrize(
    ("asked", "code"),
    [
        ({}, "invalid-weights"),
        ({"weights": [1, 0, 0], "positions": [1, 0, 0]}, "invalid-positions"),
        ({"value": 1, "positions": [1, 0, 0]}, "invalid-positions"),
        ({"positions": [0, 0, 0]}, "invalid-positions"),
        ({"positions": [1, 0]}, "invalid-positions"),
        *(({"weights": [1, 0, 0], "value": value}, "invalid-value") for value in (0, -1, np.nan, "1", True)),
        ({"weights": [1e50, 0, 0], "value": 1e300}, "not-finite"),
    ],
)
@pytest.mark.parametrize("horizon", [1, 2])
def test_bad_money_is_refused(asked, code, horizon):
    with pytest.raises(densecast.InputError) as caught:
        fitted().risk(**asked, horizon=horizon)
    assert caught.value.code == code


def test_money_needs_a_unit():
    with refused("unknown-unit", "unit=decimal"):
        densecast.fit(wild_returns(), "ccc", std_errors=False).risk(positions=[1, 0, 0])


@cache
def of_mixed_kinds():
    spread = 3 * np.random.default_rng(1).standard_normal((800, 1)) + 20 * wild_returns()[:, :1]
    source = {"assets": ["A", "B", "C", "OIL"], "values": np.hstack([wild_returns(), spread]).tolist()}
    table = densecast.read_table(source, kind="returns", unit="decimal", returns="B:simple,OIL:difference")
    return densecast.fit(table, {"density": "t", "calibrate": False}, std_errors=False)


def mixed_gains(draws):
    gains = np.expm1(draws.sum(axis=1))
    gains[:, 1] = np.maximum(1 + draws[:, :, 1], 0).prod(axis=1) - 1
    return gains


def test_each_position_is_revalued_by_its_own_kind_over_one_row():
    fit = of_mixed_kinds()
    gains = mixed_gains(fit.scenarios(2_000_000, seed=1))
    for positions in ([1, 1, 1, 0], [1, -1, 0, 0], [-1, 1.5, 0, 0], [0, -1, 0, 0]):
        risk, (var, es) = fit.risk(positions=positions, levels=LEVELS), revalued(gains @ positions)
        np.testing.assert_allclose(risk.var_loss, var, rtol=0.01)
        np.testing.assert_allclose(risk.es_loss, es, rtol=0.02)


@pytest.mark.parametrize("positions", [[5, -2, 1, 0], [0, 3, 0, 0]])
def test_each_position_compounds_by_its_own_kind(positions):
    fit = of_mixed_kinds()
    gains = mixed_gains(fit.scenarios(4000, horizon=5, seed=2))
    risk = fit.risk(positions=positions, levels=LEVELS, horizon=5, paths=4000, seed=2)
    np.testing.assert_allclose([risk.var_loss, risk.es_loss], revalued(gains @ positions), rtol=1e-9)


@pytest.mark.parametrize("horizon", [1, 2])
def test_money_is_refused_only_where_a_difference_is_held(horizon):
    fit = of_mixed_kinds()
    with refused("unknown-unit", "'OIL'.*units held"):
        fit.risk(positions={"A": 1, "OIL": 1}, horizon=horizon, paths=1000)
    assert fit.risk({"A": 1, "OIL": 1}, horizon=horizon, paths=1000).var[0] > 5
    risks = fit.forecast().portfolio_risks({"flat": [0, 0, 0, 0], "a": {"A": 1}}, value=1)
    np.testing.assert_allclose(risks.var_loss, -np.expm1(-risks.var), rtol=1e-12)
