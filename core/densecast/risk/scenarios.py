"""Scenarios for the next row that are dense in one portfolio's tail, and the same on every call.

Each splits e into the portfolio's shock z and the rest. The served law, calibrated or not, then gives the
portfolio the return of the same rank as z, and the assets follow along their regression on it.
"""

import contextlib
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtr, ndtri, softmax

from densecast.arrays import Array, Indices
from densecast.numerics.linalg.covariance import Covariance
from densecast.risk.market import Market, outcomes_at
from densecast.risk.measures import outermost_of

_STRATA = 128
_COUNTS = ((0.08, 1 << 13), (0.3, 1 << 15), (math.inf, 1 << 17))  # of Sobol points, up to each blur
_LEAST_COUNT, _MOST_CELLS, _MOST_KEPT_CELLS = 1 << 11, 1 << 22, 1 << 19
_SCORES = np.linspace(-6.0, 6.0, 97)  # at which the chi-square's quantile, which is slow, is worked out
_MOST_DECOMPOSED = 200  # held assets
_LEADING, _ITERATIONS = 12, 4  # the directions of a wider book that get Sobol points, and their search

_DRAWS_A_BLOCK, _MOST_DRAWN_CELLS = 1 << 15, 1 << 23
# Draws in the tail for each unit of blur: these leave VaR a standard error of about 0.15%, and of 0.3%.
_AMPLE_DRAWS, _ENOUGH_DRAWS = 100_000, 20_000
_LEAST_IN_TAIL = 100
_THINNING = 16  # outside this many tails from the worst end, one draw in this many stands for them all


class TailScenarios(NamedTuple):
    """Weighted scenarios that are dense in one portfolio's tail.

    `returns` has a row a scenario, and a column for each of `assets`.
    """

    assets: Indices
    returns: Array
    chances: Array
    scarce: bool  # They are too few to give VaR within 1%.


class TailSampler:
    """A stratified sampler of tail scenarios.

    Makes one market's scenarios. `work` counts the numbers that it has gone through.
    """

    def __init__(self, market: Market) -> None:
        self._market, self.work = market, 0
        self._blocks: list[Array] = []

    def scenarios(self, weights: Array, tail: float, blur: float) -> TailScenarios | None:
        """The more `blur`, the more of them. None if hardly any can be drawn in this tail."""
        market, assets = self._market, np.flatnonzero(weights)
        exposures = weights * market.volatility
        deviation = math.sqrt(market.correlation.variance(exposures[None])[0])
        direction, outermost = exposures / deviation, outermost_of(tail)
        slopes = market.correlation.times(direction[None])[0, assets]
        edges = ndtr(ndtri(outermost) * np.linspace(1.0, -1.0, _STRATA - 1))
        knots = np.r_[outermost / 3.0, edges, 1.0 - outermost / 3.0]  # a tail's mean is about a third in
        z_knots = market.joint.project(direction[None]).quantile(knots[None])[0]
        scarce = False
        if (freedom := market.freedom) is not None:
            count = next(count for most, count in _COUNTS if blur <= most)
            count = max(min(count, 1 << int(math.log2(_MOST_CELLS / len(assets)))), _LEAST_COUNT)
            held = market.correlation.subset(assets)
            bends = (exposures * market.volatility)[assets]
            places, scores, normals = _unexplained(held, direction[assets], slopes, bends, count)
            z, scales, chances = _stratified(freedom, places, scores, z_knots, edges)
            rest = scales[:, None] * normals
        else:
            count = int(min(_AMPLE_DRAWS * blur / tail, _MOST_DRAWN_CELLS / len(weights)))
            if count * tail < _LEAST_IN_TAIL:
                return None
            scarce = count * tail < _ENOUGH_DRAWS * blur
            shocks, chances = self._thinned(direction, np.interp(_THINNING * tail, knots, z_knots), count)
            z = shocks @ direction
            rest = shocks[:, assets] - z[:, None] * slopes
        self.work += len(z) * (len(assets) + 8) + count
        outcomes = np.interp(z, z_knots, outcomes_at(market.serve(weights[None]), knots)[0])
        served = (outcomes - weights @ market.mean) / deviation
        returns = market.mean[assets] + market.volatility[assets] * (served[:, None] * slopes + rest)
        return TailScenarios(assets, returns, chances, scarce)

    def _thinned(self, direction: Array, limit: float, count: int) -> tuple[Array, Array]:
        """Plain draws of e, for any density, and their probabilities. Most above `limit` are left out."""
        blocks = math.ceil(count / _DRAWS_A_BLOCK)
        for seed in range(len(self._blocks), blocks):
            self._blocks.append(self._market.joint.draw(_DRAWS_A_BLOCK, np.random.default_rng(seed)))
        shocks, masses = [], []
        standing_in = _THINNING * (np.arange(_DRAWS_A_BLOCK) % _THINNING == 0)
        for block in self._blocks[:blocks]:
            mass = np.where(block @ direction < limit, 1, standing_in)
            shocks.append(block[mass > 0])
            masses.append(mass[mass > 0])
        return np.concatenate(shocks), np.concatenate(masses) / (blocks * _DRAWS_A_BLOCK)


