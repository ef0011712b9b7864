"""A covariance object answers as its matrices do."""

import numpy as np
import pytest

from densecast.numerics.linalg.covariance import DenseCovariance


@pytest.mark.parametrize("count", [1, 6])
def test_each_method_equals_its_plain_formula(count):
    rng = np.random.default_rng(0)
    roots, vectors = rng.standard_normal((count, 4, 9)), rng.standard_normal((6, 4))
    matrices = roots @ roots.mT
    covariance, each = DenseCovariance(matrices), np.broadcast_to(matrices, (6, 4, 4))
    products = np.einsum("rij,rj->ri", each, vectors)
    np.testing.assert_allclose(covariance.times(vectors), products)
    np.testing.assert_allclose(covariance.times_draws(vectors), products)
    np.testing.assert_allclose(covariance.variance(vectors), (vectors * products).sum(axis=1))
    squared = np.einsum("ri,rij,rj->r", vectors, each**2, vectors)
    np.testing.assert_allclose(covariance.squared_variance(vectors), squared)
    np.testing.assert_allclose(covariance.log_det(), np.linalg.slogdet(matrices)[1])
    np.testing.assert_array_equal(covariance.subset([3, 1]).dense(), matrices[:, [3, 1]][:, :, [3, 1]])
    uncorrelated = covariance.decorrelate(vectors)
    np.testing.assert_allclose(np.linalg.cholesky(each) @ uncorrelated[..., None], vectors[..., None])
    np.testing.assert_allclose(covariance.draw(lambda shape: uncorrelated.reshape(shape), 6), vectors)
