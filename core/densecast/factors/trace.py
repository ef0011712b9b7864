"""Portfolios' moments through some rows under the factor model. This is the pass that new weights cost."""

from typing import NamedTuple

import numpy as np

from densecast.arrays import Array, Flags, Indices
from densecast.factors.model import FactorModel
from densecast.factors.recursion import AGE, Path, State, learn
from densecast.numerics.holdings import RESIDUAL, VARIANCE, WITH_FIRST, held_assets
from densecast.numerics.kernels import kernel, subroutine
from densecast.numerics.simd.lanes import WIDTH, accumulate, load, splat, store
from densecast.numerics.simd.tiles import to_tiles

_GROUP = 16  # holdings


class _Moves(NamedTuple):
    """How the loadings moved. Each row's own would be too many to keep."""

    order: Indices  # the seasoned assets, which seldom move, and then the young
    loadings: Array  # before the first row
    ages: Array
    inertia: Array
    restless: Indices  # the assets that are ever absent or pushed; the next two have a column for each
    present: Flags
    pushes: Array
    directions: Array


class FactorTrace(NamedTuple):
    """Some rows' u and p, with one row an asset and 0 if it is absent; tiles of their F; and B."""

    rows: int
    size: int  # how many factors
    residuals: Array
    specific: Array
    factors: Array
    moves: _Moves
    alone: dict[int, Array]  # the variances of single assets, as far as they have been asked for

    @staticmethod
    def bytes_for(rows: int, model: FactorModel) -> int:
        size, count = len(model.assets), len(model.prior) - 1
        return (rows + WIDTH) * (33 * size + 4 * count * (count + 3)) + size * (8 * (count + WIDTH) + 200)

    @staticmethod
    def of(model: FactorModel, before: State, rows: Array, path: Path) -> "FactorTrace":
        residuals, size = rows - path.mean, len(before.variances)
        present = ~np.isnan(residuals)
        restless = np.flatnonzero(path.pushes.any(axis=0) | ~present.all(axis=0))
        by_row = present.take(restless, axis=1), path.pushes.take(restless, axis=1), path.directions
        order = np.argsort(np.isfinite(before.own[AGE]), kind="stable")
        moves = _Moves(order, before.loadings, before.own[AGE], model.inertia, restless, *by_row)
        series = np.zeros((2, rows.shape[1], -(-len(rows) // WIDTH) * WIDTH))
        for kept, values in zip(series, (residuals, path.specific), strict=True):
            np.copyto(kept[:, : len(rows)], values.T, where=present.T)
        return FactorTrace(len(rows), size, series[0], series[1], to_tiles(path.factors), moves, {})

    def moments(self, weights: Array, crossed: bool) -> Array:
        # A variance costs k^2 a row, and the rest only k. Most trades are of one asset, so those are kept.
        units = (np.count_nonzero(weights, axis=1) == 1) & (weights.max(axis=1) == 1.0)
        assets = dict(
            zip(np.flatnonzero(units).tolist(), weights[units].argmax(axis=1).tolist(), strict=True)
        )
        known = np.zeros(len(weights), dtype=bool)
        known[[which for which, asset in assets.items() if asset in self.alone]] = True
        moments: Array = _specific_moments(self.residuals, self.specific, weights, crossed)
        ordered, moving = weights.take(self.moves.order, axis=1), weights.take(self.moves.restless, axis=1)
        watched = np.flatnonzero(moving.any(axis=0))
        _add_common(moments, self.factors, self.size, ordered, known, watched, *self.moves)
        for which, asset in assets.items():
            if known[which]:
                moments[VARIANCE, which] = self.alone[asset]
            else:
                self.alone[asset] = moments[VARIANCE, which].copy()
        return moments


@kernel
def _specific_moments(residuals: Array, specific: Array, weights: Array, crossed: bool) -> Array:
    moments = np.zeros((2 + crossed, len(weights), residuals.shape[1]))
    for which in range(len(weights)):
        for i in range(weights.shape[1]):
            weight = weights[which, i]
            square, product = weight * weight, weight * weights[0, i]
            for at in range(0, residuals.shape[1] if weight != 0.0 else 0, WIDTH):
                accumulate(moments, (RESIDUAL, which, at), weight * load(residuals, (i, at)))
                accumulate(moments, (VARIANCE, which, at), square * load(specific, (i, at)))
                if crossed:
                    accumulate(moments, (WITH_FIRST, which, at), product * load(specific, (i, at)))
    return moments


@kernel
def _add_common(
    moments: Array,
    factors: Array,
    size: int,
    weights: Array,
    known: Flags,
    watched: Indices,
    order: Indices,
    first_loadings: Array,
    first_ages: Array,
    inertia: Array,
    restless: Indices,
    present: Flags,
    pushes: Array,
    directions: Array,
) -> None:
    """Add what the factors explain, but for the variances that are `known`.

    `weights` are in the `order`, and `watched` are the places in `restless` of the assets that are held.
    Exposures are summed in groups of holdings. A group is summed afresh when one of them moves, so it does
    not matter at which row the trace starts.
    """
    count, (held, counts) = len(weights), held_assets(weights)
    loadings, ages, here = first_loadings.copy(), first_ages.copy(), np.ones(len(order))
    moved, written = np.zeros(len(order)), np.zeros(count)  # the latest row that changed each
    groups = (len(order) + _GROUP - 1) // _GROUP
    sums, exposures = np.empty((count, groups + 1, loadings.shape[1])), np.zeros((count, size, WIDTH))
    slopes, latest = np.zeros((size, WIDTH)), 0
    for tile in range(len(factors)):
        for row in range(tile * WIDTH, min((tile + 1) * WIDTH, len(present))):
            for place in watched:
                if here[restless[place]] != present[row, place]:
                    here[restless[place]], moved[restless[place]], latest = present[row, place], row, row
            for which in range(count if latest == row or row % WIDTH == 0 else 0):
                for start in range(0, counts[which] if latest == row else 0, _GROUP):
                    stop, is_stale = min(start + _GROUP, counts[which]), False
                    for place in range(start, stop):
                        is_stale |= moved[order[held[which, place]]] == row
                    for at in range(0, sums.shape[2] if is_stale else 0, WIDTH):
                        lanes, written[which] = splat(0.0), row
                        for place in range(start, stop):
                            i = order[held[which, place]]
                            lanes += (here[i] * weights[which, held[which, place]]) * load(loadings, (i, at))
                        store(sums, (which, start // _GROUP, at), lanes)
                if written[which] == row or (row % WIDTH == 0 and written[which] > row - WIDTH):
                    for at in range(0, sums.shape[2], WIDTH):
                        lanes = splat(0.0)
                        for group in range((counts[which] + _GROUP - 1) // _GROUP):
                            lanes += load(sums, (which, group, at))
                        store(sums, (which, groups, at), lanes)
                    for lane in range(row % WIDTH, WIDTH):
                        for a in range(size):
                            exposures[which, a, lane] = sums[which, groups, a]
            for place in watched:
                i = restless[place]
                if pushes[row, place] != 0.0:
                    learn(loadings, i, pushes[row, place], directions, row, ages[i], inertia)
                    moved[i] = latest = row + 1
                ages[i] += here[i]
        _add_variances(moments, factors, tile, exposures, known)
        if len(moments) > WITH_FIRST:
            _add_covariances(moments, factors, tile, exposures, slopes)


@subroutine
def _add_variances(moments: Array, factors: Array, tile: int, exposures: Array, known: Flags) -> None:
    """x'Fx. Four rows of F go at once, and stay in the cache while the portfolios take turns."""
    size = exposures.shape[1]
    for a in range(size % 4 - 4 if size % 4 else 0, size, 4):
        starts = a * (a + 1) // 2, (a + 1) * (a + 2) // 2, (a + 2) * (a + 3) // 2, (a + 3) * (a + 4) // 2
        for which in range(len(exposures)):
            if known[which]:
                continue
            one = two = three = four = variance = splat(0.0)
            for b in range(a):
                x = load(exposures, (which, b))
                one += load(factors, (tile, starts[0] + b)) * x
                two += load(factors, (tile, starts[1] + b)) * x
                three += load(factors, (tile, starts[2] + b)) * x
                four += load(factors, (tile, starts[3] + b)) * x
            for c in range(max(a, 0), a + 4):
                earlier = one if c == a else two if c == a + 1 else three if c == a + 2 else four
                for b in range(max(a, 0), c):
                    earlier += load(factors, (tile, c * (c + 1) // 2 + b)) * load(exposures, (which, b))
                x = load(exposures, (which, c))
                variance += x * (2.0 * earlier + load(factors, (tile, c * (c + 3) // 2)) * x)
            accumulate(moments, (VARIANCE, which, tile * WIDTH), variance)


@subroutine
def _add_covariances(moments: Array, factors: Array, tile: int, exposures: Array, slopes: Array) -> None:
    """x'F x_0, by way of the `slopes` F x_0."""
    for a in range(len(slopes)):
        x, start = load(exposures, (0, a)), a * (a + 1) // 2
        slope = load(factors, (tile, start + a)) * x
        for b in range(a):
            entry = load(factors, (tile, start + b))
            slope += entry * load(exposures, (0, b))
            accumulate(slopes, (b,), entry * x)
        store(slopes, (a,), slope)
    for which in range(len(exposures)):
        covariance = splat(0.0)
        for a in range(len(slopes)):
            covariance += load(exposures, (which, a)) * load(slopes, (a,))
        accumulate(moments, (WITH_FIRST, which, tile * WIDTH), covariance)
