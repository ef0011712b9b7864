"""The search for leads, and the mean `var1` that uses it."""

import numpy as np
import pytest

from densecast.margins.leads import find_leads


def two_regions(size, rows=1000, lead=0.7, seed=0):
    """The second half of the assets takes `lead` of the first half's factor a row later."""
    rng = np.random.default_rng(seed)
    factors, values = rng.standard_normal((rows + 1, 2)), rng.standard_normal((rows, size))
    values[:, : size // 2] += factors[1:, :1]
    values[:, size // 2 :] += lead * factors[:-1, :1] + 0.7 * factors[1:, 1:]
    return values


def phi_of(values):
    weights, slopes = find_leads(values)
    return slopes @ weights.T


def test_few_assets_give_a_sparse_matrix():
    phi = phi_of(two_regions(2, rows=4000))
    assert np.flatnonzero(phi).tolist() == [2]
    assert phi[1, 0] == pytest.approx(0.35, abs=0.04)


def test_a_wide_ragged_table_gives_its_regions():
    values = two_regions(200)
    values[np.random.default_rng(1).random(values.shape) < 0.03] = np.nan
    values[:500, ::7] = np.nan
    responses = phi_of(values)[:, :100].sum(axis=1)
    assert responses.reshape(2, -1).mean(axis=1) == pytest.approx([0.0, 0.7], abs=0.1)


@pytest.mark.parametrize("size", [2, 30, 200])
def test_nothing_is_found_where_nothing_leads(size):
    values = two_regions(size, lead=0.0) * np.random.default_rng(1).chisquare(4, (1000, 1)) ** -0.5
    values[500, 0] = values[501, 1] = 1e4
    assert find_leads(values).slopes.shape == (size, 0)


@pytest.mark.parametrize("size", [6, 60])
def test_neither_order_nor_unit_matters(size):
    values, rng = two_regions(size), np.random.default_rng(1)
    order, units = rng.permutation(size), 10.0 ** rng.uniform(-4, 4, size)
    other = phi_of(values[:, order] * units) / units[:, None] * units
    assert other.any()
    assert other == pytest.approx(phi_of(values)[np.ix_(order, order)], abs=1e-10)


@pytest.mark.parametrize("size", [8, 60])
def test_empty_flat_and_twin_columns_do_no_harm(size):
    values = two_regions(size)
    values[:, 0], values[:, 1], values[:, 2] = np.nan, 0.1, values[:, 3]
    phi = phi_of(values)
    assert not phi[:2].any()
    assert np.abs(phi[:, :2]).max() == 0.0
    assert 0.2 < phi[-1, : size // 2].sum() < 0.9


def test_a_random_walk_gives_no_explosive_root():
    phi = phi_of(two_regions(4).cumsum(axis=0))
    assert np.abs(np.linalg.eigvals(phi)).max() == pytest.approx(0.9)
