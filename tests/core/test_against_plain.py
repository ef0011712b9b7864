"""The reported parameters, put into the plain equations, give the product's numbers."""

import numpy as np
import pytest

from tests.core import plain
from tests.core.designs import DENSE_CASES, fitted, sample_for

# The composite's target is shrunk, which test_many_assets.py covers.
UNSHRUNK = [case for case, spec in DENSE_CASES.items() if spec.get("estimator") != "composite"]


@pytest.mark.parametrize("case", UNSHRUNK)
def test_likelihood_and_forecast_follow_the_equations(case):
    fit, sample = fitted(case), sample_for(case)
    spec, parameters = fit.spec.to_dict(), plain.parameters_of(fit)
    groups = [0, 1, 0] if "blocks" in spec else None
    means, covariances = plain.filter_window(spec, parameters, sample.values, sample.log_prices, groups)
    scores = plain.log_scores(spec["density"], parameters, sample.values - means[:-1], covariances[:-1])

    np.testing.assert_allclose(fit.pit().log_score, scores, rtol=0, atol=1e-7)
    assert fit.log_likelihood == pytest.approx(scores.sum(), abs=1e-5)
    np.testing.assert_allclose(fit.forecast().mean, means[-1], rtol=1e-9, atol=1e-15)
    np.testing.assert_allclose(fit.forecast().covariance, covariances[-1], rtol=1e-8)


def test_a_targeted_omega_makes_the_mean_square_the_long_run_variance():
    p, returns = plain.parameters_of(fitted("targeted-gjr")), sample_for("targeted-gjr").values
    long_run = p["omega"] / (1 - p["alpha"] - p["gamma"] / 2 - p["beta"])
    np.testing.assert_allclose(long_run, np.mean((returns - p["mu"]) ** 2, axis=0), rtol=1e-9)


def test_the_error_correction_term_is_johansens():
    from statsmodels.tsa.vector_ar.vecm import VECM

    sample = sample_for("vecm")
    levels = np.vstack([sample.log_prices, sample.values]).cumsum(axis=0)
    expected = VECM(levels[:, ::-1], k_ar_diff=0, deterministic="ci").fit()
    p = plain.parameters_of(fitted("vecm"))
    assert p["vecm_beta"] == pytest.approx(-expected.beta[1, 0], rel=1e-6)
    assert p["vecm_c"] == pytest.approx(expected.det_coef_coint[0, 0], rel=1e-6)
