"""The compiled recursions of every mean and of the GARCH family, for eight series at a time:

    u_t = r_t - mu - phi x_t - theta u_{t-1}
    h_{t+1} = omega + (alpha + gamma 1[u_t < 0]) u_t^2 + delta u_t sqrt(h_t) + beta h_t

Arrays have one column a series. The subroutines work on the eight columns that start at `column`.
"""

import numpy as np

from densecast.arrays import Array
from densecast.margins.base import MEAN_COEFFICIENTS
from densecast.numerics.autodiff import Value, plain, record
from densecast.numerics.kernels import kernel, subroutine
from densecast.numerics.simd.lanes import WIDTH, Lanes, load, log, splat, sqrt, store, total, where_less

# Rows of a table of coefficients. TARGET times mean(u^2) is added to omega when a window starts up.
COEFFICIENTS = (*MEAN_COEFFICIENTS, "omega", "alpha", "gamma", "delta", "beta", "target")
MU, PHI, THETA, OMEGA, ALPHA, GAMMA, DELTA, BETA, TARGET = range(len(COEFFICIENTS))

_ROWS_PER_LOG = 16  # a product of this many variances stays within a double's range


def conditional_means(coefficients: Array, regressor: Array, previous: Array) -> Array:
    """mu_t, from x_t and u_{t-1}."""
    return np.asarray(coefficients[MU] + coefficients[PHI] * regressor + coefficients[THETA] * previous)


def filter_residuals(coefficients: Value, returns: Array, regressor: Array, previous: Array) -> Value:
    """u for each row, after a row whose u was `previous`."""
    width = returns.shape[1]
    table, regressor = _pad(plain(coefficients)), _pad(regressor)
    residuals = _residuals(table, _pad(returns), regressor, _pad(previous))

    def pull_back(bar: Array) -> tuple[Array]:
        return (_residuals_back(table, regressor, residuals, _pad(bar))[:, :width],)

    return record(_resize(residuals, width), (coefficients,), pull_back)


def filter_variances(coefficients: Value, residuals: Value, first: Value) -> Value:
    """h for each row, and for the row after the last."""
    width = residuals.shape[1]
    table, padded = _pad(plain(coefficients)), _pad(plain(residuals))
    variances = _variances(table, padded, _pad(plain(first)))

    def pull_back(bar: Array) -> list[Array]:
        return [each[..., :width] for each in _variances_back(table, padded, variances, _pad(bar))]

    return record(_resize(variances, width), (coefficients, residuals, first), pull_back)


def _pad(array: Array) -> Array:
    width = array.shape[-1]
    padded: Array = _resize(np.ascontiguousarray(array).reshape(-1, width), width + -width % WIDTH)
    return padded.reshape(*array.shape[:-1], -1)


@kernel
def _resize(series: Array, width: int) -> Array:
    """Cut the rows to that width, or pad them with zeros. On narrow rows, numpy takes ten times as long."""
    resized = np.zeros((len(series), width))
    for row in range(len(series)):
        for column in range(min(width, series.shape[1])):
            resized[row, column] = series[row, column]
    return resized


@subroutine
def run_mean(
    table: Array, returns: Array, regressor: Array, u: Lanes, column: int, residuals: Array
) -> Lanes:
    """Write the residuals that follow `u`. Returns the sum of their squares."""
    mu, phi, theta = load(table, (MU, column)), load(table, (PHI, column)), load(table, (THETA, column))
    squares = splat(0.0)
    for row in range(len(returns)):
        u = load(returns, (row, column)) - mu - phi * load(regressor, (row, column)) - theta * u
        store(residuals, (row, column), u)
        squares += u * u
    return squares


@subroutine
def run_mean_back(
    table: Array, regressor: Array, residuals: Array, bars: Array, pull: Lanes, column: int, table_bar: Array
) -> None:
    """The mean's adjoints, where u_t has the adjoint bars_t + pull u_t and u_0 is 0."""
    theta = load(table, (THETA, column))
    later = mu_bar = phi_bar = theta_bar = splat(0.0)
    for row in range(len(residuals) - 1, -1, -1):
        u = load(residuals, (row, column))
        theta_bar -= later * u
        later = load(bars, (row, column)) + pull * u - theta * later
        mu_bar -= later
        phi_bar -= later * load(regressor, (row, column))
    store(table_bar, (MU, column), mu_bar)
    store(table_bar, (PHI, column), phi_bar)
    store(table_bar, (THETA, column), theta_bar)


