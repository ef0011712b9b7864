"""The fast paths: their kernels equal plain numpy, and their law is that of the general paths."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

import densecast
from densecast.forecasting.multistep import simulation
from densecast.forecasting.multistep.compiled import dcc, wide
from densecast.forecasting.multistep.compiled.tables import ShockTables, look_up
from densecast.numerics.simd.draws import box_muller, normals
from densecast.numerics.simd.lanes import WIDTH
from densecast.spec import parse_spec
from tests.core import plain
from tests.core.designs import full_spec, truth_of
from tests.core.test_many_assets import factor_correlation
from tests.refusals import refused


@cache
def shaken(size, spec="default", calibrate=True):
    """After a fall, so that the variances are high and the calibration has work to do."""
    design = full_spec({})
    rng = np.random.default_rng(size)
    returns = plain.simulate(design, truth_of(design), factor_correlation(size), 700, rng)
    returns *= np.sqrt(6 / rng.chisquare(8, (700, 1)))
    fit = densecast.fit(returns, replace(parse_spec(spec), calibrate=calibrate), std_errors=False)
    return fit.append(-3 * fit.forecast().volatility)


def tables_for(fit, weights, horizon):
    filtered = fit._filtered
    adjust = filtered._for_portfolio(weights) if filtered.calibrated else None
    return ShockTables.of(filtered.state.inner.model, horizon, np.arange(len(weights)), adjust)


def plain_step(margins, variances, correlation, draws, mixing, tables, step):
    """One path's returns, its fed shocks and its next variances."""
    mean, omega, alpha, gamma, beta, _ = margins
    reported = fed = mixing * np.linalg.cholesky(correlation) @ draws
    if len(tables.weights):
        exposures = tables.weights * np.sqrt(variances)
        deviation = np.sqrt(exposures @ correlation @ exposures)
        own, slopes = exposures @ fed / deviation, correlation @ exposures / deviation
        standard = look_up(tables, np.array([own]), False)[0]
        reported = fed + slopes * (tables.shifts[step] + tables.stretches[step] * standard - own)
        fed = np.clip(fed + slopes * (standard - own), -6, 6)
    after = omega + ((alpha + gamma * (fed < 0)) * fed**2 + beta) * variances
    return mean + np.sqrt(variances) * reported, fed, after


def test_normals_equal_the_plain_formula_and_are_normal():
    bits = (
        np.r_[np.random.default_rng(0).integers(0, 2**32, 158), 0, 2**32 - 1].astype(np.uint32)[::-1].copy()
    )
    radii, angles = ((bits + 0.5) / 2**32).reshape(-1, 2, WIDTH).transpose(1, 0, 2)
    turned = np.sqrt(-2 * np.log(radii)) * np.exp(2j * np.pi * (angles - 0.5))
    np.testing.assert_allclose(box_muller(bits), np.hstack([turned.real, turned.imag]).ravel(), atol=1e-11)
    draws = normals(np.random.default_rng(0), 20_001, 17)
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.01
    for terms in (draws, np.abs(draws)):
        np.testing.assert_allclose(np.corrcoef(terms.T), np.eye(17), atol=4.5 / np.sqrt(len(draws)))


def test_the_tables_give_students_scale_and_the_calibrated_shape():
    fit, weights = shaken(5), np.ones(5)
    tables, nu = tables_for(fit, weights, 1), fit.parameter("nu").value
    scores, shape = np.linspace(-5.5, 5.5, 1001), fit._filtered._for_portfolio(weights).shape
    mixing = np.sqrt((nu - 2) / stats.chi2.isf(stats.norm.cdf(scores), nu))
    np.testing.assert_allclose(look_up(tables, scores, True), mixing, rtol=1e-5)
    ranks = stats.t.cdf(scores * np.sqrt(nu / (nu - 2)), nu)
    np.testing.assert_allclose(look_up(tables, scores, False), shape.quantile(ranks[None])[0], atol=0.01)


