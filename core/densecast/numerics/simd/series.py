"""Filters down the columns of a series, each column on its own."""

import numpy as np

from densecast.arrays import Array
from densecast.numerics.autodiff import Value, plain, record
from densecast.numerics.kernels import kernel


def mean_squares(series: Value) -> Value:
    values = np.ascontiguousarray(plain(series))
    return record(
        _sum_squares(values) / len(values), (series,), lambda bar: (values * (2.0 * bar / len(values)),)
    )


def linear_recursion(first: Value, intercept: Value, factors: Value) -> Value:
    """q_1 = first and q_{t+1} = intercept + factors_t q_t: one row more than `factors` has."""
    slopes = np.ascontiguousarray(plain(factors))
    path = _recur(np.ascontiguousarray(plain(first)), float(plain(intercept)), slopes)

    def pull_back(bar: Array) -> tuple[Array, float, Array]:
        carried = _recur_back(slopes, np.array(bar, order="C"))
        return carried[0], carried[1:].sum(), carried[1:] * path[:-1]

    return record(path, (first, intercept, factors), pull_back)


def window_sums(series: Value, length: int) -> Value:
    """The sum of each whole run of `length` rows. Each is added up afresh, so no rounding carries over."""

    def pull_back(bar: Array) -> tuple[Array]:
        margin = np.zeros((length - 1, bar.shape[1]))
        return (_window_sums(np.concatenate([margin, bar, margin]), length),)

    return record(_window_sums(np.ascontiguousarray(plain(series)), length), (series,), pull_back)


@kernel
def _sum_squares(series: Array) -> Array:
    sums = np.zeros(series.shape[1])
    for row in range(len(series)):
        for column in range(len(sums)):
            sums[column] += series[row, column] * series[row, column]
    return sums


@kernel
def _recur(first: Array, intercept: float, factors: Array) -> Array:
    path = np.empty((len(factors) + 1, len(first)))
    for column in range(len(first)):
        path[0, column] = first[column]
    for row in range(len(factors)):
        for column in range(len(first)):
            path[row + 1, column] = intercept + factors[row, column] * path[row, column]
    return path


@kernel
def _recur_back(factors: Array, bars: Array) -> Array:
    for row in range(len(factors) - 1, -1, -1):
        for column in range(factors.shape[1]):
            bars[row, column] += factors[row, column] * bars[row + 1, column]
    return bars


@kernel
def _window_sums(series: Array, length: int) -> Array:
    rows, columns = len(series) - length + 1, series.shape[1]
    flat, sums = series.reshape(series.size), np.zeros(rows * columns)
    for lag in range(length):
        shifted = flat[lag * columns :]
        for cell in range(len(sums)):
            sums[cell] += shifted[cell]
    return sums.reshape((rows, columns))
