"""Several steps ahead: moments, scenarios and the risk of a sum."""

import numpy as np
import pytest
from scipy import stats

import densecast
from densecast.dynamics import DYNAMICS
from densecast.forecasting.multistep import dense_paths, simulation
from tests.core import plain
from tests.core.designs import DENSE_CASES, REGISTRIES, fitted, full_spec, sample_for, truth_of
from tests.core.test_many_assets import factor_correlation
from tests.refusals import refused
from tests.shared import shared_file

WEIGHTS = np.array([0.7, -0.4, 1.1])
FILTERS = [case for case, spec in DENSE_CASES.items() if not {"estimator", "density"} & spec.keys()]


def shaken(case):
    """After a large row, so that the state is far from its long-run value."""
    fit = fitted(case)
    return fit.append(fit.forecast().volatility * [-4.0, 3.0, -3.0][: len(fit.assets)])


@pytest.mark.parametrize("case", FILTERS)
def test_a_simulated_path_follows_the_filter(case):
    fit = shaken(case)
    steps = list(simulation.Simulation(fit._filtered.state, horizon=9, count=3).steps(seed=1))
    assert len(steps) == 9
    for step in steps:
        forecast = fit.forecast()
        np.testing.assert_allclose(step.volatility[2], forecast.volatility, rtol=1e-10)
        np.testing.assert_allclose(step.correlation.dense()[-1], forecast.correlation, atol=1e-10)
        fit = fit.append(step.returns[2])


@pytest.mark.parametrize("case", FILTERS)
def test_later_moments_agree_with_simulation(case):
    fit = shaken(case)
    later, draws = fit.forecast_at(6), fit.scenarios(40_000, horizon=6)[:, -1]
    standardised = (draws - later.mean) / later.volatility
    np.testing.assert_allclose(standardised.mean(axis=0), 0.0, atol=0.02)
    np.testing.assert_allclose(np.diag(plain.moment(standardised)), 1.0, atol=0.04)
    # Sampling error, and for the scalar dynamics that of their approximation, at its worst after this row.
    allowed = 0.03 + 0.03 * ("approximate" in later.method)
    np.testing.assert_allclose(plain.rescaled(plain.moment(standardised)), later.correlation, atol=allowed)
    np.testing.assert_allclose(fit.forecast_at(1).covariance, fit.forecast().covariance, rtol=1e-12)


def test_scalar_correlations_follow_the_usual_approximation():
    fit = shaken("dcc")
    level, kept = fit._filtered.model.targets["level"], fit.parameter("a").value + fit.parameter("b").value
    expected = level + kept**9 * (fit.forecast().correlation - level)
    np.testing.assert_allclose(fit.forecast_at(10).correlation, expected, atol=1e-12)


@pytest.mark.parametrize("mean", ["ar1", "ma1"])
def test_later_moments_tend_to_the_long_run_values(mean):
    fit, p = shaken(mean), plain.parameters_of(fitted(mean))
    later = fit.forecast_at(250)
    phi, theta = p.get("phi", np.zeros(3)), p.get("theta", np.zeros(3))
    deviations = np.sqrt(p["omega"] / (1 - p["alpha"] - p["beta"]))
    of_shocks = fit._filtered.model.targets["level"] * np.outer(deviations, deviations)
    np.testing.assert_allclose(later.mean, p["mu"] / (1 - phi), rtol=1e-9)
    long_run = of_shocks * (1 + np.outer(theta, theta)) / (1 - np.outer(phi, phi))
    np.testing.assert_allclose(later.volatility**2, np.diag(long_run), rtol=0.01)
    np.testing.assert_allclose(later.correlation, plain.rescaled(long_run), atol=0.001)


def test_bekk_tends_to_its_long_run_covariance_and_riskmetrics_stays_flat():
    p = plain.parameters_of(fitted("scalar_bekk"))
    long_run = p["c"] @ p["c"].T / (1 - p["a"] ** 2 - p["b"] ** 2)
    np.testing.assert_allclose(shaken("scalar_bekk").forecast_at(250).covariance, long_run, rtol=0.01)
    flat = shaken("riskmetrics")
    np.testing.assert_allclose(flat.forecast_at(50).covariance, flat.forecast().covariance, rtol=1e-12)


@pytest.mark.parametrize("dynamics", DYNAMICS)
@pytest.mark.slow
def test_eight_assets_21_days_ahead(dynamics):
    spec = full_spec({})
    returns = plain.simulate(spec, truth_of(spec), factor_correlation(8), 400, np.random.default_rng(0))
    fit = densecast.fit(returns, {"dynamics": dynamics}, std_errors=False)
    risk = fit.risk(np.ones(8), [0.99], horizon=21, paths=2000)
    variance = sum(fit.forecast_at(step).covariance.sum() for step in (1, 11, 21)) * 7
    assert np.linalg.eigvalsh(fit.forecast_at(21).covariance)[0] > 0
    assert risk.volatility == pytest.approx(np.sqrt(variance), rel=0.1)
    assert 0 < risk.var[0] < risk.es[0]


