"""What holds for every registered part. A new one is tested here by being registered."""

from dataclasses import astuple, replace

import numpy as np
import pytest
from scipy import integrate

import densecast
from densecast import storage
from densecast.estimation import estimate
from densecast.forecasting import FilterState
from tests.core.designs import CASES, PARTS, REGISTRIES, fitted, sample_for
from tests.core.plain import root_of

WEIGHTS = np.array([0.7, -0.4, 1.1])
every_case = pytest.mark.parametrize("case", CASES)


def weights_for(forecast):
    return WEIGHTS[: len(forecast.assets)]


def stretched_nodes(count, reach):
    """Nodes and weights for the whole line: the trapezoid rule after a change of variable by sinh."""
    angles, step = np.linspace(-reach, reach, count, retstep=True)
    return 2 * np.sinh(angles), 2 * step * np.cosh(angles)


@every_case
def test_the_fit_converges_and_has_standard_errors(case):
    fit = fitted(case)
    assert fit.converged
    assert all(np.isfinite(p.value) and (p.std_error is None or p.std_error > 0) for p in fit.parameters)
    assert not fit.parameters or any(p.std_error for p in fit.parameters)
    assert fit.pit().log_score.sum() == pytest.approx(fit.log_likelihood, abs=1e-6)


@every_case
def test_the_density_integrates_to_one_and_has_the_covariance_served(case):
    forecast = fitted(case).forecast()
    n, root = len(forecast.assets), root_of(forecast.covariance)
    nodes, weights = stretched_nodes(61, 4.5)
    grid = np.stack(np.meshgrid(*[np.arange(len(nodes))] * n), axis=-1).reshape(-1, n)
    deviations = nodes[grid] @ root.T
    log_density = (
        forecast._joint.log_density(deviations / forecast.volatility) - np.log(forecast.volatility).sum()
    )
    masses = np.exp(log_density) * weights[grid].prod(axis=1) * np.linalg.det(root)

    assert masses.sum() == pytest.approx(1.0, abs=1e-5)
    np.testing.assert_allclose(masses @ deviations / forecast.volatility, 0.0, atol=1e-5)
    np.testing.assert_allclose((deviations.T * masses) @ deviations, forecast.covariance, rtol=2e-4)
    some = np.arange(0, len(grid), 997)
    np.testing.assert_allclose(
        forecast.joint(forecast.mean + deviations[some]).log_density, log_density[some]
    )


@every_case
def test_the_joint_density_puts_one_percent_below_the_var(case):
    forecast = fitted(case).forecast()
    weights, root = weights_for(forecast), root_of(forecast.covariance)
    portfolio, n = forecast.portfolio(weights), len(weights)
    risk = portfolio.risk([0.99])
    # Turn the axes so that the first runs down the portfolio's return, and stop it at the VaR.
    axes = np.linalg.svd((root.T @ weights)[None])[2]
    axes[0] *= np.sign(weights @ root @ axes[0])
    nodes, node_weights = stretched_nodes(41, 4.2)
    angles, angle_weights = np.polynomial.legendre.leggauss(48)
    edge = (-risk.var[0] - portfolio.mean) / portfolio.volatility
    along = edge - np.sinh(3 * (angles + 1)), 3 * angle_weights * np.cosh(3 * (angles + 1))
    points, sizes = (
        np.stack(np.meshgrid(first, *[rest] * (n - 1)), axis=-1).reshape(-1, n)
        for first, rest in zip(along, (nodes, node_weights), strict=True)
    )
    deviations = points @ axes @ root.T
    log_density = (
        forecast._joint.log_density(deviations / forecast.volatility) - np.log(forecast.volatility).sum()
    )
    masses = np.exp(log_density) * sizes.prod(axis=1) * np.linalg.det(root)

    assert masses.sum() == pytest.approx(0.01, rel=1e-3)
    losses = -weights * (masses @ (forecast.mean + deviations)) / 0.01
    np.testing.assert_allclose(risk.es_contributions[0], losses, atol=1e-3 * risk.es[0])


@every_case
def test_a_portfolios_figures_agree_with_each_other(case):
    forecast = fitted(case).forecast()
    weights = weights_for(forecast)
    portfolio, levels = forecast.portfolio(weights), np.array([0.5, 0.95, 0.99, 0.9999])
    risk = portfolio.risk(levels)
    nodes, sizes = stretched_nodes(401, 7.0)
    masses = portfolio.pdf(portfolio.mean + portfolio.volatility * nodes) * sizes * portfolio.volatility

    assert portfolio.volatility**2 == pytest.approx(weights @ forecast.covariance @ weights)
    np.testing.assert_allclose([masses @ nodes**k for k in range(3)], [1, 0, 1], atol=1e-4)
    assert masses @ nodes**3 == pytest.approx(portfolio.skewness, abs=1e-4)
    if portfolio.kurtosis is not None:
        assert masses @ nodes**4 == pytest.approx(portfolio.kurtosis, rel=0.01)
    np.testing.assert_allclose(portfolio.cdf(-risk.var), 1 - levels, rtol=1e-8)
    np.testing.assert_array_equal([portfolio.var(levels), portfolio.es(levels)], [risk.var, risk.es])
    between = integrate.quad(portfolio.pdf, -risk.var[2], -risk.var[1])[0]
    assert between == pytest.approx(0.04, rel=1e-7)
    assert (np.diff(risk.var) > 0).all()
    assert (risk.es > risk.var).all()


