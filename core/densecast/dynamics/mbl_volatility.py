"""MBL-GARCH's diagonal, which runs first: h = r + s' Q s, for s = (lags of u, lags of sqrt h)."""

import math

import numpy as np

from densecast.arrays import Array
from densecast.numerics.autodiff import Value, plain, record
from densecast.numerics.kernels import kernel


def bilinear_volatilities(intercepts: Value, forms: Value, residuals: Value, first: Value) -> Value:
    """sqrt(h), from the q rows of `first` on, with one more row for each row that `residuals` adds.

    `forms` holds each column's Q. Both `residuals` and `first` begin with their earlier lags, oldest first.
    """
    fixed = [np.ascontiguousarray(plain(each)) for each in (intercepts, forms, residuals, first)]
    roots = _run(*fixed)

    def pull_back(bar: Array) -> list[Array]:
        roots_bar = np.array(bar, order="C")
        return [*_run_back(fixed[1], fixed[2], roots, roots_bar, len(first)), roots_bar[: len(first)]]

    return record(roots, (intercepts, forms, residuals, first), pull_back)


@kernel
def _run(intercepts: Array, forms: Array, residuals: Array, first: Array) -> Array:
    q, width = len(first), forms.shape[1]
    p = width - q
    roots, s = np.empty((len(residuals) - p + 1 + q, len(forms))), np.empty(width)
    for row in range(len(roots)):
        for column in range(len(forms)):
            if row < q:
                roots[row, column] = first[row, column]
                continue
            for k in range(width):
                s[k] = residuals[row - q + p - 1 - k, column] if k < p else roots[row - 1 - k + p, column]
            variance = intercepts[column]
            for k in range(width):
                for m in range(width):
                    variance += forms[column, k, m] * s[k] * s[m]
            roots[row, column] = math.sqrt(variance)
    return roots


@kernel
def _run_back(
    forms: Array, residuals: Array, roots: Array, roots_bar: Array, q: int
) -> tuple[Array, Array, Array]:
    width = forms.shape[1]
    p, s = width - q, np.empty(width)
    intercepts_bar, forms_bar, residuals_bar = (
        np.zeros(len(forms)),
        np.zeros(forms.shape),
        np.zeros(residuals.shape),
    )
    for row in range(len(roots) - 1, q - 1, -1):
        for column in range(len(forms)):
            bar = 0.5 * roots_bar[row, column] / roots[row, column]
            intercepts_bar[column] += bar
            for k in range(width):
                s[k] = residuals[row - q + p - 1 - k, column] if k < p else roots[row - 1 - k + p, column]
            for k in range(width):
                slope = 0.0
                for m in range(width):
                    forms_bar[column, k, m] += bar * s[k] * s[m]
                    slope += (forms[column, k, m] + forms[column, m, k]) * s[m]
                if k < p:
                    residuals_bar[row - q + p - 1 - k, column] += bar * slope
                else:
                    roots_bar[row - 1 - k + p, column] += bar * slope
    return intercepts_bar, forms_bar, residuals_bar
