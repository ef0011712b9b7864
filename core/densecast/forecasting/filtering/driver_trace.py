"""The trace that keeps only what drives Q. It suits many assets.

Each entry of Q has a recursion of its own, so a portfolio of m assets runs only its m x m block again.
"""

from typing import NamedTuple

import numpy as np

from densecast.arrays import Array, Indices
from densecast.dynamics.base import Dynamics
from densecast.model import DenseModel
from densecast.numerics.holdings import RESIDUAL, VARIANCE, WITH_FIRST
from densecast.numerics.kernels import kernel
from densecast.numerics.linalg.padded import pad
from densecast.numerics.simd.lanes import WIDTH, accumulate, load, splat, store
from densecast.numerics.simd.rounding import add_unfused

_MOST_TILED_ASSETS = 16
_FIRST, _INTERCEPT, _DECAY, _WEIGHTS = range(4)  # Q at the start, and then the rows of the model's table


class DriverTrace(NamedTuple):
    """Some rows' u, drivers and scales, and Q before them. Each series has one row an asset.

    The covariance is Q times the outer product of the `scales`.
    """

    rows: int
    residuals: Array
    scales: Array
    drivers: Array  # one driver's assets after another's
    products: Indices  # the two rows of `drivers` at which each product's factors start
    first: Array
    table: Array

    @staticmethod
    def suits(model: DenseModel) -> bool:
        """It goes by the model alone, so that a row's bits do not depend on the batch that holds it."""
        dynamics = model.structure.dynamics
        by_entry = type(dynamics).split is Dynamics.split
        return by_entry and len(model.assets) > _MOST_TILED_ASSETS and not model.spec.advances

    @staticmethod
    def bytes_for(rows: int, model: DenseModel) -> int:
        drivers = 1 + max(map(max, model.structure.dynamics.products), default=0)
        return 8 * rows * len(model.assets) * (2 + drivers)

    @staticmethod
    def of(
        model: DenseModel, first: Array, residuals: Array, variances: Array, drivers: Array
    ) -> "DriverTrace":
        """From series with one column an asset. `variances` are the margins'."""
        dynamics, (rows, size) = model.structure.dynamics, residuals.shape
        # A constant Q gets one product, of no weight.
        products = np.array(dynamics.products or [(0, 0)], np.int64)
        scales = np.broadcast_to(model.scales, residuals.shape)
        if not dynamics.models_covariance:
            diagonal = dynamics.pairs.diagonal
            terms = pad(np.vstack([first[diagonal], model.table[:, diagonal]]))
            own = _diagonal(pad(drivers.reshape(rows, -1, size)), products, terms)[:, :size]
            scales = scales * np.sqrt(variances / own)
        series = residuals.T.copy(), scales.T.copy(), drivers.T.copy()
        return DriverTrace(rows, *series, size * products, first, model.table)

    def moments(self, weights: Array, crossed: bool) -> Array:
        moments = np.zeros((2 + crossed, len(weights), self.rows))
        for which, own in enumerate(weights):
            held = own.nonzero()[0]
            _add_rows(moments[RESIDUAL, which], own[held], self.residuals, held)
            halves = self._half_times(own, held, held, True)
            _add_rows(moments[VARIANCE, which], 2.0 * own[held], halves, np.arange(len(held)))
        if crossed:
            held, changed = weights[0].nonzero()[0], np.flatnonzero(weights[1:].any(axis=0))
            slopes = self._half_times(weights[0], held, changed, True)
            slopes += self._half_times(weights[0], held, changed, False)
            moments[WITH_FIRST, 0] = moments[VARIANCE, 0]
            for which, own in enumerate(weights[1:, changed], 1):
                places = own.nonzero()[0]
                _add_rows(moments[WITH_FIRST, which], own[places], slopes, places)
        return moments

    def _half_times(self, weights: Array, held: Indices, wanted: Indices, lower: bool) -> Array:
        """The `wanted` entries of w' Sigma in each row, from one triangle of Sigma and half its diagonal."""
        recursion = self.drivers, self.products, self.first, self.table
        halves: Array = _half_times(*recursion, self.scales, weights, held, wanted, lower)
        return halves


