"""One module and one registry line give a volatility that works with everything else."""

import numpy as np
import pytest

import densecast
from densecast import storage
from densecast.margins import VOLATILITIES
from tests.core.two_speeds import FAST, MEAN_SIZE, SLOW, TwoSpeeds

TRUTH = {"omega": 0.002, "fast": 0.35, "slow": 0.45}
SPEC = {"volatility": "two_speeds", "mean": "ar1", "calibrate": True}


@pytest.fixture(scope="module", autouse=True)
def registered():
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(VOLATILITIES, "two_speeds", TwoSpeeds())
        yield


@pytest.fixture(scope="module")
def returns():
    shocks = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 6000)
    fast = slow = np.full(2, 0.01)
    for row in shocks:
        row *= TRUTH["omega"] + TRUTH["fast"] * fast + TRUTH["slow"] * slow
        size = np.abs(row) / MEAN_SIZE
        fast, slow = FAST * fast + (1 - FAST) * size, SLOW * slow + (1 - SLOW) * size
    return shocks


@pytest.fixture(scope="module")
def fit(returns):
    return densecast.fit(returns[:-20], SPEC)


def test_it_recovers_its_parameters(fit):
    assert fit.converged
    for asset in fit.assets:
        for name, truth in TRUTH.items():
            found = fit.parameter(name, asset)
            assert abs(found.value - truth) < 3 * found.std_error < truth


def test_it_can_be_fitted_jointly_but_not_targeted(returns):
    two_step, joint = (
        densecast.fit(returns[:800], SPEC | {"estimator": name}) for name in ("two_step", "joint")
    )
    assert joint.converged
    assert joint.log_likelihood > two_step.log_likelihood
    with pytest.raises(densecast.InputError, match="two_speeds") as refusal:
        densecast.fit(returns, SPEC | {"targeting": True})
    assert refusal.value.code == "invalid-spec"


def test_rows_one_by_one_give_the_bits_of_rows_at_once(fit, returns):
    stepwise = fit
    for row in returns[-20:]:
        stepwise = stepwise.append(row)
    at_once = fit.append(returns[-20:])
    np.testing.assert_array_equal(stepwise.forecast().covariance, at_once.forecast().covariance)
    assert stepwise.risk([1, -2]).var == at_once.risk([1, -2]).var != fit.risk([1, -2]).var
    assert fit.pit().log_score.sum() == pytest.approx(fit.log_likelihood)


def test_its_paths_follow_the_filter_and_give_its_later_moments(fit):
    shaken = fit.append(-5 * fit.forecast().volatility)
    paths = shaken.scenarios(40_000, horizon=8)
    later = shaken.forecast_at(8)
    assert "Variances are the mean over" in later.method
    np.testing.assert_allclose(paths[:, -1].std(axis=0), later.volatility, rtol=0.02)
    assert (later.volatility < shaken.forecast().volatility).all()
    pits = np.array([shaken.append(path).pit().marginal[-1] for path in paths[:150]])
    assert abs(pits.std() - 12**-0.5) < 0.03
    assert 2 < shaken.risk([1, 1], horizon=8).var[0] / shaken.risk([1, 1]).var[0] < 4


def test_it_is_stored_with_its_memory(fit, returns):
    state = fit._filtered.state
    model = storage.load_model(storage.dump_model(state.model))
    loaded = storage.load_filter(model, storage.dump_state(state)).advance(returns[-20:])
    expected = fit.append(returns[-20:]).forecast().covariance
    np.testing.assert_array_equal(loaded.forecast().covariance, expected)
    np.testing.assert_array_equal(loaded.start(model).advance(returns).forecast().covariance, expected)


def test_it_has_diagnostics_and_a_backtest(fit, returns):
    tests = {test.name: test.outcome for test in fit.diagnostics(assets=fit.assets[:1]).assets[0].tests}
    assert (tests["arch_lm"], tests["igarch"], tests["log_moment"]) == ("passed", "rejected", "inconclusive")
    result = densecast.backtest(returns[:1200], {"new": SPEC, "flat": "riskmetrics"}, window=800)
    assert result.summary.ranking == ("new", "flat")
