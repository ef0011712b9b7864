"""The quicker ways to a likelihood, each against plain numpy and against differences."""

import numpy as np
import pytest

from densecast.densities.normal import Normal
from densecast.dynamics.base import Residuals
from densecast.dynamics.group_forms import correlation_sums
from densecast.dynamics.scan import Scanner
from densecast.dynamics.sweep import sweep, sweep_normal
from densecast.dynamics.weights import weights_point
from densecast.estimation.likelihood import Likelihood
from densecast.estimation.resolving import resolve_spec
from densecast.estimation.work import Work
from densecast.margins.margin import margin_for
from densecast.margins.one_pass import evaluate_half, with_moments
from densecast.model import structure_for
from densecast.numerics.autodiff import value_and_gradient
from densecast.numerics.kernels import kernel
from densecast.numerics.linalg.pairs import all_pairs
from densecast.numerics.simd.tiles import from_tiles, to_tiles


def series(rows, size, seed=0):
    rng = np.random.default_rng(seed)
    return 0.8 * rng.standard_normal((rows, size)) + 0.6 * rng.standard_normal((rows, 1))


def correlations(a, b, level, drivers):
    state = level
    for x in drivers:
        yield state / np.sqrt(np.outer(state.diagonal(), state.diagonal()))
        state = (1.0 - a - b) * level + a * np.outer(x, x) + b * state


def assert_gradient(function, point):
    steps = 1e-6 * np.eye(len(point))
    slopes = [(function(point + step) - function(point - step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(value_and_gradient(function, point)[1], slopes, rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize(("rows", "size"), [(1, 2), (301, 2), (3, 3), (64, 4), (301, 5), (90, 17), (45, 34)])
@pytest.mark.parametrize(("a", "b"), [(0.03, 0.95), (0.2, 0.1), (0.1, 0.0), (0.0, 0.0), (0.0, 0.9)])
def test_a_sweep_is_the_plain_recursion(rows, size, a, b):
    level, drivers, shocks = np.corrcoef(series(200, size).T), series(rows, size, 1), series(rows, size, 2)
    matrices = np.array(list(correlations(a, b, level, drivers)))
    distances = np.vecdot(shocks, np.linalg.solve(matrices, shocks[..., None])[..., 0])
    expected = np.array([np.linalg.slogdet(matrices)[1], distances])
    found = [from_tiles(each)[:rows, 0] for each in sweep(a, b, level, drivers, shocks)]
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-13)
    total = -0.5 * (expected.sum() + shocks.size * np.log(2.0 * np.pi))
    assert sweep_normal(a, b, level, drivers, shocks) == pytest.approx(total, rel=1e-12)

    def bent(point):
        log_determinant, distance = sweep(point[0], point[1], level, drivers, shocks)
        return (0.3 * log_determinant + np.log1p(distance)).sum()

    assert_gradient(bent, np.array([a, b]))
    assert_gradient(lambda point: sweep_normal(point[0], point[1], level, shocks, shocks), np.array([a, b]))


@pytest.mark.parametrize("size", [2, 3, 7])
@pytest.mark.parametrize("a", [0.0, 0.01])
def test_a_sweep_gives_nan_unless_the_matrix_is_positive_definite(size, a):
    level, shocks = 1.5 - 0.5 * np.eye(size), series(20, size)
    assert np.isnan(sweep_normal(a, 0.5, level, shocks, shocks))


@pytest.mark.parametrize("size", [1, 2, 5])
def test_skipping_exactly_gives_the_bits_of_a_whole_scan(size):
    pairs, rng = all_pairs(size), np.random.default_rng(0)
    inputs = rng.random((4, len(pairs))), rng.random(len(pairs)), to_tiles(series(21, 2 * size)), 21, True
    scanner = Scanner(pairs, [(0, 0), (0, 1)])
    np.testing.assert_array_equal(scanner.skip(*inputs), scanner.run(*inputs)[1])


@pytest.mark.parametrize("groups", [[0] * 5, [1, 0, 2, 0, 1]])
@pytest.mark.parametrize("b", [0.0, 0.95])
def test_sums_of_correlations_are_the_plain_ones(groups, b):
    groups, level, drivers = np.array(groups), np.cov(series(200, 5).T), series(300, 5, 1)
    members, cells = np.eye(groups.max() + 1)[groups], all_pairs(groups.max() + 1)
    expected = [cells.pack(members.T @ each @ members) for each in correlations(0.03, b, level, drivers)]
    np.testing.assert_allclose(correlation_sums(0.03, b, level, drivers, groups), expected, rtol=1e-12)


@pytest.mark.parametrize("density", ["normal", "snp"])
@pytest.mark.parametrize("cuts", [None, [(0, 1), (1, 30), (30, 80)]])
def test_a_wide_deco_has_the_likelihood_of_following_each_entry(density, cuts):
    assets, shocks = tuple(f"{k * 7 % 80}" for k in range(80)), series(140, 80)
    blocks = cuts and {str(cut): [str(k) for k in range(*cut)] for cut in cuts}
    spec = resolve_spec({"dynamics": "deco", "blocks": blocks, "density": density}, assets)
    structure, point = structure_for(spec, assets), weights_point(0.03, 0.9)
    law, found = structure.density, []
    for whole in (True, False):
        likelihood = Likelihood(structure.dynamics, Residuals(shocks, shocks), Work())
        likelihood.whole = whole
        value, slopes = value_and_gradient(lambda p, own=likelihood: own.total(p, law, law.starts[0]), point)
        assert ("_blocks" in vars(likelihood)) != whole
        found.append([value, *slopes])
    np.testing.assert_allclose(*found, rtol=1e-10)
    if isinstance(law, Normal):
        quick = Likelihood(structure.dynamics, Residuals(shocks, shocks), Work())
        assert_gradient(lambda p: quick.total(p, law, law.starts[0]), point)


@kernel
def second_half(table, returns, asymmetric):
    values, table_bar = np.zeros(8), np.zeros(table.shape)
    evaluate_half(table, 1, with_moments(returns, 0), asymmetric, values, table_bar)
    return values, table_bar


@pytest.mark.parametrize("rows", [101, 112, 128])
@pytest.mark.parametrize(("volatility", "targeting"), [("garch", False), ("gjr", False), ("gjr", True)])
def test_one_pass_is_the_plain_quasi_likelihood(rows, volatility, targeting):
    margin, returns = margin_for("constant", volatility, targeting), series(rows, 1) + 0.2

    def plain(point):
        mu, _, _, omega, alpha, gamma, _, beta, target = margin.embedding @ np.append(point, 1.0)
        residuals, total = returns[:, 0] - mu, 0.0
        omega += target * (level := np.mean(residuals**2))
        h = omega + (alpha + 0.5 * gamma + beta) * level
        for u in residuals:
            total, h = total + np.log(h) + u * u / h, omega + (alpha + gamma * (u < 0)) * u * u + beta * h
        return 0.5 * total

    points = np.tile(margin.starts + 0.001, (2, 1))
    table = margin.embedding @ np.column_stack([points, np.ones(8)]).T
    values, table_bar = second_half(table, returns, volatility == "gjr")
    for lane in range(4, 8):
        point = points[lane]
        slopes = [(plain(point + step) - plain(point - step)) / 2e-7 for step in 1e-7 * np.eye(len(point))]
        assert values[lane] == pytest.approx(plain(point), rel=1e-12)
        np.testing.assert_allclose(
            table_bar[:, lane] @ margin.embedding[:, :-1], slopes, rtol=1e-6, atol=1e-5
        )
