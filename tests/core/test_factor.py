"""The factor model: its kernel against a plain version, its covariance object, and what it must recover."""

from dataclasses import astuple, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import densecast
from densecast import storage
from densecast.estimation import estimate
from densecast.forecasting import FilteredModel, FilterState
from densecast.forecasting.filtering.history import ReturnHistory
from densecast.numerics.linalg.covariance import DenseCovariance
from densecast.numerics.linalg.factor_covariance import FactorCovariance
from densecast.numerics.linalg.lanczos import largest_eigenpairs
from tests.core import plain_factor
from tests.core.universes import (
    ASSETS,
    HALTED,
    LATE,
    LED,
    NEW,
    SIZE,
    TWINS,
    UNLISTED,
    WINDOW,
    factor_model,
    filtered,
    ragged,
    sample_of,
    whole,
)

both_kinds = pytest.mark.parametrize("spans", [False, True])
WEIGHTS = np.random.default_rng(1).normal(0.05, 0.1, SIZE)


def forecasts(track):
    blocks = list(track.path())
    volatility = np.concatenate([block.volatility for block in blocks])
    correlation = np.concatenate([block.correlation.dense() for block in blocks])
    covariance = correlation * volatility[:, :, None] * volatility[:, None, :]
    return np.concatenate([block.mean for block in blocks]), covariance


@both_kinds
def test_the_fit_finds_the_twins_the_lead_and_the_young(spans):
    model = factor_model(spans)
    assert tuple(np.flatnonzero(model.loadings[:, model.common + 1])) == TWINS
    assert np.abs(model.lead_slopes).sum(axis=1).argmax() == LED
    assert np.flatnonzero(model.seasoned == 0).tolist() == [LATE, NEW, UNLISTED]


@pytest.mark.parametrize(("spans", "levels"), [(False, ()), (True, ()), (True, (ASSETS[HALTED],))])
def test_the_kernel_equals_the_plain_version(spans, levels):
    model = replace(factor_model(spans), levels=levels)
    track, expected = filtered(model), plain_factor.filter_rows(model, ragged(spans))
    mean, covariance = forecasts(track)
    assert_allclose(mean, expected.mean[:-1], rtol=1e-8, atol=1e-12)
    assert_allclose(covariance, expected.covariance[:-1], rtol=1e-8, atol=1e-13)
    assert_allclose(track.forecast().mean, expected.one_row_mean[-1], rtol=1e-8, atol=1e-12)
    assert_allclose(track.forecast().covariance, expected.one_row[-1], rtol=1e-8, atol=1e-13)


def test_so_it_does_with_more_factors_than_one_lane_holds():
    model = estimate(sample_of(whole()[:100]), {"dynamics": "factor", "factors": 10}).model
    expected = plain_factor.filter_rows(model, whole()[:160])
    track = FilteredModel.through(model, whole()[:160], None, 100)
    assert_allclose(forecasts(track)[1], expected.covariance[:-1], rtol=1e-8, atol=1e-13)


@both_kinds
def test_the_likelihood_is_that_of_the_assets_present(spans):
    rows = ragged(spans)[:WINDOW]
    model, summary, *_ = estimate(sample_of(rows, spans), "factor")
    expected, nu, scores = plain_factor.filter_rows(model, rows), 1 / model.density_point[0], []
    for row, mean, covariance in zip(rows, expected.mean, expected.covariance, strict=False):
        here = ~np.isnan(row)
        shape = covariance[np.ix_(here, here)] * (nu - 2) / nu
        scores.append(stats.multivariate_t.logpdf(row[here], mean[here], shape, nu))
    assert_allclose(FilteredModel.start(model, rows).scores().log_score, scores, rtol=1e-8)
    assert summary.log_likelihood == pytest.approx(sum(scores), rel=1e-9)


def covariances(stack, size=13, count=9):
    rng = np.random.default_rng(2)
    loadings, roots = rng.normal(size=(stack, size, count)), rng.normal(size=(stack, count, 2 * count))
    factors, specific = roots @ roots.mT / count, rng.uniform(0.2, 2.0, (stack, size))
    matrices = loadings @ factors @ loadings.mT + specific[:, :, None] * np.eye(size)
    return FactorCovariance(loadings, factors, specific), DenseCovariance(matrices)