@kernel
def _add_rows(target: Array, factors: Array, series: Array, chosen: Indices) -> None:
    for place in range(len(chosen)):
        factor, values = factors[place], series[chosen[place]]
        for row in range(len(target)):
            target[row] += factor * values[row]


@kernel
def _diagonal(drivers: Array, products: Indices, terms: Array) -> Array:
    """Q_ii in each row, rounded as in the filter's scan. `drivers` has the axes row, driver and asset."""
    diagonal = np.empty((len(drivers), terms.shape[1]))
    for at in range(0, terms.shape[1], WIDTH):
        q = load(terms, (_FIRST, at))
        for row in range(len(drivers)):
            store(diagonal, (row, at), q)
            news = load(terms, (_INTERCEPT, at))
            for k in range(len(terms) - _WEIGHTS):
                product = load(drivers, (row, products[k, 0], at)) * load(drivers, (row, products[k, 1], at))
                news += load(terms, (_WEIGHTS + k, at)) * product
            q = add_unfused(news, load(terms, (_DECAY, at)) * q)
    return diagonal


@kernel
def _half_times(
    drivers: Array,
    products: Indices,
    first: Array,
    table: Array,
    scales: Array,
    weights: Array,
    held: Indices,
    wanted: Indices,
    lower: bool,
) -> Array:
    """The lanes are eight wanted assets j, and two held assets i go at once, which hides the latency.

    Q rounds as in the filter's scan, so it does not matter at which row the trace starts.
    """
    rows, count, side = drivers.shape[1], len(products), 0 if lower else 1
    results, sums = np.empty((len(wanted), rows)), np.empty((rows, WIDTH))
    of_wanted, terms = np.empty((count, rows, WIDTH)), np.zeros((2, _WEIGHTS + count, WIDTH))
    for start in range(0, len(wanted), WIDTH):
        width = min(WIDTH, len(wanted) - start)
        for k in range(count):
            for lane in range(WIDTH):
                series = drivers[products[k, 1 - side] + wanted[start + min(lane, width - 1)]]
                for row in range(rows):
                    of_wanted[k, row, lane] = series[row]
        for row in range(rows):
            store(sums, (row,), splat(0.0))
        for place in range(0, len(held), 2):
            one, two = held[place], held[min(place + 1, len(held) - 1)]
            if two < wanted[start] if lower else one > wanted[start + width - 1]:
                continue
            for which in range(2):
                for lane in range(WIDTH):
                    i, j = two if which else one, wanted[start + min(lane, width - 1)]
                    share = 0.5 if i == j else 1.0 if (i > j) == lower else 0.0
                    entry = max(i, j) * (max(i, j) + 1) // 2 + min(i, j)
                    terms[which, _FIRST, lane] = share * first[entry]
                    for term in range(1, 1 + len(table)):
                        terms[which, term, lane] = (1.0 if term == _DECAY else share) * table[term - 1, entry]
            q, r = load(terms, (0, _FIRST)), load(terms, (1, _FIRST))
            weight_one, weight_two = weights[one], weights[two] if two != one else 0.0
            x_one, x_two = drivers[products[0, side] + one], drivers[products[0, side] + two]
            scale_one, scale_two = scales[one], scales[two]
            for row in range(rows):
                accumulate(sums, (row,), (weight_one * scale_one[row]) * q)
                accumulate(sums, (row,), (weight_two * scale_two[row]) * r)
                y = load(of_wanted, (0, row))
                to_q = load(terms, (0, _INTERCEPT)) + load(terms, (0, _WEIGHTS)) * (x_one[row] * y)
                to_r = load(terms, (1, _INTERCEPT)) + load(terms, (1, _WEIGHTS)) * (x_two[row] * y)
                for k in range(1, count):
                    y = load(of_wanted, (k, row))
                    to_q += load(terms, (0, _WEIGHTS + k)) * (drivers[products[k, side] + one, row] * y)
                    to_r += load(terms, (1, _WEIGHTS + k)) * (drivers[products[k, side] + two, row] * y)
                q = add_unfused(to_q, load(terms, (0, _DECAY)) * q)
                r = add_unfused(to_r, load(terms, (1, _DECAY)) * r)
        for lane in range(width):
            result, scale = results[start + lane], scales[wanted[start + lane]]
            for row in range(rows):
                result[row] = sums[row, lane] * scale[row]
    return results