@every_case
def test_contributions_are_eulers(case):
    forecast = fitted(case).forecast()
    weights = weights_for(forecast)
    risk = forecast.portfolio(weights).risk([0.975])
    up, down = (
        forecast.portfolio_risks(dict(enumerate(weights + sign * 1e-4 * np.diag(weights))), [0.975])
        for sign in (1, -1)
    )
    np.testing.assert_allclose(risk.var_contributions, (up.var - down.var).T / 2e-4, atol=1e-5 * risk.var[0])
    np.testing.assert_allclose(risk.es_contributions, (up.es - down.es).T / 2e-4, atol=1e-5 * risk.es[0])
    assert risk.var_contributions.sum() == pytest.approx(risk.var[0], rel=1e-7)


@every_case
def test_a_stored_fit_reloads_to_the_same_numbers(case):
    sample = sample_for(case)
    model = estimate(sample.last(300), CASES[case], std_errors=False).model
    state = FilterState.start(model).advance(sample.values[-300:-3])
    reloaded = storage.load_filter(storage.load_model(storage.dump_model(model)), storage.dump_state(state))
    (after, scores), (reloaded_after, reloaded_scores) = (
        f.score(sample.values[-3:]) for f in (state, reloaded)
    )
    forecast = storage.load_forecast(storage.dump_forecast(reloaded_after.forecast()))

    np.testing.assert_equal(vars(scores), vars(reloaded_scores))
    np.testing.assert_array_equal(forecast.covariance, after.forecast().covariance)
    assert forecast.density == after.forecast().density
    assert forecast.portfolio(weights_for(forecast)).es(0.99) == after.forecast().portfolio(
        weights_for(forecast)
    ).es(0.99)


@every_case
def test_appending_row_by_row_equals_appending_at_once(case):
    fit = fitted(case)
    weights, new_rows = weights_for(fit), sample_for(case).values[100:111]
    at_once, state, rows = fit.append(new_rows), fit._filtered.state, []
    for row in new_rows:
        forecast = state.forecast()
        state, scores = state.score(row, weights)
        rows.append(astuple(scores))
        assert scores.portfolio[0] == pytest.approx(forecast.portfolio(weights).cdf(weights @ row), abs=1e-12)
        assert scores.log_score[0] == pytest.approx(forecast.joint(row).log_density[0], abs=1e-10)

    assert storage.dump_state(state) == storage.dump_state(at_once._filtered.state)
    earlier, later = astuple(fit.pit(weights)), astuple(at_once.pit(weights))
    for before, whole, *singles in zip(earlier, later, *rows, strict=True):
        np.testing.assert_array_equal(whole, np.concatenate([before, *singles]))


@pytest.mark.parametrize("density", REGISTRIES["density"])
def test_a_conditional_pit_is_the_share_of_the_density_below_the_point(density):
    """For the last asset, "given those before it" and "given all the others" are the same."""
    fit = fitted(density)
    forecast = fit.forecast()
    row = forecast.mean + forecast.volatility * [-2.5, 1.0, -1.5]

    def along(z):
        point = [*row[:2], forecast.mean[2] + z * forecast.volatility[2]]
        return np.exp(forecast._joint.log_density((point - forecast.mean)[None] / forecast.volatility)[0])

    below, above = integrate.quad(along, -np.inf, -1.5)[0], integrate.quad(along, -1.5, np.inf)[0]
    scores = fit._filtered.state.score(row)[1]
    assert scores.conditional[0, 2] == pytest.approx(below / (below + above), abs=1e-6)
    assert scores.marginal[0, 1] == pytest.approx(forecast.portfolio([0, 1, 0]).cdf(row[1]), abs=1e-12)


@pytest.mark.parametrize("density", REGISTRIES["density"])
@pytest.mark.parametrize("calibrate", [False, True])
def test_asking_about_no_points_gives_none(density, calibrate):
    fit = densecast.fit(
        sample_for(density).last(250), {"density": density, "calibrate": calibrate}, std_errors=False
    )
    portfolio = fit.forecast().portfolio(WEIGHTS)
    for method in (portfolio.pdf, portfolio.cdf, portfolio.quantile, portfolio.var, portfolio.es):
        assert method([]).shape == (0,)
    assert fit._filtered.portfolio_path(WEIGHTS, [], first=248).var.shape == (2, 0)


@pytest.mark.parametrize("first", [*REGISTRIES["dynamics"]])
@pytest.mark.parametrize("second", [*REGISTRIES["density"], *REGISTRIES["estimator"], "ma1"])
def test_each_dynamics_meets_each_density_and_estimator(first, second):
    sample = sample_for("vecm")
    sample, spec = replace(sample, values=sample.values[:400]), PARTS[first] | PARTS[second]
    try:
        fit = densecast.fit(sample, spec)
    except densecast.InputError as error:
        assert (second, "Use the estimator 'two_step'" in error.message) == ("composite", True)  # noqa: PT017
        return
    assert fit.converged
    assert fit.pit().log_score.sum() == pytest.approx(fit.log_likelihood, abs=1e-6)
    assert fit.append(sample.values[0]).forecast().portfolio([1, 1]).var(0.99) > 0