@pytest.mark.parametrize("density", REGISTRIES["density"])
def test_draws_follow_the_density_and_repeat_under_a_seed(density):
    fit = fitted(density)
    draws = fit.scenarios(100_000, seed=3)
    portfolio, levels = fit.forecast().portfolio(WEIGHTS), np.array([0.001, 0.01, 0.1, 0.5, 0.99])
    shares = (draws[:, 0] @ WEIGHTS < portfolio.quantile(levels)[:, None]).mean(axis=1)
    assert (np.abs(shares - levels) < 4 * np.sqrt(levels * (1 - levels) / len(draws))).all()
    first, again, other = (fit.scenarios(50, horizon=3, seed=seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.isclose(first, other).any()


def test_the_risk_of_a_sum_matches_the_normals_and_its_errors_are_honest():
    """With almost no ARCH and constant correlations, the sum is normal."""
    returns = np.random.default_rng(4).uniform(-1, 1, (3000, 3)) @ np.linalg.cholesky(factor_correlation(3)).T
    fit = densecast.fit(returns, "ccc", std_errors=False)
    covariance = sum(fit.forecast_at(step).covariance for step in range(1, 6))
    mean, deviation = 5 * fit.forecast().mean * WEIGHTS, np.sqrt(WEIGHTS @ covariance @ WEIGHTS)
    z = stats.norm.ppf(0.975)
    runs = [fit.risk(WEIGHTS, 0.975, horizon=5, paths=5000, seed=seed) for seed in range(60)]
    for name, multiple in (("var", z), ("es", stats.norm.pdf(z) / 0.025)):
        values, errors, parts = (
            np.array([getattr(run, name + end)[0] for run in runs])
            for end in ("", "_error", "_contributions")
        )
        expected = multiple * WEIGHTS * (covariance @ WEIGHTS) / deviation - mean
        assert values.mean() == pytest.approx(expected.sum(), abs=4 * errors.mean() / np.sqrt(60))
        assert values.std() == pytest.approx(errors.mean(), rel=0.3)
        np.testing.assert_allclose(parts.mean(axis=0), expected, atol=0.01 * expected.sum())
        np.testing.assert_allclose(parts.sum(axis=1), values)


def test_many_assets_share_their_expected_correlations(monkeypatch):
    fit = shaken("cdcc")
    own = fit.risk(WEIGHTS, 0.95, horizon=10)
    monkeypatch.setattr(dense_paths, "MANY_ASSETS", 2)
    shared = fit.risk(WEIGHTS, 0.95, horizon=10)
    assert shared.var[0] != own.var[0]
    assert shared.var[0] == pytest.approx(own.var[0], abs=5 * own.var_error[0])


@pytest.mark.parametrize(
    ("call", "code", "words"),
    [
        (lambda fit: fit.forecast_at(0), "invalid-horizon", "'horizon' must be a whole number from 1 to 250"),
        (lambda fit: fit.forecast_at(2.5), "invalid-horizon", "'horizon' must be"),
        (lambda fit: fit.scenarios(10**9), "invalid-count", "'count' must be"),
        (lambda fit: fit.scenarios(10, seed=-1), "invalid-seed", "'seed' must be"),
        (lambda fit: fit.risk(WEIGHTS, 0.9999, horizon=2), "invalid-paths", "at least 100,000 paths"),
        (
            lambda fit: fit.risk(WEIGHTS, 0.99, horizon=250, paths=10**6),
            "simulation-too-large",
            "shorter horizon",
        ),
    ],
)
def test_sizes_out_of_range_are_refused(call, code, words):
    with refused(code, words):
        call(densecast.fit(sample_for("dcc"), "cdcc", std_errors=False))


def assert_of_the_models_order(fit, horizons):
    for horizon in horizons:
        own = fit._filtered.uncalibrated.horizon_risks({"": [1.0]}, 0.99, horizon, paths=4000)
        assert 1 / 2.5 < fit.risk([1.0], horizon=horizon, paths=4000).es[0] / own.es[0, 0] < 2.5


def test_a_raised_scale_does_not_feed_the_variance():
    """Rows that stay larger than forecast lift the tracked scale, under a persistence near 1."""
    rng, variance, returns = np.random.default_rng(0), 1.0, []
    for shock in rng.standard_t(5, 1540) * np.sqrt(0.6) * np.repeat([1.0, 1.8], [1500, 40]):
        returns.append(np.sqrt(variance) * shock)
        variance = 0.01 + 0.1 * returns[-1] ** 2 + 0.89 * variance
    fit = densecast.fit(np.array(returns[:1500])[:, None], std_errors=False).append(returns[1500:])
    assert_of_the_models_order(fit, (60, 250))


def test_calibrated_risk_of_the_sp500_does_not_explode():
    fit = densecast.fit(shared_file("data/cases/horizon_sp500.csv"), std_errors=False)
    assert_of_the_models_order(fit, (10, 60, 250))