@pytest.mark.parametrize("method", ["times", "times_draws", "variance", "squared_variance", "decorrelate"])
@pytest.mark.parametrize(("stack", "rows"), [(1, 1), (1, 5), (5, 5), (5, 1)])
def test_a_factor_covariance_acts_as_its_matrices_do(method, stack, rows):
    (factor, dense), vectors = covariances(stack), np.random.default_rng(3).normal(size=(rows, 13))
    vectors[:, 4] = 0.0
    each = np.broadcast_to(vectors, (max(stack, rows), 13)).copy()
    assert_allclose(getattr(factor, method)(vectors), getattr(dense, method)(each), rtol=1e-9)


def test_a_factor_covariance_has_the_parts_of_its_matrices():
    factor, dense = covariances(5)
    matrices, (deviations, correlation) = dense.dense(), factor.split()
    assert_allclose(factor.dense(), matrices, rtol=1e-9)
    assert_array_equal(factor.dense(), factor.dense().mT)
    assert_allclose(factor.log_det(), dense.log_det())
    assert_allclose([factor.diagonal(), deviations**2], [matrices.diagonal(axis1=1, axis2=2)] * 2)
    assert_allclose(correlation.dense() * deviations[:, :, None] * deviations[:, None], matrices, rtol=1e-9)
    assert_allclose(*(each.at([3, 0]).subset([7, 2, 9]).dense() for each in (factor, dense)), rtol=1e-9)


def test_a_factor_covariance_draws_with_that_covariance():
    """The rows of an identity matrix have exactly the second moments of uncorrelated draws."""
    factor, dense = covariances(1)
    draws = factor.draw(lambda shape: np.eye(*shape), 22)
    assert_allclose(draws.T @ draws, dense.dense()[0], rtol=1e-9)
    stack = FactorCovariance(
        *(each.repeat(22, axis=0) for each in (factor.loadings, factor.factors, factor.specific))
    )
    assert_allclose(stack.draw(lambda shape: np.eye(*shape), 22), draws)


@pytest.mark.parametrize("strength", [0.0, 1e-2, 1.0])
def test_iteration_finds_the_largest_eigenvalue_however_close_the_next_is(strength):
    own = covariances(4, size=90)[0]
    correlation = FactorCovariance(strength * own.loadings, own.factors, own.specific).split()[1]
    values = largest_eigenpairs(correlation, np.tile(np.linspace(1.0, 2.0, 90), (4, 1)))[0]
    assert_allclose(values, np.linalg.eigvalsh(correlation.dense())[:, -1], rtol=1e-7)


@both_kinds
@pytest.mark.parametrize("first", [0, 370, 445])
def test_the_trace_standardises_as_the_blocks_do(spans, first):
    """A portfolio with nothing present has no standardised return."""
    model, rows = factor_model(spans), ragged(spans)
    weights = np.vstack([WEIGHTS, np.eye(SIZE)[[HALTED, LATE, NEW]]])
    mean, covariance = forecasts(filtered(model))
    held = weights[:, None] * ~np.isnan(rows)
    with np.errstate(invalid="ignore"):
        variances = np.einsum("pti,tij,ptj->pt", held, covariance, held)
        expected = (held * np.nan_to_num(rows - mean)).sum(axis=2) / np.sqrt(variances)
    history = ReturnHistory(rows[first:], FilterState.start(model).advance(rows[:first]))
    found = history.standardised(0, weights)
    assert_allclose(found, expected[:, first:], rtol=1e-8, atol=1e-11)


@pytest.mark.parametrize("blank", [0.0, 0.05])
def test_it_recovers_a_covariance_and_its_tails(blank):
    rng, size, rows, nu = np.random.default_rng(6), 40, 2000, 6.0
    loadings = np.column_stack([rng.uniform(0.5, 1.5, size), rng.normal(0.0, 0.6, (size, 2))])
    truth = loadings @ loadings.T + np.diag(rng.uniform(0.5, 2.0, size))
    values = rng.multivariate_normal(np.zeros(size), truth, rows)
    values *= np.sqrt((nu - 2) / rng.chisquare(nu, (rows, 1)))
    values[rng.random(values.shape) < blank] = np.nan
    model = estimate(sample_of(values, assets=map(str, range(size))), "factor").model
    found = forecasts(FilteredModel.start(model, values))[1].mean(axis=0)
    deviations, true_deviations = np.sqrt(found.diagonal()), np.sqrt(truth.diagonal())
    errors = found / np.outer(deviations, deviations) - truth / np.outer(true_deviations, true_deviations)
    assert_allclose(deviations, true_deviations, rtol=0.15)
    assert np.abs(errors).mean() < 0.05
    # Variances that move by fixed weights fatten the tails of shocks whose true variance is constant.
    assert 0.7 * nu < 1 / model.density_point[0] < 1.15 * nu


