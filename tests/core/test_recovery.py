"""Each part recovers its parameters from data simulated by the plain equations, and its PITs are uniform."""

import numpy as np
import pytest
from scipy import stats

import densecast
from tests.core import plain
from tests.core.designs import LEVEL, PARTS, full_spec, truth_of

# Integrated recursions drift to a singular matrix, so their samples are short.
ROWS = {"riskmetrics": 250, "igarch": 1500}
CASES = {name: spec for name, spec in PARTS.items() if name not in ("vecm", "var1")} | {
    "devolatilized": {"mean": "zero", "devolatilize": 13, "density": "t", "estimator": "joint"},
}
# Small standard errors are what give the comparison its power.
LARGEST_ERROR = {"nu": 3.0, "d2": 0.25, "q": 0.15}


@pytest.mark.parametrize("case", CASES)
def test_parameters_are_recovered_and_pits_are_uniform(case):
    spec = full_spec(CASES[case] | ({"mean": "zero"} if case in ROWS else {}))
    truth = truth_of(spec)
    returns = plain.simulate(spec, truth, LEVEL, ROWS.get(case, 6000), np.random.default_rng(11))
    fit = densecast.fit(returns, spec)
    estimates, errors = plain.parameters_of(fit), plain.parameters_of(fit, "std_error")

    assert fit.converged
    assert estimates.keys() == truth.keys()
    for name, true in truth.items():
        assert np.all(np.abs(estimates[name] - true) <= 4 * errors[name]), name
        assert np.all(errors[name] < LARGEST_ERROR.get(name, 0.06)), name
    # Numerical inversion takes milliseconds a row.
    scores = fit._filtered.scores([1.0, -0.5, 0.8], first=4500 if fit.forecast().notes else 0)
    for pits in (*scores.marginal.T, *scores.conditional.T, scores.portfolio):
        assert stats.kstest(pits, "uniform").pvalue > 0.001


def test_error_correction_is_recovered():
    rng, spec = np.random.default_rng(3), full_spec({"mean": "zero"})
    shocks = 0.01 * plain.simulate(spec, truth_of(spec), LEVEL[:2, :2], 4000, rng)
    logs, speeds = np.array([[0.0, 0.1]] * 4001), np.array([0.04, -0.1])
    for t, shock in enumerate(shocks):
        logs[t + 1] = logs[t] + speeds * (logs[t, 1] - 1.1 * logs[t, 0] - 0.1) + shock
    fit = densecast.fit(densecast.read_table(np.exp(logs), kind="prices"), {"mean": "vecm"})
    estimates, errors = plain.parameters_of(fit), plain.parameters_of(fit, "std_error")
    assert (estimates["vecm_beta"], estimates["vecm_c"]) == pytest.approx((1.1, -0.1), abs=0.03)
    assert np.all(np.abs(estimates["vecm_alpha"] - speeds) < 4 * errors["vecm_alpha"])


def test_automatic_orders_find_the_true_one():
    spec = full_spec({"density": "snp"})
    truth = {name: value for name, value in truth_of(spec).items() if name[0] != "d"} | {"d4": 0.15}
    returns = plain.simulate(spec, truth, LEVEL, 4000, np.random.default_rng(2))
    assert densecast.fit(returns, {"density": "snp", "orders": "auto"}, std_errors=False).spec.orders == (4,)


@pytest.mark.parametrize("estimator", ["two_step", "joint"])
def test_a_targeted_fits_errors_carry_the_targets_own(estimator):
    """Targeting cannot be more precise than maximum likelihood. Taking the level as known made it seem so."""
    spec = full_spec({"estimator": estimator})
    truth = truth_of(spec) | {"alpha": 0.1, "beta": 0.88, "omega": 0.02}
    returns = plain.simulate(spec, truth, LEVEL, 8000, np.random.default_rng(1))
    free, targeted = (
        plain.parameters_of(densecast.fit(returns, spec | {"targeting": t}), "std_error")
        for t in (False, True)
    )
    np.testing.assert_allclose(targeted["alpha"], free["alpha"], rtol=0.1)
    assert targeted["alpha"].mean() > 0.98 * free["alpha"].mean()