def _unexplained(
    held: Covariance, direction: Array, slopes: Array, bends: Array, count: int
) -> tuple[Array, Array, Array]:
    """Sobol points for z and for the common scale, and normal draws of what z leaves unexplained.

    Revaluation adds to the profit in proportion to `bends` times each asset's squared shock.
    """
    if held.size > _MOST_DECOMPOSED:
        # A singular dense matrix has no factor to draw with, but it has principal components.
        with contextlib.suppress(np.linalg.LinAlgError):
            return _drawn(held, direction, slopes, bends, count)
    places, normals = (_kept_sobol if count * held.size <= _MOST_KEPT_CELLS else _sobol)(count, held.size)
    # The largest principal components come first, where Sobol points are most even.
    variances, directions = np.linalg.eigh(held.dense()[0] - np.outer(slopes, slopes))
    loadings = directions[:, :0:-1] * np.sqrt(np.maximum(variances[:0:-1], 0.0))
    return places, normals[:, 0], normals[:, 1:] @ loadings.T


def _drawn(
    held: Covariance, direction: Array, slopes: Array, bends: Array, count: int
) -> tuple[Array, Array, Array]:
    """`_unexplained` with no matrix: random draws, with Sobol points along the directions that bend most.

    Subspace iteration finds those. The law is exact whichever they are, and they only lessen the noise.
    """
    rng = np.random.default_rng(0)
    draws = held.draw(rng.standard_normal, count)
    draws -= np.outer(draws @ direction, slopes)
    loadings = draws[:_LEADING]
    for _ in range(_ITERATIONS):
        axes = np.linalg.qr((bends * loadings).T)[0].T
        loadings = held.times_draws(axes) - np.outer(axes @ slopes, slopes)
    whiten = np.linalg.inv(np.linalg.cholesky(axes @ loadings.T))
    axes, loadings = whiten @ axes, whiten @ loadings
    places, normals = _kept_sobol(count, _LEADING + 1)
    return places, normals[:, 0], draws + (normals[:, 1:] - draws @ axes.T) @ loadings


def _stratified(
    freedom: float, places: Array, scores: Array, z_knots: Array, edges: Array
) -> tuple[Array, Array, Array]:
    """Under Student's t, by quasi-Monte Carlo: z, the scale of the rest of e, and the probability of each.

    z is stratified at the probabilities `edges`. Given z, the rest is a t with one more degree of freedom.
    """
    places = (places * _STRATA).reshape(_STRATA, -1)
    places[0], places[-1] = 0.0, _STRATA
    grid = np.interp(places, np.arange(_STRATA + 1), z_knots)
    within = softmax(-0.5 * (freedom + 1.0) * np.log1p(grid * grid / (freedom - 2.0)), axis=1)
    chances, z = (within * np.diff(np.r_[0.0, edges, 1.0])[:, None]).ravel(), grid.ravel()
    squares = np.exp(np.interp(scores, _SCORES, np.log(chdtri(freedom + 1.0, ndtr(_SCORES)))))
    return z, np.sqrt((freedom - 2.0 + z * z) / squares), chances


def _sobol(count: int, size: int) -> tuple[Array, Array]:
    """Sobol points in the order of their first coordinate: that one, and the others as normal scores."""
    from scipy.stats import qmc

    points = qmc.Sobol(size + 1, seed=0).random(count) + 2.0**-31
    points = points[np.argsort(points[:, 0])]
    return points[:, 0], ndtri(points[:, 1:])


_kept_sobol = lru_cache(maxsize=4)(_sobol)