@subroutine
def run_variance(
    table: Array, omega: Lanes, residuals: Array, h: Lanes, column: int, variances: Array
) -> None:
    """Write `h` and the variances that follow it."""
    alpha, gamma = load(table, (ALPHA, column)), load(table, (GAMMA, column))
    delta, beta = load(table, (DELTA, column)), load(table, (BETA, column))
    bilinear = total(delta * delta) > 0.0  # the root is slow, and most models do without it
    for row in range(len(residuals)):
        store(variances, (row, column), h)
        u = load(residuals, (row, column))
        news = omega + where_less(u, 0.0, alpha + gamma, alpha) * (u * u)
        if bilinear:
            news += delta * u * sqrt(h)
        h = news + beta * h
    store(variances, (len(residuals), column), h)


@subroutine
def run_variance_back(
    table: Array,
    residuals: Array,
    variances: Array,
    bars: Array,
    quasi: bool,
    bilinear: bool,
    column: int,
    table_bar: Array,
) -> tuple[Lanes, Lanes]:
    """Turn `bars` from the adjoints of h into those of u. Returns the first h's adjoint, and a value.

    With `quasi`, the adjoints of h are not read: the value is sum(log h + u^2 / h) / 2, and it is this that
    is differentiated. `bars` may then be `variances` itself.
    """
    alpha, gamma = load(table, (ALPHA, column)), load(table, (GAMMA, column))
    delta, beta = load(table, (DELTA, column)), load(table, (BETA, column))
    omega_bar = alpha_bar = gamma_bar = delta_bar = beta_bar = value = splat(0.0)
    later = splat(0.0) if quasi else load(bars, (len(residuals), column))
    for end in range(len(residuals), 0, -_ROWS_PER_LOG):
        product = splat(1.0)
        for row in range(end - 1, max(end - _ROWS_PER_LOG, 0) - 1, -1):
            u, h = load(residuals, (row, column)), load(variances, (row, column))
            pushed = later * u
            omega_bar += later
            alpha_bar += pushed * u
            gamma_bar += pushed * where_less(u, 0.0, u, 0.0)
            beta_bar += later * h
            u_bar = 2.0 * pushed * where_less(u, 0.0, alpha + gamma, alpha)
            if quasi:
                inverse = 1.0 / h
                ratio = u * inverse
                u_bar += ratio
                h_bar = 0.5 * (inverse - ratio * ratio)
                value += ratio * u
                product *= h
            else:
                h_bar = load(bars, (row, column))
            if bilinear:
                root = sqrt(h)
                delta_bar += pushed * root
                u_bar += later * delta * root
                h_bar += 0.5 * delta * pushed / root
            store(bars, (row, column), u_bar)
            later = h_bar + beta * later
        value += log(product)
    store(table_bar, (OMEGA, column), omega_bar)
    store(table_bar, (ALPHA, column), alpha_bar)
    store(table_bar, (GAMMA, column), gamma_bar)
    store(table_bar, (DELTA, column), delta_bar)
    store(table_bar, (BETA, column), beta_bar)
    return later, 0.5 * value


@kernel
def _residuals(table: Array, returns: Array, regressor: Array, previous: Array) -> Array:
    residuals = np.empty(returns.shape)
    for column in range(0, returns.shape[1], WIDTH):
        run_mean(table, returns, regressor, load(previous, (column,)), column, residuals)
    return residuals


@kernel
def _residuals_back(table: Array, regressor: Array, residuals: Array, bars: Array) -> Array:
    table_bar = np.zeros(table.shape)
    for column in range(0, table.shape[1], WIDTH):
        run_mean_back(table, regressor, residuals, bars, splat(0.0), column, table_bar)
    return table_bar


@kernel
def _variances(table: Array, residuals: Array, first: Array) -> Array:
    variances = np.empty((len(residuals) + 1, len(first)))
    for column in range(0, len(first), WIDTH):
        run_variance(
            table, load(table, (OMEGA, column)), residuals, load(first, (column,)), column, variances
        )
    return variances


@kernel
def _variances_back(
    table: Array, residuals: Array, variances: Array, bars: Array
) -> tuple[Array, Array, Array]:
    table_bar, first_bar = np.zeros(table.shape), np.empty(table.shape[1])
    for column in range(0, table.shape[1], WIDTH):
        later, _ = run_variance_back(table, residuals, variances, bars, False, True, column, table_bar)
        store(first_bar, (column,), later)
    return table_bar, bars[:-1], first_bar
