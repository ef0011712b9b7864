"""Factor analysis of a window: robust, weighted towards recent rows, and with gaps filled as it goes."""

from typing import NamedTuple

import numpy as np

from densecast.arrays import Array, Flags

_MOST_FACTORS, _MOST_FOUND = 60, 40  # More than the second score no better, and cost their square.
_HALF_LIFE = 500  # rows
_SIZE_WEIGHT = 0.9  # how far a row's weight falls with its mean square
_LARGEST = 5.0  # in standard deviations, in a row of ordinary size
_ROUNDS, _SPARE_DIRECTIONS = 8, 12
_SHRINKAGE = 3.0  # of the weak factors, whose directions are mostly noise
_LEAST_SPECIFIC = 0.01  # as a share of an asset's variance, before its ties
_TIED, _MOST_TIE, _MOST_PAIRS = 0.4, 0.9999, 16  # in residual correlation
_CHANCE_TIE = 5.0  # in standard errors
_LEVEL, _LEVEL_ASSETS = 8.0, 200  # in minimum variances; so many assets get half of it
_QUIET = 3.0  # an asset so many times calmer than the median loads less on the level factor


class Analysis(NamedTuple):
    """Loadings on the `common` factors, the level factor and the tied `pairs`; and specific variances."""

    loadings: Array
    specific: Array
    common: int
    pairs: list[tuple[int, int]]
    scales: Array


