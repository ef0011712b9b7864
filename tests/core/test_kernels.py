"""The numerical building blocks, each against numpy or scipy."""

import numba
import numpy as np
import pytest
from scipy import integrate, optimize, stats

from densecast.densities.student_mixture import StudentMixtureJoint
from densecast.dynamics.scan import Scanner
from densecast.numerics.autodiff import value_and_gradient
from densecast.numerics.linalg.cholesky import squared_distance
from densecast.numerics.linalg.eigen import whiten
from densecast.numerics.linalg.pairs import all_pairs
from densecast.numerics.optimise.maximise import maximise
from densecast.numerics.optimise.space import Space
from densecast.numerics.simd import lanes
from densecast.numerics.simd.tiles import from_tiles, sum_rows, to_tiles
from tests.core import plain
from tests.core.designs import fitted

ROWS = 19


def matrices_and_vectors(size):
    rng = np.random.default_rng(size)
    factors = rng.standard_normal((24, size, size + 5))
    return factors @ factors.mT / size, rng.standard_normal((24, size))


def packed(matrices):
    return to_tiles(matrices[:, *np.tril_indices(matrices.shape[1])])


def assert_slope(function, point):
    direction = np.random.default_rng(0).standard_normal(point.shape)
    difference = (function(point + 1e-7 * direction) - function(point - 1e-7 * direction)) / 2e-7
    assert (value_and_gradient(function, point)[1] * direction).sum() == pytest.approx(difference, rel=1e-5)


def test_the_logarithm():
    @numba.njit
    def logs(values):
        for start in range(0, len(values), lanes.WIDTH):
            lanes.store(values, (start,), lanes.log(lanes.load(values, (start,))))
        return values

    values = np.concatenate([np.geomspace(1e-300, 1e300, 400), np.linspace(0.5, 2, 400)])
    np.testing.assert_allclose(logs(values.copy()), np.log(values), rtol=1e-15, atol=2e-16)
    assert np.isnan(logs(np.array([0.0, -1.0, np.inf, np.nan] * 2))).all()


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5, 7, 8, 17, 35, 130, 163])
@pytest.mark.parametrize("rescale", [False, True])
def test_cholesky_distances(size, rescale):
    matrices, vectors = matrices_and_vectors(size)
    used = np.array([plain.rescaled(each) for each in matrices]) if rescale else matrices
    log_determinant, distance = squared_distance(packed(matrices), to_tiles(vectors), rescale)
    np.testing.assert_allclose(log_determinant.ravel(), np.linalg.slogdet(used)[1], atol=1e-11)
    np.testing.assert_allclose(
        distance.ravel(), np.vecdot(vectors, np.linalg.solve(used, vectors[..., None])[..., 0])
    )

    def total(both):
        log_determinant, distance = squared_distance(both[:, size:] * 1.0, both[:, :size], rescale)
        return sum_rows(log_determinant + np.log1p(distance), ROWS, 1.0)

    assert_slope(total, np.concatenate([to_tiles(vectors), packed(matrices)], axis=1))


@pytest.mark.parametrize("size", [1, 2, 5, 50])
def test_the_symmetric_root(size):
    matrices, vectors = matrices_and_vectors(size)
    values, basis = np.linalg.eigh(matrices)
    expected = (basis / np.sqrt(values)[:, None]) @ basis.mT @ vectors[..., None]
    log_determinant, whitened = whiten(packed(matrices), to_tiles(vectors))
    np.testing.assert_allclose(log_determinant.ravel(), np.log(values).sum(axis=1), atol=1e-10)
    np.testing.assert_allclose(from_tiles(whitened), expected[..., 0], atol=1e-10)

    def total(both):
        log_determinant, whitened = whiten(both[:, size:] * 1.0, both[:, :size])
        return sum_rows(log_determinant + np.exp(0.1 * whitened), ROWS, 1.0)

    assert_slope(total, np.concatenate([to_tiles(vectors), packed(matrices)], axis=1))


def test_a_matrix_that_is_not_positive_definite_gives_nan():
    matrices, vectors = packed(np.array([[[1.0, 2.0], [2.0, 1.0]]] * 8)), to_tiles(np.ones((8, 2)))
    assert np.isnan([*squared_distance(matrices, vectors, True), whiten(matrices, vectors)[0]]).all()


