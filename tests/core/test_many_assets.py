"""The composite estimator, its shrunk target, and the memory that many assets take."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats

import densecast
from densecast.dynamics.base import Residuals
from densecast.dynamics.weights import weights_point
from densecast.estimation import resolve_spec
from densecast.estimation.estimators.composite import PairLikelihood
from densecast.estimation.work import Work
from densecast.model import structure_for
from densecast.numerics.linalg.shrinkage import shrunk_moment
from tests.core import plain
from tests.core.designs import full_spec, truth_of


def factor_correlation(size):
    loadings = np.random.default_rng(0).uniform(0.2, 0.8, (size, 2)) * [1.0, 0.5]
    return loadings @ loadings.T + np.diag(1 - (loadings**2).sum(axis=1))


def test_the_usual_estimator_depends_on_the_size():
    def usual(spec, size):
        return resolve_spec(spec, list(map(str, range(size)))).estimator

    assert [usual("default", 100), usual("default", 101), usual("deco", 101)] == [
        "two_step",
        "composite",
        "two_step",
    ]


def test_the_likelihood_of_pairs_is_the_sum_over_neighbours_by_name():
    shocks = np.random.default_rng(0).multivariate_normal(np.zeros(4), factor_correlation(4), 150)
    spec = resolve_spec({"estimator": "composite"}, "BDAC")
    likelihood = PairLikelihood(
        structure_for(spec, tuple("BDAC")).dynamics, Residuals(shocks, shocks), Work()
    )
    found = likelihood.total(weights_point(0.04, 0.9), structure_for(spec, ("A", "B")).density, np.empty(0))
    expected = 0.0
    for pair in ([2, 0], [0, 3], [3, 1]):
        recursion = plain.Recursion(
            {"dynamics": "dcc"}, {"a": 0.04, "b": 0.9}, plain.rescaled(plain.moment(shocks[:, pair]))
        )
        for e in shocks[:, pair]:
            expected += stats.multivariate_normal(cov=recursion.matrix()).logpdf(e)
            recursion.update(e, e)
    assert found == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("rows", [100, 130, 148, 150, 153, 170, 200, 600])
def test_shrinkage_comes_close_to_the_best_that_the_sample_eigenvectors_allow(rows):
    truth = factor_correlation(150)
    series = np.random.default_rng(rows).multivariate_normal(np.zeros(150), truth, rows)
    basis = np.linalg.eigh(plain.rescaled(plain.moment(series)))[1]
    oracle = (basis * np.diag(basis.T @ truth @ basis)) @ basis.T

    def least_variance(estimate):
        weights = np.linalg.solve(estimate, np.ones(150))
        return weights @ truth @ weights / weights.sum() ** 2

    shrunk = shrunk_moment(series)
    np.testing.assert_allclose(np.diag(shrunk), np.mean(series**2, axis=0))
    assert least_variance(plain.rescaled(shrunk)) < 1.25 * least_variance(oracle)


@pytest.mark.slow
def test_many_assets_fit_without_a_matrix_for_every_row():
    rows, size, spec = 1200, 120, full_spec({"density": "t"})
    truth = truth_of(spec) | {"a": 0.02, "b": 0.95}
    returns = plain.simulate(spec, truth, factor_correlation(size), rows, np.random.default_rng(0))
    densecast.fit(returns[:200], spec | {"estimator": None})  # so that compiling is not measured
    tracemalloc.start()
    fit = densecast.fit(returns, spec | {"estimator": None})
    fit.forecast()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    assert (fit.spec.estimator, fit.converged) == ("composite", True)
    assert peak < 8 * rows * size * size / 2
    for name in ("a", "b", "nu"):
        assert fit.parameter(name).value == pytest.approx(truth[name], abs=4 * fit.parameter(name).std_error)


def test_the_composite_needs_no_more_rows_than_assets():
    returns = np.random.default_rng(0).multivariate_normal(np.zeros(150), factor_correlation(150), 120)
    forecast = densecast.fit(returns, "dcc", std_errors=False).forecast()
    assert np.linalg.eigvalsh(forecast.correlation)[0] > 0.05
