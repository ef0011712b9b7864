"""The search for what moves each asset a row later. The mean `var1` and the warning share it.

Each asset's equation is divided by its exponentially weighted volatility, and takes lagged candidates one at
a time while their heteroskedasticity-robust t exceeds a threshold.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from densecast.arrays import Array

_FEW_ASSETS = 30  # above this, the candidates are principal portfolios
_PORTFOLIOS, _SPARE, _ITERATIONS = 5, 5, 4

LEAST_T, _LEVEL = 4.5, 1e-3  # the level is for all the tests together
_LEAST_T_IF_PROVEN = 2.0
# More rows than this would prove leads that explain under 1%, and those do not last. So an asset's first
# candidate must be as strong as so many rows would need.
_TELLING_ROWS = 2000
_LEAST_NEW = 1e-3  # the share of a candidate's variance that those already taken must leave

_DECAY, _ROWS_AT_ONCE = 0.94, 128
_PRIOR_ROWS = 1.0  # of the whole window's variance, so that stale prices leave some
_MOST_OVERALL, _MOST_LOCAL = 15.0, 5.0  # standard deviations
_ROOT_OF_NORMAL = 0.8222  # E sqrt|Z|


class Series(NamedTuple):
    """Demeaned returns over their `sizes`, with wild ones cut back, and 1 / each one's expected variance.

    Both are 0 where an asset is absent.
    """

    values: Array
    precisions: Array
    sizes: Array

    @staticmethod
    def of(returns: Array) -> "Series":
        present = np.isfinite(returns)
        values, counts = np.where(present, returns, 0.0), np.maximum(present.sum(axis=0), 1)
        moving = np.maximum(np.count_nonzero(values, axis=0), 1)
        most = _MOST_OVERALL * (np.sqrt(np.abs(values)).sum(axis=0) / (moving * _ROOT_OF_NORMAL)) ** 2
        np.clip(values, -most, most, out=values)
        values -= values.sum(axis=0) / counts
        values *= present
        sizes = np.sqrt(np.einsum("ti,ti->i", values, values) / counts)
        sizes[sizes <= 1e-12 * most] = np.inf  # an asset that never moves
        values /= sizes
        variances = _expected_variances(values, present)
        precisions, most = present / variances, _MOST_LOCAL * np.sqrt(variances)
        return Series(np.clip(values, -most, most, out=values), precisions, sizes)


def search_leads(returns: Array) -> tuple[Array, Array]:
    """The weights of the lagged candidates that some asset takes, and each asset's slopes on them."""
    rows, size = returns.shape
    if rows <= LEAST_T**2:  # no t could pass
        return np.empty((size, 0)), np.empty((size, 0))
    series = Series.of(returns)
    if size <= _FEW_ASSETS:
        weights, slopes = np.eye(size), _select(series, series.values, _thresholds(size, size))
    else:
        weights = _principal_portfolios(series.values)
        candidates, thresholds = series.values @ weights, _thresholds(size, _PORTFOLIOS)
        # One stock is noisy. What leads a whole portfolio is no accident, and needs less proof in each.
        proven = _select(Series.of(candidates), candidates, thresholds).any(axis=0)
        slopes = _select(series, candidates, np.where(proven, _LEAST_T_IF_PROVEN, thresholds))
    taken, sizes = slopes.any(axis=0), series.sizes[:, None]
    return weights[:, taken] / sizes, slopes[:, taken] * np.where(np.isinf(sizes), 0.0, sizes)


def _thresholds(size: int, candidates: int) -> Array:
    by_chance = -NormalDist().inv_cdf(_LEVEL / (size * candidates))
    return np.full(candidates, max(LEAST_T, by_chance))


def _expected_variances(values: Array, present: Array) -> Array:
    """The exponentially weighted mean of the squares before each row."""
    variances, carried = np.empty(values.shape), np.zeros((2, 1, values.shape[1]))
    growth = _DECAY ** -np.arange(1.0, _ROWS_AT_ONCE + 1)[:, None]
    for start in range(0, len(values), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        terms = np.stack([values[rows] ** 2, present[rows]])
        factors = growth[: terms.shape[1]]
        sums = np.concatenate([carried, terms * factors], axis=1).cumsum(axis=1)
        sums[:, 1:] /= factors
        variances[rows] = (sums[0, :-1] + _PRIOR_ROWS) / (sums[1, :-1] + _PRIOR_ROWS)
        carried = sums[:, -1:]
    return variances


def _principal_portfolios(values: Array) -> Array:
    """By subspace iteration. It starts from a mix of the rows, so that the assets' order does not matter."""
    basis = np.random.default_rng(0).standard_normal((len(values), _PORTFOLIOS + _SPARE))
    for _ in range(_ITERATIONS):
        basis = np.linalg.qr(values @ (basis.T @ values).T)[0]
    weights, spreads, _ = np.linalg.svd((basis.T @ values).T, full_matrices=False)
    weights = weights * (spreads > 1e-6 * spreads[0])  # beyond the table's rank, they are rounding error
    return np.asarray(weights * np.where(weights.sum(axis=0) < 0.0, -1.0, 1.0))[:, :_PORTFOLIOS]


@np.errstate(invalid="ignore", divide="ignore")
def _select(series: Series, candidates: Array, thresholds: Array) -> Array:
    """Each asset's slopes, by forward selection. The t is that of the score, which no one row can carry."""
    lagged, count = candidates[:-1], candidates.shape[1]
    slopes = np.zeros((series.values.shape[1], count))
    weighted = series.values[1:] * series.precisions[1:]
    products = weighted.T @ lagged
    first_t = np.abs(products) / np.sqrt((weighted**2).T @ lagged**2)
    stricter = max(len(lagged) / _TELLING_ROWS, 1.0) ** 0.5
    assets = np.flatnonzero((first_t > stricter * thresholds).any(axis=1))
    if not len(assets):
        return slopes

    precisions, weighted = series.precisions[1:].T[assets], weighted.T[assets]
    grams, products, t = _moments(precisions, lagged), products[assets], first_t[assets]
    taken, identity = np.zeros(t.shape, dtype=bool), np.eye(count)
    while (going := (t > thresholds).any(axis=1)).any():
        best = np.where(t > thresholds, t, 0.0).argmax(axis=1)
        taken |= identity[best] > 0.0
        assets, taken, grams = assets[going], taken[going], grams[going]
        precisions, weighted, products = precisions[going], weighted[going], products[going]
        both = taken[:, :, None] & taken[:, None, :]
        inverses = np.linalg.inv(np.where(both, grams, identity)) * both
        slopes[assets] = np.einsum("ijk,ik->ij", inverses, products)
        # Each column mixes the candidates into what those taken leave of one of them.
        rests = identity - inverses @ grams
        errors = weighted - precisions * (slopes[assets] @ lagged.T)
        spreads = (rests * (_moments(errors**2, lagged) @ rests)).sum(axis=1)
        new = (rests * grams).sum(axis=1) > _LEAST_NEW * np.einsum("ijj->ij", grams)
        t = np.where(new & ~taken, np.abs(np.einsum("ijk,ij->ik", rests, products)) / np.sqrt(spreads), 0.0)
    return slopes


def _moments(weights: Array, lagged: Array) -> Array:
    """X' diag(w) X, for each row of weights."""
    count = lagged.shape[1]
    if len(weights) <= count:
        return np.array([(lagged.T * each) @ lagged for each in weights])
    pairs = (lagged[:, :, None] * lagged[:, None, :]).reshape(len(lagged), -1)
    return np.asarray(weights @ pairs).reshape(-1, count, count)