@pytest.mark.parametrize("rows", [1, 8, ROWS])
@pytest.mark.parametrize("exact", [False, True])
def test_the_scan(rows, exact):
    rng, pairs = np.random.default_rng(rows), all_pairs(3)
    table, state, drivers = rng.random((4, 6)), rng.random(6), rng.standard_normal((rows, 6))
    states, last = Scanner(pairs, [(0, 0), (0, 1)]).run(table, state, to_tiles(drivers), rows, exact)
    for found, (x, y) in zip(from_tiles(states), drivers.reshape(rows, 2, 3), strict=False):
        np.testing.assert_allclose(found, state, atol=1e-13)
        state = (
            table[0] + table[1] * state + table[2] * pairs.outer(x) + table[3] * pairs.pack(np.outer(x, y))
        )
    np.testing.assert_allclose(last, state, atol=1e-13)


@pytest.mark.parametrize("seed", range(20))
def test_the_search_finds_scipys_maximum_under_linear_constraints(seed):
    rng = np.random.default_rng(seed)
    loadings, pull, rows = (
        rng.standard_normal((8, 5)),
        3 * rng.standard_normal(5),
        rng.standard_normal((6, 5)),
    )
    space = Space.box([-0.5] * 5, [1.0] * 5, size=1.0).where(rows, at_most=0.4)

    def objective(x):
        return (pull * x).sum() - np.exp(loadings @ x.reshape(5, 1)).sum()

    found = maximise(objective, space, np.zeros(5), observations=1)
    limits = optimize.LinearConstraint(rows, ub=0.4)
    expected = optimize.minimize(
        lambda x: -objective(x), np.zeros(5), bounds=[(-0.5, 1.0)] * 5, constraints=limits, tol=1e-12
    )
    assert found.converged
    assert space.contains(found.point)
    assert found.value == pytest.approx(-expected.fun, abs=1e-7)


@pytest.mark.parametrize("nu", [10.5, 25.0, 500.0])
def test_inversion_meets_its_stated_accuracy_for_a_student_basis(nu):
    """With one asset, the portfolio's law is the expansion itself, which is known."""
    own = plain.Expansion("mme_t", {4: 0.02}, nu)
    centre = own.centres[4]
    polynomial = np.array([1 + 4e-4 * centre**2, 0, 0, 0, -8e-4 * centre, 0, 0, 0, 4e-4]) / own.norm
    law = StudentMixtureJoint(polynomial[None], nu, np.ones((1, 1, 1))).project(np.ones((1, 1)))
    k = np.sqrt(polynomial[::2] @ np.cumprod([(j - 1) * (nu - 2) / (nu - j) for j in (2, 4, 6, 8, 10)]))
    z = np.array([-5.0, -3.0, -1.0, 0.0, 2.0])
    density = k * own.basis.pdf(k * z) * own.raw(k * z) / own.norm
    below = [
        integrate.quad(lambda x: own.basis.pdf(x) * own.raw(x), -np.inf, k * each)[0] / own.norm for each in z
    ]
    np.testing.assert_allclose(np.exp(law.log_pdf(z[None]))[0], density, rtol=1e-5)
    np.testing.assert_allclose(law.cdf(z[None])[0], below, rtol=1e-5)
    far = law.cdf(-np.geomspace(1, 1e4, 300)[None])[0]
    assert (np.diff(far) < 0).all() or far[-1] == 0.0


@pytest.mark.parametrize("density", ["snp", "mme_t"])
def test_the_whitened_distribution_function(density):
    fit = fitted(density)
    forecast, shocks = fit.forecast(), plain.Shocks(density, plain.parameters_of(fit), 3)
    point = np.array([-0.5, 0.3, 1.0])
    share = (shocks.draw(400_000, np.random.default_rng(0)) <= point).all(axis=1).mean()
    found = forecast.joint(forecast.mean + plain.root_of(forecast.covariance) @ point).whitened_cdf[0]
    assert found == pytest.approx(share, abs=0.002)


def test_the_normal_copula():
    forecast, z = fitted("normal").forecast(), np.array([-2.0, 0.5, 1.0])
    expected = stats.multivariate_normal(cov=forecast.correlation).logpdf(z) - stats.norm.logpdf(z).sum()
    values = forecast.joint(forecast.mean + z * forecast.volatility)
    assert (values.copula_log_density[0], values.whitened_cdf) == (pytest.approx(expected), None)
