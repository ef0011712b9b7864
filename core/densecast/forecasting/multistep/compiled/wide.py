"""The summed returns of many assets, whose paths share their expected correlations."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import strmm

from densecast.arrays import Array, Indices
from densecast.forecasting.calibration.shocks import LARGEST_FED_SHOCK
from densecast.forecasting.filtering.dense import DenseState
from densecast.forecasting.multistep.compiled.dcc import ALPHA, BETA, GAMMA, MEAN, OMEGA, VARIANCE
from densecast.forecasting.multistep.compiled.tables import ShockTables, look_up
from densecast.numerics.kernels import kernel
from densecast.numerics.pausing import checkpoint
from densecast.numerics.simd.draws import normals

Singles = NDArray[np.float32]
_CELLS_A_BATCH, _CELLS_AT_ONCE = 1 << 24, 1 << 17


def nanoseconds(size: int, count: int) -> float:
    """About what one step of one path takes, with its share of that step's matrix."""
    return (
        15.0 * size + size**2 / 30.0 + (20.0 * size**2 + size**3 / 60.0) / min(count, _CELLS_A_BATCH / size)
    )


def wide_sums(
    state: DenseState,
    columns: Indices,
    tables: ShockTables,
    scales: Array,
    count: int,
    rng: np.random.Generator,
) -> Iterator[Array]:
    """Batches by path and asset. The products are in single precision, far inside the Monte Carlo error."""
    model, size = state.model, len(columns)
    table = model.margins.garch_table(state.margins, model.scales)
    assert table is not None
    margins, length = table.take(columns, axis=1), max(_CELLS_A_BATCH // size, 1)
    for start in range(0, count, length):
        paths = min(length, count - start)
        variances, sums = np.tile(margins[VARIANCE], (paths, 1)), np.zeros((paths, size))
        for step, scale in enumerate(scales):
            root = np.linalg.cholesky(_correlation(state, columns, step)).astype(np.float32, order="F")
            for first in range(0, paths, some := max(_CELLS_AT_ONCE // size, 128)):
                checkpoint()
                rows = slice(first, first + some)
                _step(margins, root, tables, step, scale, variances[rows], sums[rows], rng)
        yield sums


def _correlation(state: DenseState, columns: Indices, step: int) -> Array:
    dynamics = state.model.structure.dynamics
    packed = dynamics.expected(state.model.recursion, state.matrix, step)
    assert packed is not None
    larger, smaller = np.maximum.outer(columns, columns), np.minimum.outer(columns, columns)
    block = packed[larger * (larger + 1) // 2 + smaller]
    return np.asarray(block / np.sqrt(np.outer(block.diagonal(), block.diagonal())))


def _step(
    margins: Array,
    root: Singles,
    tables: ShockTables,
    step: int,
    scale: float,
    variances: Array,
    sums: Array,
    rng: np.random.Generator,
) -> None:
    draws = normals(rng, *sums.shape).astype(np.float32)
    mixing = look_up(tables, normals(rng, len(sums)), True)
    betas, extra, cap = np.zeros(len(root)), np.zeros(len(sums)), np.inf
    if len(tables.weights):
        unit = np.abs(tables.weights * np.sqrt(margins[VARIANCE])).max()
        exposures = _exposures(tables.weights / unit, variances)
        loadings = strmm(1.0, root, exposures.T, lower=1, trans_a=1, overwrite_b=1).T
        deviations = np.sqrt(np.vecdot(loadings, loadings))
        own = mixing * np.vecdot(loadings, draws) / deviations
        standard = look_up(tables, own, False)
        loadings *= ((standard - own) / (mixing * deviations)).astype(np.float32)[:, None]
        draws += loadings
        # What the calibrated scale adds to the portfolio goes to the assets by the mean path's betas.
        # Each path's own would take a third product, and change only the contributions, and those little.
        volatility = np.sqrt(variances.mean(axis=0))
        betas = volatility * (root @ ((tables.weights * volatility / unit).astype(np.float32) @ root))
        betas /= betas @ tables.weights
        extra = unit * deviations * (tables.shifts[step] + (tables.stretches[step] - 1.0) * standard)
        cap = LARGEST_FED_SHOCK
    shocks = strmm(1.0, root, draws.T, lower=1, overwrite_b=1).T
    _take_in(margins, shocks, mixing, betas, extra, cap, scale, variances, sums)


@kernel
def _exposures(weights: Array, variances: Array) -> Singles:
    exposures = np.empty(variances.shape, np.float32)
    for path in range(len(variances)):
        for i in range(len(weights)):
            exposures[path, i] = weights[i] * np.sqrt(variances[path, i])
    return exposures


@kernel
def _take_in(
    margins: Array,
    shocks: Singles,
    mixing: Array,
    betas: Array,
    extra: Array,
    cap: float,
    scale: float,
    variances: Array,
    sums: Array,
) -> None:
    """Add a step's returns to `sums`, and update `variances`."""
    mean, omega, beta = margins[MEAN], margins[OMEGA], margins[BETA]
    alpha, gamma = margins[ALPHA], margins[GAMMA]
    for path in range(len(sums)):
        drawn, own, summed, common, added = (
            shocks[path],
            variances[path],
            sums[path],
            mixing[path],
            extra[path],
        )
        for i in range(len(own)):
            summed[i] += scale * (mean[i] + np.sqrt(own[i]) * common * drawn[i] + betas[i] * added)
        for i in range(len(own)):
            shock = min(max(common * drawn[i], -cap), cap)
            own[i] = omega[i] + ((alpha[i] + gamma[i] * (shock < 0.0)) * shock * shock + beta[i]) * own[i]
