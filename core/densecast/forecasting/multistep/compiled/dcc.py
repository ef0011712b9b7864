"""Paths of a few assets, each with a DCC matrix of its own. The lanes are eight paths."""

from collections.abc import Iterator

import numpy as np

from densecast.arrays import Array, Indices
from densecast.forecasting.calibration.shocks import LARGEST_FED_SHOCK
from densecast.forecasting.filtering.dense import DenseState
from densecast.forecasting.multistep.compiled.tables import ShockTables, mixing_at, standard_at
from densecast.numerics.kernels import inlined, kernel, subroutine
from densecast.numerics.simd.draws import normals
from densecast.numerics.simd.lanes import WIDTH, Lanes, accumulate, load, splat, sqrt, store, where_less

# The rows of `FittedMargins.garch_table`, for returns in the data's unit.
MEAN, OMEGA, ALPHA, GAMMA, BETA, VARIANCE = range(6)
_CELLS_AT_ONCE = 1 << 16


def nanoseconds(size: int) -> float:
    """About what one step of one path takes."""
    return 60.0 + 10.0 * size + 0.4 * size**2 + 0.02 * size**3


def dcc_paths(
    state: DenseState,
    columns: Indices,
    tables: ShockTables,
    scales: Array,
    count: int,
    rng: np.random.Generator,
    summed: bool,
) -> Iterator[Array]:
    """Batches of returns by path, step and asset, times each step's scale. `summed` leaves one step."""
    model, size, horizon = state.model, len(columns), len(scales)
    margins = model.margins.garch_table(state.margins, model.scales)
    assert margins is not None
    pairs, cells = model.structure.dynamics.pairs, np.ix_(columns, columns)
    intercept, decay, news = np.vstack([model.table, np.zeros(len(pairs))])[:3]
    first, rest = (pairs.unpack(each)[cells][np.tril_indices(size)] for each in (state.matrix, intercept))
    fixed = margins.take(columns, axis=1), first, rest, float(news[0]), float(decay[0]), tables, scales
    length = WIDTH * max(_CELLS_AT_ONCE // (horizon * size * WIDTH), 1)
    for start in range(0, count, length):
        paths = min(length, count - start)
        draws = normals(rng, -(-paths // WIDTH), horizon, size + 1, WIDTH)
        yield run_paths(*fixed, draws, summed)[:paths]


@kernel
def run_paths(
    margins: Array,
    first: Array,
    intercept: Array,
    a: float,
    b: float,
    tables: ShockTables,
    scales: Array,
    draws: Array,
    summed: bool,
) -> Array:
    """`draws` are normals by tile, step and asset, with one more for the mixing. Q is packed by rows."""
    tiles, horizon, size = draws.shape[0], draws.shape[1], draws.shape[2] - 1
    results = np.empty((tiles * WIDTH, 1 if summed else horizon, size))
    matrix, root, own = np.empty((len(first), WIDTH)), np.empty((len(first), WIDTH)), np.empty((3, WIDTH))
    variances, shocks, units = np.empty((size, WIDTH)), np.empty((size, WIDTH)), np.empty((size, WIDTH))
    exposures, slopes, returns = np.empty((size, WIDTH)), np.zeros((size, WIDTH)), np.empty((size, WIDTH))
    for tile in range(tiles):
        for pair in range(len(first)):
            store(matrix, (pair,), splat(first[pair]))
        for i in range(size):
            store(variances, (i,), splat(margins[VARIANCE, i]))
            store(returns, (i,), splat(0.0))
        for step in range(horizon):
            for lane in range(WIDTH):
                own[0, lane] = mixing_at(tables, draws[tile, step, size, lane])
            _factorise(matrix, size, root)
            for i in range(size):
                row, mixed = i * (i + 1) // 2, splat(0.0)
                for j in range(i + 1):
                    mixed += load(root, (row + j,)) * load(draws, (tile, step, j))
                unit = 1.0 / sqrt(load(matrix, (row + i,)))
                store(units, (i,), unit)
                store(shocks, (i,), mixed * unit * load(own, (0,)))
            reported = fed = splat(0.0)
            if len(tables.weights):
                reported, fed = _calibrate(
                    tables, step, matrix, units, variances, shocks, exposures, slopes, own
                )
            for i in range(size):
                variance, shock, slope = load(variances, (i,)), load(shocks, (i,)), load(slopes, (i,))
                move = scales[step] * (margins[MEAN, i] + sqrt(variance) * (shock + slope * reported))
                store(returns, (i,), load(returns, (i,)) + move if summed else move)
                if len(tables.weights):
                    shock = _capped(shock + slope * fed)
                    store(shocks, (i,), shock)
                weight = where_less(shock, 0.0, margins[ALPHA, i] + margins[GAMMA, i], margins[ALPHA, i])
                store(
                    variances,
                    (i,),
                    margins[OMEGA, i] + (weight * shock * shock + margins[BETA, i]) * variance,
                )
                row, news = i * (i + 1) // 2, a * shock
                for j in range(i + 1):
                    kept = intercept[row + j] + b * load(matrix, (row + j,))
                    store(matrix, (row + j,), kept + news * load(shocks, (j,)))
            if not summed or step == horizon - 1:
                for lane in range(WIDTH):
                    for i in range(size):
                        results[tile * WIDTH + lane, 0 if summed else step, i] = returns[i, lane]
    return results


@inlined
def _capped(shock: Lanes) -> Lanes:
    shock = where_less(shock, -LARGEST_FED_SHOCK, -LARGEST_FED_SHOCK, shock)
    return where_less(LARGEST_FED_SHOCK, shock, LARGEST_FED_SHOCK, shock)


@subroutine
def _factorise(matrix: Array, size: int, root: Array) -> None:
    """Cholesky's method, a column at a time. Rows go in threes, as each one's sum must wait for itself."""
    for j in range(size):
        top = j * (j + 1) // 2
        pivot = load(matrix, (top + j,))
        for k in range(j):
            pivot -= load(root, (top + k,)) * load(root, (top + k,))
        pivot = sqrt(pivot)
        store(root, (top + j,), pivot)
        scale = 1.0 / pivot
        for i in range(j + 1, size, 3):
            second, third = min(i + 1, size - 1), min(i + 2, size - 1)
            at, bt, ct = i * (i + 1) // 2, second * (second + 1) // 2, third * (third + 1) // 2
            one, two, three = load(matrix, (at + j,)), load(matrix, (bt + j,)), load(matrix, (ct + j,))
            for k in range(j):
                above = load(root, (top + k,))
                one -= load(root, (at + k,)) * above
                two -= load(root, (bt + k,)) * above
                three -= load(root, (ct + k,)) * above
            store(root, (at + j,), one * scale)
            store(root, (bt + j,), two * scale)
            store(root, (ct + j,), three * scale)


@subroutine
def _calibrate(
    tables: ShockTables,
    step: int,
    matrix: Array,
    units: Array,
    variances: Array,
    shocks: Array,
    exposures: Array,
    slopes: Array,
    own: Array,
) -> tuple[Lanes, Lanes]:
    """Write e's regression on the portfolio's shock. Returns the reported and the fed e's moves along it."""
    outcome = variance = splat(0.0)
    for i in range(len(units)):
        exposure = tables.weights[i] * sqrt(load(variances, (i,)))
        outcome += exposure * load(shocks, (i,))
        exposure *= load(units, (i,))
        store(exposures, (i,), exposure)
        row, slope = i * (i + 1) // 2, splat(0.0)
        for j in range(i):
            entry = load(matrix, (row + j,))
            slope += entry * load(exposures, (j,))
            accumulate(slopes, (j,), entry * exposure)
        store(slopes, (i,), slope + load(matrix, (row + i,)) * exposure)
    for i in range(len(units)):
        variance += load(exposures, (i,)) * load(slopes, (i,))
        store(slopes, (i,), load(slopes, (i,)) * load(units, (i,)))
    scale = 1.0 / sqrt(variance)
    store(own, (1,), outcome * scale)
    for lane in range(WIDTH):
        own[2, lane] = standard_at(tables, own[1, lane])
    shock, standard = load(own, (1,)), load(own, (2,))
    reported = tables.shifts[step] + tables.stretches[step] * standard
    return (reported - shock) * scale, (standard - shock) * scale
