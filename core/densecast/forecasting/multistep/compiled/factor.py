"""The summed returns of a wide factor model, at a cost for each step that does not grow with the assets.

A step draws only the factors, and the book's own specific return. Given those, the assets' specific sums are
normal, and are drawn once at the end, with each asset's mean share of the specific variance.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from densecast.arrays import Array, Indices
from densecast.factors.expectation import expect
from densecast.forecasting.filtering.factor import FactorState
from densecast.forecasting.multistep.compiled.tables import ShockTables, look_up
from densecast.forecasting.multistep.factor_paths import react
from densecast.numerics.pausing import checkpoint
from densecast.numerics.simd.draws import normals

_PATHS_AT_ONCE = 2000


def nanoseconds(size: int, factors: int, horizon: int) -> float:
    """About what one step of one path takes, with its share of the last draw."""
    return 150.0 + 15.0 * factors + factors**2 / 10.0 + size * (20.0 + factors / 10.0) / horizon


def factor_sums(
    state: FactorState,
    columns: Indices,
    tables: ShockTables,
    scales: Array,
    count: int,
    rng: np.random.Generator,
) -> Iterator[Array]:
    """Batches by path and asset."""
    steps = list(islice(expect(state.model, state.numbers), len(scales)))
    weights = tables.weights if len(tables.weights) else np.ones(len(columns))
    loadings, by_step = steps[0].loadings[columns], np.array([step.specific[columns] for step in steps])
    specific, exposures = scales**2 @ by_step / (scales @ scales), weights @ loadings
    shares, roots = (
        weights * specific / (weights**2 @ specific),
        [np.linalg.cholesky(s.correlation) for s in steps],
    )
    for start in range(0, count, _PATHS_AT_ONCE):
        paths = min(_PATHS_AT_ONCE, count - start)
        market, level = np.full(paths, steps[0].variances[0]), np.full(paths, steps[0].level)
        factors, own, spread = np.zeros((paths, len(exposures))), np.zeros(paths), np.zeros(paths)
        for ahead, (step, scale) in enumerate(zip(steps, scales, strict=True)):
            checkpoint()
            # A factor's deviation is its usual one, times the root of the first's variance or else of g.
            usual = np.sqrt(np.r_[1.0, step.variances[1:]])
            sizes, mixing = np.sqrt([market, level]), look_up(tables, normals(rng, paths), True)
            moves = normals(rng, paths, len(usual)) @ (roots[ahead].T * usual) * mixing[:, None]
            rest = weights**2 @ by_step[ahead]
            residual = normals(rng, paths) * mixing * np.sqrt(rest)
            first = sizes[0] * moves[:, 0]
            if len(tables.weights):
                covariance = step.correlation * np.outer(usual, usual)
                parts = np.array([np.r_[exposures[0], 0.0 * exposures[1:]], np.r_[0.0, exposures[1:]]])
                slopes, among = parts @ covariance, parts @ covariance @ parts.T + np.diag([0.0, rest])
                deviations = np.sqrt(np.vecdot(sizes.T @ among, sizes.T))
                shock = (np.vecdot(moves @ parts.T, sizes.T) + sizes[1] * residual) / deviations
                standard = look_up(tables, shock, False)
                first = first + sizes[0] * (slopes[:, 0] @ sizes) * (standard - shock) / deviations
                along = (tables.shifts[ahead] + tables.stretches[ahead] * standard - shock) / deviations
                moves += (sizes * along).T @ slopes
                residual += along * sizes[1] * rest
            factors[:, 0] += scale * moves[:, 0] * (sizes[0] - sizes[1])
            moves *= scale * sizes[1, :, None]
            factors += moves
            own += scale * sizes[1] * residual
            spread += (scale * mixing) ** 2 * level
            market, level = react(state.model.weights, market, level, first, mixing**2)
        sums = normals(rng, paths, len(columns))
        sums *= np.sqrt(specific)
        sums *= np.sqrt(spread)[:, None]
        drivers = np.column_stack([factors, own - sums @ weights, np.full(paths, scales.sum())])
        sums += drivers @ np.column_stack([loadings, shares, state.model.mean[columns]]).T
        yield sums
