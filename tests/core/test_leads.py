"""The search for leads, and the mean `var1` that uses it."""

import numpy as np
import pytest

import densecast
from densecast.evaluation.diagnostics.paths import narrowed
from densecast.margins.leads import find_leads
from densecast.tables.quality.leads import asynchronous
from densecast.tables.quality.moves import Measure, Moves
from tests.core import plain
from tests.core.designs import LEVEL, fitted, full_spec, truth_of
from tests.shared import shared_file


def two_regions(size, rows=1000, lead=0.7, seed=0):
    """The second half of the assets takes `lead` of the first half's factor a row later."""
    rng = np.random.default_rng(seed)
    factors, values = rng.standard_normal((rows + 1, 2)), rng.standard_normal((rows, size))
    values[:, : size // 2] += factors[1:, :1]
    values[:, size // 2 :] += lead * factors[:-1, :1] + 0.7 * factors[1:, 1:]
    return values


def phi_of(values):
    weights, slopes = find_leads(values)
    return slopes @ weights.T


def test_few_assets_give_a_sparse_matrix():
    phi = phi_of(two_regions(2, rows=4000))
    assert np.flatnonzero(phi).tolist() == [2]
    assert phi[1, 0] == pytest.approx(0.35, abs=0.04)


def test_a_wide_ragged_table_gives_its_regions():
    values = two_regions(200)
    values[np.random.default_rng(1).random(values.shape) < 0.03] = np.nan
    values[:500, ::7] = np.nan
    responses = phi_of(values)[:, :100].sum(axis=1)
    assert responses.reshape(2, -1).mean(axis=1) == pytest.approx([0.0, 0.7], abs=0.1)


@pytest.mark.parametrize("size", [2, 30, 200])
def test_nothing_is_found_where_nothing_leads(size):
    values = two_regions(size, lead=0.0) * np.random.default_rng(1).chisquare(4, (1000, 1)) ** -0.5
    values[500, 0] = values[501, 1] = 1e4
    assert find_leads(values).slopes.shape == (size, 0)


@pytest.mark.parametrize("size", [6, 60])
def test_neither_order_nor_unit_matters(size):
    values, rng = two_regions(size), np.random.default_rng(1)
    order, units = rng.permutation(size), 10.0 ** rng.uniform(-4, 4, size)
    other = phi_of(values[:, order] * units) / units[:, None] * units
    assert other.any()
    assert other == pytest.approx(phi_of(values)[np.ix_(order, order)], abs=1e-10)


@pytest.mark.parametrize("size", [8, 60])
def test_empty_flat_and_twin_columns_do_no_harm(size):
    values = two_regions(size)
    values[:, 0], values[:, 1], values[:, 2] = np.nan, 0.1, values[:, 3]
    phi = phi_of(values)
    assert not phi[:2].any()
    assert np.abs(phi[:, :2]).max() == 0.0
    assert 0.2 < phi[-1, : size // 2].sum() < 0.9


def test_a_random_walk_gives_no_explosive_root():
    phi = phi_of(two_regions(4).cumsum(axis=0))
    assert np.abs(np.linalg.eigvals(phi)).max() == pytest.approx(0.9)


def test_var1_recovers_its_matrix_and_counts_it():
    spec = full_spec({"mean": "var1"})
    truth = truth_of(spec)
    returns = plain.simulate(spec, truth, LEVEL, 4000, np.random.default_rng(11))
    fit, constant = (densecast.fit(returns, {"mean": mean}) for mean in ("var1", "constant"))
    found = plain.parameters_of(fit)

    np.testing.assert_array_equal(found["phi"] != 0, truth["phi"] != 0)
    np.testing.assert_allclose(found["phi"], truth["phi"], atol=0.05)
    np.testing.assert_allclose(found["mu"], truth["mu"], atol=0.05)
    assert fit.parameter_count == constant.parameter_count + 2
    assert fit.aic == pytest.approx(2 * fit.parameter_count - 2 * fit.log_likelihood)


def test_var1_is_the_constant_mean_where_nothing_leads():
    values = two_regions(4, lead=0.0)
    fit, constant = (densecast.fit(values, {"mean": mean}) for mean in ("var1", "constant"))
    # The constant mean has a kernel of its own, so its search ends within rounding of the other's.
    for own, other in zip(fit.parameters, constant.parameters, strict=True):
        assert (own.name, own.asset) == (other.name, other.asset)
        assert own.value == pytest.approx(other.value, rel=1e-6)
        assert (own.std_error or 0.0) == pytest.approx(other.std_error or 0.0, rel=1e-6)
    smaller = narrowed(fit._filtered, fit.assets[3:])
    np.testing.assert_array_equal(smaller.state.forecast().mean, fit.forecast().mean[[0, 1, 3]])


def test_a_wide_var1_reports_its_lagged_portfolios():
    values = two_regions(40, rows=500) * np.linspace(1, 3, 40)
    fit = densecast.fit(values, {"mean": "var1", "dynamics": "ccc"}, std_errors=False)
    p = plain.parameters_of(fit)
    leads = sum(p[f"phi{k}"] * (p[f"weight{k}"] @ values[-1]) for k in range(1, 6) if f"phi{k}" in p)
    np.testing.assert_allclose(fit.forecast().mean, p["mu"] + leads, atol=1e-12)
    assert narrowed(fit._filtered, fit.assets[-1:]) is fit._filtered


def test_later_rows_pass_the_lead_on():
    fit = fitted("var1")
    p, first, second = plain.parameters_of(fit), fit.forecast(), fit.forecast_at(2)
    np.testing.assert_allclose(second.mean, p["mu"] + p["phi"] @ first.mean)
    draws = fit.scenarios(100_000, horizon=2)
    np.testing.assert_allclose(draws[:, 1].std(axis=0), second.volatility, rtol=0.015)
    lagged = np.cov(draws[:, 1].T, draws[:, 0].T)[2, 3]
    assert lagged == pytest.approx((p["phi"] @ first.covariance)[2, 0], rel=0.03)


@pytest.mark.parametrize("size", [2, 60])
def test_the_warning_sees_through_gaps_and_names_its_remedy(size):
    values = two_regions(size)
    values[np.random.default_rng(1).random(values.shape) < 0.05] = np.nan
    values[:400, -1] = np.nan
    assets, measure = tuple(map(str, range(size))), Measure("returns", "log", None)
    warning = asynchronous(Moves(assets, values, np.arange(len(values)), False, measure))
    assert "'mean: var1'" in warning.message
    assert int(warning.asset) >= size // 2
    assert phi_of(values)[int(warning.asset)].any()


def test_new_york_and_tokyo_move_together_over_ten_days():
    table = densecast.read_table(shared_file("data/multiasset_qrmdata_prices.csv"))
    sample = densecast.tables.to_returns(table, ["SP500", "NIKKEI"])
    sums = densecast.fit(sample, {"mean": "var1"}).scenarios(20_000, horizon=10).sum(axis=1)
    assert np.corrcoef(sums.T)[0, 1] == pytest.approx(0.61, abs=0.1)


def test_the_ten_row_risk_of_closes_at_different_hours():
    fit = densecast.fit(shared_file("data/cases/closes_not_synchronous.csv"), {"mean": "var1"})
    assert fit.scenarios(20_000, horizon=10).sum(axis=1).mean(axis=1).std() == pytest.approx(0.033, rel=0.1)