def most_factors(rows: int, assets: int) -> int:
    return min(max(assets // 2, 1), rows // 5, _MOST_FACTORS)


def analyse(residuals: Array, factors: int | None) -> Analysis:
    """Unless their number is given, it keeps the factors above the Marchenko-Pastur edge. NaN is a gap."""
    seen, scales = np.isfinite(residuals), robust_scales(residuals)
    x = np.where(seen, residuals, 0.0) / scales
    sizes = np.minimum(x * x, 16.0).sum(axis=1) / np.maximum(seen.sum(axis=1), 1)
    weights = 0.5 ** (np.arange(len(x))[::-1] / _HALF_LIFE) / (1.0 - _SIZE_WEIGHT + _SIZE_WEIGHT * sizes)
    weights *= seen.any(axis=1)
    weights /= weights.sum()
    bounds = _LARGEST * np.sqrt(np.maximum(sizes, 1.0))[:, None]
    x = np.clip(x, -bounds, bounds) * np.sqrt(weights)[:, None]
    loadings, specific = _common_factors(x, seen, weights, factors)
    pairs, ties, specific = _ties(x, seen, weights, loadings, specific)
    common, specific = loadings.shape[1], specific * scales**2
    loadings, ties = loadings * scales[:, None], ties * scales[:, None]
    level = _level_factor(np.hstack([loadings, ties]), specific, scales)
    return Analysis(np.column_stack([loadings, level, ties]), specific, common, pairs, scales)


def robust_scales(residuals: Array) -> Array:
    """Standard deviations that a wrong tick cannot decide. The mean root of the moves sets the limit."""
    sizes = np.abs(np.nan_to_num(residuals))
    limits = 25.0 * (np.sqrt(sizes).sum(axis=0) / np.count_nonzero(sizes, axis=0)) ** 2
    return np.asarray(
        np.sqrt((np.minimum(sizes, limits) ** 2).sum(axis=0) / np.isfinite(residuals).sum(axis=0))
    )


def _common_factors(x: Array, seen: Flags, weights: Array, factors: int | None) -> tuple[Array, Array]:
    """Principal axes by subspace iteration, which is linear in the assets. It fills the gaps in x."""
    (rows, size), shares, whole = x.shape, weights @ seen, seen.all()
    variances, most = np.vecdot(x.T, x.T) / shares, factors or min(most_factors(*x.shape), _MOST_FOUND)
    noise = size * (weights @ weights)
    specific, edge = 0.6 * variances, _noise_edge(np.vecdot(x, x), size)
    # A start among the rows does not depend on the order of the assets.
    scores = np.random.default_rng(0).standard_normal((rows, min(most + _SPARE_DIRECTIONS, size)))
    for _ in range(_ROUNDS):
        roots = np.sqrt(specific)
        for _ in range(2):
            axes = np.linalg.qr((x.T @ scores) / roots[:, None])[0]
            scores = x @ (axes / roots[:, None])
        # A filled gap lacks its specific part.
        values, turn = np.linalg.eigh(scores.T @ scores + (axes.T * (1.0 - shares)) @ axes)
        values, turn = values[::-1], turn[:, ::-1]
        count = factors or int(np.clip((values > edge).sum(), 1, most))
        scores, strengths = scores @ turn, np.maximum(values[:count] - 1.0, 1e-3)
        loadings = roots[:, None] * (axes @ turn[:, :count]) * np.sqrt(strengths)
        specific = _unexplained(variances, loadings)
        if not whole:
            np.copyto(
                x, (scores[:, :count] * np.sqrt(strengths) / (1.0 + strengths)) @ loadings.T, where=~seen
            )
            # The gaps may lie in wilder rows than the rest, so the variances must count what filled them.
            variances = np.vecdot(x.T, x.T) + (1.0 - shares) * specific
    loadings /= np.sqrt(1.0 + _SHRINKAGE * noise / strengths)
    # The market comes first, for its GJR, even where a few close assets make a stronger factor.
    loadings = loadings @ np.linalg.eigh(loadings.T @ loadings)[1][:, ::-1]
    # Its sign matters. The others' are fixed only so that fits repeat.
    loadings *= np.where(loadings.sum(axis=0) < 0.0, -1.0, 1.0)
    return loadings, _unexplained(variances, loadings)


def _noise_edge(masses: Array, size: int) -> float:
    """The largest eigenvalue that pure noise gives, where each row adds so much to the matrix.

    It is the least of Silverstein's equation. With equal rows that is (1 + sqrt(assets / rows))^2.
    """
    shares = masses / masses.sum()
    points = np.linspace(0.01, 0.99, 99)[:, None] / (size * shares.max())
    return float((1.0 / points[:, 0] + (shares / (1.0 - size * shares * points)).sum(axis=1)).min())


def _unexplained(variances: Array, loadings: Array) -> Array:
    return np.asarray(np.maximum(variances - np.vecdot(loadings, loadings), _LEAST_SPECIFIC * variances))


def _ties(
    x: Array, seen: Flags, weights: Array, loadings: Array, specific: Array
) -> tuple[list[tuple[int, int]], Array, Array]:
    """The pairs with strongly tied residuals, such as share classes; their loadings; and what is left."""
    size, partners, strengths = x.shape[1], [], []
    rough, common = ((each / np.sqrt(specific)).astype(np.float32) for each in (x, loadings.T))
    for first in range(0, size, 256):
        some = slice(first, first + 256)
        block = rough[:, some].T @ rough - common[:, some].T @ common
        block[np.arange(len(block)), np.arange(size)[some]] = -np.inf
        partners += block.argmax(axis=1).tolist()
        strengths += block.max(axis=1).tolist()
    pairs: list[tuple[int, int]] = []
    ties, left = np.zeros((size, _MOST_PAIRS)), specific.copy()
    for i in np.argsort(strengths)[::-1][: 8 * _MOST_PAIRS].tolist():
        j = partners[i]
        both = seen[:, i] & seen[:, j]
        if (
            i == j
            or len(pairs) == _MOST_PAIRS
            or {i, j} & {one for pair in pairs for one in pair}
            or not both.any()
        ):
            continue
        own, share = x[both][:, [i, j]], weights[both].sum()
        # The tie that gives their spread its own variance, on the rows that they share.
        spread = np.array([1.0, -1.0]) / np.sqrt(specific[[i, j]])
        tie = 1.0 - 0.5 * (np.square(own @ spread).sum() / share - np.square(spread @ loadings[[i, j]]).sum())
        if tie > max(_TIED, _CHANCE_TIE * np.linalg.norm(weights[both]) / share):
            ties[[i, j], len(pairs)] = np.sqrt(min(tie, _MOST_TIE) * specific[[i, j]])
            left[[i, j]] *= 1.0 - min(tie, _MOST_TIE)
            pairs.append((min(i, j), max(i, j)))
    return pairs, ties[:, : len(pairs)], left


def _level_factor(loadings: Array, specific: Array, scales: Array) -> Array:
    """Equal loadings that stand for the error in the others, sized by the minimum-variance portfolio.

    An optimiser leans on that error to hedge the market away, and cannot hedge this factor.
    """
    shape = np.minimum(_QUIET * scales / np.median(scales), 1.0)
    weighted, size = loadings.T / specific, len(specific)
    hedged = weighted @ shape
    precision = shape @ (shape / specific) - hedged @ np.linalg.solve(
        np.eye(len(hedged)) + weighted @ loadings, hedged
    )
    return np.asarray(shape * np.sqrt(_LEVEL / precision * size / (size + _LEVEL_ASSETS)))
