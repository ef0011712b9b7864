"""The quasi-likelihood of GARCH or GJR about a constant mean, with its gradient, in one pass over the rows.

The slopes of h go forwards beside it, so nothing is stored for a pass back. A quad holds one asset's four
searches. Compiled code only.
"""

import numpy as np

from densecast.arrays import Array
from densecast.margins.recursions import ALPHA, BETA, DELTA, GAMMA, MU, OMEGA, PHI, TARGET, THETA
from densecast.numerics.kernels import inlined, subroutine
from densecast.numerics.simd.lanes import WIDTH, load, log, splat, store
from densecast.numerics.simd.quads import Quad, get, negative_part, put, spread

_ROWS_PER_LOG = 16  # a product of this many variances stays within a double's range


@subroutine
def uses(embedding: Array, coefficient: int) -> bool:
    found = False
    for k in range(embedding.shape[1]):
        found |= embedding[coefficient, k] != 0.0
    return found


@subroutine
def takes_one_pass(embedding: Array) -> bool:
    return not (uses(embedding, PHI) or uses(embedding, THETA) or uses(embedding, DELTA))


@subroutine
def with_moments(returns: Array, column: int) -> Array:
    """One asset's returns, and then their mean and variance."""
    rows = len(returns)
    series, mean, variance = np.empty(rows + 2), 0.0, 0.0
    for row in range(rows):
        series[row] = returns[row, column]
        mean += series[row]
    mean /= rows
    for row in range(rows):
        variance += (series[row] - mean) ** 2
    series[rows], series[rows + 1] = mean, variance / rows
    return series


@subroutine
def evaluate_half(
    table: Array, half: int, series: Array, asymmetric: bool, values: Array, table_bar: Array
) -> None:
    """Write sum(log h + u^2 / h) / 2 and its gradient, for one half of the table's eight columns."""
    products = np.empty(WIDTH * ((len(series) - 2) // (2 * _ROWS_PER_LOG) + 1))
    store(products, (len(products) - WIDTH,), splat(1.0))
    # Two copies, so that the symmetric one has registers to spare.
    if asymmetric:
        squares = _run(table, half, series, True, products, table_bar)
    else:
        squares = _run(table, half, series, False, products, table_bar)
    logs = splat(0.0)
    for cell in range(0, len(products), WIDTH):
        logs += log(load(products, (cell,)))
    store(products, (0,), logs)
    put(values, half, 0.5 * (squares + get(products, 0) + get(products, 1)))


@inlined
def _run(table: Array, half: int, series: Array, asymmetric: bool, products: Array, table_bar: Array) -> Quad:
    """Write the gradient, and the variances' products. Returns sum(u^2 / h)."""
    rows = len(series) - 2
    mu, target = get(table, 2 * MU + half), get(table, 2 * TARGET + half)
    alpha, gamma = get(table, 2 * ALPHA + half), get(table, 2 * GAMMA + half)
    beta, offset = get(table, 2 * BETA + half), series[rows] - mu
    level, passed_on = series[rows + 1] + offset * offset, alpha + 0.5 * gamma + beta
    omega = get(table, 2 * OMEGA + half) + target * level
    h = omega + passed_on * level
    # The slope in mu is -2 by_mu.
    by_mu, by_omega, by_alpha, by_gamma, by_beta = passed_on * offset, spread(1.0), level, 0.5 * level, level
    squares = mu_bar = omega_bar = alpha_bar = gamma_bar = beta_bar = spread(0.0)
    for first in range(0, rows, _ROWS_PER_LOG):
        product, some = spread(1.0), min(_ROWS_PER_LOG, rows - first)
        for row in range(some):
            u, inverse = series[np.uint64(first + row)] - mu, 1.0 / h
            ratio = u * inverse
            h_bar = inverse - ratio * ratio
            squares += ratio * u
            product *= h
            mu_bar += ratio + h_bar * by_mu
            omega_bar += h_bar * by_omega
            alpha_bar += h_bar * by_alpha
            beta_bar += h_bar * by_beta
            push = alpha * u
            if asymmetric:
                fall = negative_part(u)
                gamma_bar += h_bar * by_gamma
                push += gamma * fall
                by_gamma = fall * fall + beta * by_gamma
            by_mu, by_omega = push + beta * by_mu, 1.0 + beta * by_omega
            by_alpha, by_beta = beta * by_alpha + u * u, h + beta * by_beta
            h = beta * h + (omega + push * u)
        put(products, first // _ROWS_PER_LOG, product)
    put(table_bar, 2 * MU + half, 0.0 - mu_bar - omega_bar * target * offset)
    put(table_bar, 2 * OMEGA + half, 0.5 * omega_bar)
    put(table_bar, 2 * ALPHA + half, 0.5 * alpha_bar)
    put(table_bar, 2 * GAMMA + half, 0.5 * gamma_bar)
    put(table_bar, 2 * BETA + half, 0.5 * beta_bar)
    put(table_bar, 2 * TARGET + half, 0.5 * omega_bar * level)
    return squares