@pytest.mark.parametrize("calibrate", [False, True])
@pytest.mark.parametrize("size", [1, 2, 5])
def test_a_path_with_its_own_correlations_equals_plain_numpy(size, calibrate):
    fit, scales = shaken(size, calibrate=calibrate), np.array([1.0, 0.5, 2.0, 1.0])
    state, tables = fit._filtered.state.inner, tables_for(fit, np.linspace(1, -0.5, size), 4)
    terms = state, np.arange(size), tables, scales, 11
    [found] = dcc.dcc_paths(*terms, np.random.default_rng(3), False)
    [summed] = dcc.dcc_paths(*terms, np.random.default_rng(3), True)
    np.testing.assert_allclose(summed[:, 0], found.sum(axis=1), atol=1e-13)
    margins = state.model.margins.garch_table(state.margins, state.model.scales)
    np.testing.assert_allclose(np.sqrt(margins[dcc.VARIANCE]), fit.forecast().volatility)
    a, b = (fit.parameter(name).value if size > 1 else 0.0 for name in "ab")
    draws = normals(np.random.default_rng(3), 2, 4, size + 1, WIDTH)
    for path in (0, 10):
        variances, matrix = margins[dcc.VARIANCE], state.model.structure.dynamics.pairs.unpack(state.matrix)
        for step, drawn in enumerate(draws[path // WIDTH, ..., path % WIDTH]):
            mixing, correlation = look_up(tables, drawn[-1:].copy(), True), plain.rescaled(matrix)
            returns, fed, variances = plain_step(
                margins, variances, correlation, drawn[:-1], mixing, tables, step
            )
            np.testing.assert_allclose(found[path, step], scales[step] * returns, rtol=1e-9)
            matrix = (1 - a - b) * state.model.targets["level"] + a * np.outer(fed, fed) + b * matrix


@pytest.mark.parametrize("calibrate", [False, True])
def test_paths_that_share_correlations_equal_plain_numpy(calibrate):
    fit, weights = shaken(33, calibrate=calibrate), np.linspace(1, -0.9, 33)
    state, tables = fit._filtered.state.inner, tables_for(fit, weights, 3)
    [found] = wide.wide_sums(state, np.arange(33), tables, np.ones(3), 5, np.random.default_rng(3))
    margins, rng = (
        state.model.margins.garch_table(state.margins, state.model.scales),
        np.random.default_rng(3),
    )
    variances, sums = np.tile(margins[dcc.VARIANCE], (5, 1)), np.zeros((5, 33))
    for step in range(3):
        draws, mixing = normals(rng, 5, 33), look_up(tables, normals(rng, 5), True)
        correlation = wide._correlation(state, np.arange(33), step)
        np.testing.assert_allclose(correlation, fit.forecast_at(step + 1).correlation, atol=0.01)
        for path in range(5):
            terms = correlation, draws[path], mixing[path], tables, step
            returns, _, variances[path] = plain_step(margins, variances[path], *terms)
            sums[path] += returns
    size = np.abs(sums).mean()
    np.testing.assert_allclose(found @ weights, sums @ weights, atol=1e-4 * size)
    np.testing.assert_allclose(found, sums, atol=(0.05 if calibrate else 1e-5) * size)


@pytest.mark.slow
@pytest.mark.parametrize("calibrate", [False, True])
@pytest.mark.parametrize(("size", "spec"), [(5, "default"), (33, "default"), (33, "factor")])
def test_the_law_is_that_of_the_general_paths(monkeypatch, size, spec, calibrate):
    fit = shaken(size, spec, calibrate)
    least = np.linalg.solve(fit.forecast().covariance, np.ones(size))
    books = [np.ones(size), least, np.eye(size)[1] - np.eye(size)[2]]
    fast = [fit.risk(each, 0.975, horizon=6, paths=100_000) for each in books]
    monkeypatch.setattr(simulation, "_is_usual", lambda state: False)
    for found, each in zip(fast, books, strict=True):
        general = fit.risk(each, 0.975, horizon=6, paths=100_000, seed=1)
        assert found.var[0] == pytest.approx(general.var[0], abs=5 * general.var_error[0])
        assert found.es[0] == pytest.approx(general.es[0], abs=5 * general.es_error[0])
        assert found.volatility == pytest.approx(general.volatility, rel=0.02)
        np.testing.assert_allclose(
            found.es_contributions, general.es_contributions, atol=0.03 * general.es[0]
        )


@pytest.mark.parametrize("spec", ["default", "factor"])
def test_a_wide_model_simulates_only_what_is_held(spec):
    fit, weights = shaken(33, spec), np.r_[np.zeros(30), 1.0, 2.0, -1.0]
    paths = simulation.Simulation(fit._filtered.state, 10, 20_000)
    assert paths.columns_for(weights[None], summed=True).tolist() == [30, 31, 32]
    risk = fit.risk(weights, horizon=10)
    assert not risk.es_contributions[0, :30].any()
    assert risk.es_contributions.sum() == pytest.approx(risk.es[0])
    assert fit.risk(weights, horizon=10).es[0] == risk.es[0]


def test_the_guard_counts_what_is_simulated():
    fit = shaken(33)
    with refused("simulation-too-large", "shorter horizon"):
        fit.risk(np.ones(33), horizon=250, paths=200_000)
    paths = simulation.Simulation(fit._filtered.state, 250, 200_000)
    simulation.check_seconds(paths.seconds(1, summed=True))