@both_kinds
def test_it_is_blind_to_the_future(spans):
    model, rows, cut = factor_model(spans), ragged(spans), 445
    other = np.vstack([rows[:cut], -3.0 * whole()[cut:]])
    tracks = filtered(model), filtered(model, other)
    for ours, theirs in zip(*map(forecasts, tracks), strict=True):
        assert_array_equal(ours[: cut + 1], theirs[: cut + 1])
        assert not np.array_equal(ours[cut + 1], theirs[cut + 1])
    ours, theirs = (track.portfolio_path(WEIGHTS, [0.99], WINDOW).var for track in tracks)
    assert_array_equal(ours[: cut - WINDOW], theirs[: cut - WINDOW])


@both_kinds
def test_rows_one_by_one_give_the_same_bits_as_rows_at_once(spans):
    model, rows = factor_model(spans), ragged(spans)
    track, at_once = FilteredModel.start(model, rows[:WINDOW]), filtered(model)
    assert track.calibrated
    for row in rows[WINDOW:]:
        track.forecast().portfolio(WEIGHTS).var(0.99)
        track = track.append(row)
    assert storage.dump_state(track.state) == storage.dump_state(at_once.state)
    for weights in (WEIGHTS, WEIGHTS[::-1], np.eye(SIZE)[NEW]):
        ours, theirs = (each.forecast().portfolio(weights).var([0.95, 0.99]) for each in (track, at_once))
        assert np.isfinite(ours).all()
        assert_array_equal(ours, theirs)
    np.testing.assert_equal(astuple(track.scores(WEIGHTS)), astuple(at_once.scores(WEIGHTS)))


@both_kinds
@pytest.mark.parametrize("unit", [1e-4, 100.0])
def test_the_order_of_the_columns_and_the_unit_do_not_matter(spans, unit):
    order = np.random.default_rng(0).permutation(SIZE)
    rows = ragged(spans)[:, order] * unit
    model = estimate(sample_of(rows[:WINDOW], spans, [ASSETS[i] for i in order]), "factor").model
    ours, theirs = filtered(factor_model(spans)).forecast(), filtered(model, rows).forecast()
    assert_allclose(theirs.mean / unit, ours.mean[order], rtol=1e-6, atol=1e-10)
    assert_allclose(theirs.covariance / unit**2, ours.covariance[np.ix_(order, order)], rtol=1e-6, atol=1e-11)
    var = theirs.portfolio(WEIGHTS[order]).var(0.99)
    assert var / unit == pytest.approx(ours.portfolio(WEIGHTS).var(0.99), rel=1e-6)


@pytest.mark.parametrize("density", ["normal", "t"])
def test_simulated_paths_have_the_moments_that_are_forecast(density):
    fit = densecast.fit(whole()[:WINDOW], {"dynamics": "factor", "volatility": "gjr", "density": density})
    track, count = fit.append(whole()[WINDOW:410]).append(np.full((1, SIZE), -0.05))._filtered, 40_000
    paths = track.scenarios(count, horizon=8)
    for horizon in (1, 2, 8):
        later, drawn = track.forecast_at(horizon), paths[:, horizon - 1]
        shocks = (drawn - later.mean) / later.volatility
        assert np.abs(shocks.mean(axis=0)).max() < 4.5 / np.sqrt(count)
        products = shocks.T @ shocks / count
        errors = np.sqrt(((shocks**2).T @ shocks**2 / count - products**2) / count)
        assert (np.abs(products - later.correlation) < 4.5 * errors).all()


def test_a_fall_during_a_halt_is_no_lead_for_the_row_after_it_ends():
    model, rows, means = factor_model(True), whole()[:460].copy(), []
    slopes = model.lead_weights @ model.lead_slopes[LED]
    leader = np.abs(slopes).argmax()
    rows[420:459, leader] = np.nan
    for fall in (0.0, -0.3):
        rows[459, leader] = fall
        means.append(filtered(model, rows).forecast().mean[LED])
    assert 0.0 < (means[0] - means[1]) / (0.3 * slopes[leader]) < 0.25


def test_a_made_up_row_spans_no_gap():
    state = filtered(factor_model(True)).state
    before, (_, spanning), (_, own) = (
        state.forecast(),
        *(next(each.blocks(whole()[:1])) for each in (state, state.without_spans())),
    )
    assert spanning.volatility[0, HALTED] > before.volatility[HALTED]
    assert_allclose([own.mean[0], own.volatility[0]], [before.mean, before.volatility], rtol=1e-12)
