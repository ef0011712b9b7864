"""A sample's law: smoothed in the centre, and generalised Pareto in each tail.

In the centre, the quantile is a rising quadratic spline g of the normal score x, so that the density is
phi(x) / g'(x). A shape is one row of numbers, and every figure follows from that row in closed form.
"""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from densecast.arrays import Array, Indices
from densecast.densities.laws import LOG_TWO_PI, Projection
from densecast.numerics.kernels import kernel, subroutine
from densecast.numerics.order_statistics import order_statistics

_TAIL_SHARE, _LEAST_TAIL_ROWS = 0.025, 25
_INDEX_RANGE = 1e-9, 0.45  # the lower end is the exponential, as near as the formulas allow
_KNOTS = 25
_BANDWIDTH = 1.5  # in knots, about a quarter of a normal score
_TINY = 1e-6  # the least slope and scale, so that ties leave a density

# The columns of a shape: the spline, and then the left and the right tail.
_SLOPE, _SCALE, _INDEX, _COLUMNS = _KNOTS, 2 * _KNOTS, 2 * _KNOTS + 2, 2 * _KNOTS + 4
_VALUES, _SLOPES = slice(0, _SLOPE), slice(_SLOPE, _SCALE)
_SCALES, _INDICES = slice(_SCALE, _INDEX), slice(_INDEX, _COLUMNS)

_SMOOTHER = np.exp(-0.5 * ((np.arange(_KNOTS)[:, None] - np.arange(0.5, _KNOTS - 1)) / _BANDWIDTH) ** 2)
_SMOOTHER /= _SMOOTHER.sum(axis=1, keepdims=True)
_NODES, _WEIGHTS = (0.5 * each for each in np.polynomial.legendre.leggauss(4))
_NODES += 0.5
_SIDES = np.array([-1.0, 1.0])


def tail_rows(rows: int) -> int:
    return max(int(_TAIL_SHARE * rows), _LEAST_TAIL_ROWS)


class _Grid(NamedTuple):
    """What all the shapes of samples of one length share."""

    tail: float  # the share of each
    edge: float  # the first knot's normal score
    step: float  # from one knot's score to the next
    ranks: Indices  # the order statistics that a shape is made from
    places: Indices  # of each knot's lower neighbour among those
    beyond: Array  # how far the knot lies towards its upper neighbour
    masses: Array  # of the quadrature's nodes, with one row a piece


@lru_cache(maxsize=64)
def _grid(rows: int) -> _Grid:
    count = tail_rows(rows)
    edge = float(ndtri(count / rows))
    step = -2.0 * edge / (_KNOTS - 1)
    below, beyond = np.divmod(ndtr(edge * np.linspace(1.0, -1.0, _KNOTS)) * rows - 0.5, 1.0)
    wanted = np.arange(count), below, below + 1, np.arange(rows - count, rows)
    ranks = np.unique(np.concatenate(wanted)).astype(np.int64)
    scores = edge + step * (np.arange(_KNOTS - 1)[:, None] + _NODES)
    masses = np.exp(-0.5 * (scores * scores + LOG_TWO_PI)) * (step * _WEIGHTS)
    return _Grid(count / rows, edge, step, ranks, ranks.searchsorted(below), beyond, masses)


def fit_shapes(samples: Array) -> Array:
    """One shape for each row of `samples`."""
    grid, count = _grid(samples.shape[1]), tail_rows(samples.shape[1])
    ordered = order_statistics(np.ascontiguousarray(samples), grid.ranks)
    shapes: Array = _fit_shapes(ordered, count, grid.places, grid.beyond, grid.step)
    return shapes


@kernel
def _fit_shapes(ordered: Array, count: int, places: Indices, beyond: Array, step: float) -> Array:
    """The tails go by probability-weighted moments (Hosking and Wallis, 1987). A NaN in `ordered` spreads."""
    shapes, raw = np.empty((len(ordered), _COLUMNS)), np.empty(_KNOTS)
    for which in range(len(ordered)):
        sample, shape = ordered[which], shapes[which]
        for k in range(_KNOTS):
            raw[k] = sample[places[k]] * (1.0 - beyond[k]) + sample[places[k] + 1] * beyond[k]
        for k in range(_KNOTS):
            rise = 0.0
            for piece in range(_KNOTS - 1):
                rise += _SMOOTHER[k, piece] * (raw[piece + 1] - raw[piece])
            shape[_SLOPE + k] = max(rise, _TINY)
            shape[k] = shape[k - 1] + 0.5 * (shape[_SLOPE + k] + shape[_SLOPE + k - 1]) if k else 0.0
        # Smoothing must not move the thresholds.
        stretch = max(raw[-1] - raw[0], _TINY) / shape[_KNOTS - 1]
        for k in range(_KNOTS):
            shape[k], shape[_SLOPE + k] = raw[0] + stretch * shape[k], stretch * shape[_SLOPE + k] / step
        for side in range(2):
            mean = weighted = 0.0
            for k in range(count):
                excess = sample[-1 - k] - raw[-1] if side else raw[0] - sample[k]
                mean, weighted = mean + excess, weighted + excess * (k + 0.35)
            mean, weighted = max(mean / count, _TINY), weighted / (count * count)
            index = 2.0 - mean / max(mean - 2.0 * weighted, _TINY * mean)
            index = min(max(index, _INDEX_RANGE[0]), _INDEX_RANGE[1])
            shape[_SCALE + side], shape[_INDEX + side] = mean * (1.0 - index), index
    return shapes


@subroutine
def _spline(shape: Array, step: float, piece: int, share: float) -> float:
    slope = shape[_SLOPE + piece]
    return float(shape[piece] + step * share * (slope + 0.5 * (shape[_SLOPE + piece + 1] - slope) * share))


@subroutine
def _locate(score: float, edge: float, step: float) -> tuple[int, float]:
    """The piece of the spline that holds a normal score, and how far along it that lies."""
    position = (score - edge) / step
    position = min(position, _KNOTS - 1.0) if position > 0.0 else 0.0
    piece = min(int(position), _KNOTS - 2)
    return piece, position - piece


@subroutine
def _excess(shape: Array, side: int, share: float) -> float:
    """How far past its threshold the outermost `share` of a tail begins."""
    index = shape[_INDEX + side]
    return float(shape[_SCALE + side] * math.expm1(-index * math.log(share)) / index)


@kernel
def _means_and_deviations(shapes: Array, tail: float, step: float, masses: Array) -> Array:
    """As `_raw_moment` gives them."""
    results = np.empty((2, len(shapes)))
    for which in range(len(shapes)):
        shape, first, second = shapes[which], 0.0, 0.0
        for piece in range(_KNOTS - 1):
            for node in range(len(_NODES)):
                value = _spline(shape, step, piece, _NODES[node])
                first, second = (
                    first + value * masses[piece, node],
                    second + value * value * masses[piece, node],
                )
        for side in range(2):
            threshold, index = shape[side * (_KNOTS - 1)], shape[_INDEX + side]
            scale = _SIDES[side] * shape[_SCALE + side]
            excess = scale / (1.0 - index)
            first += tail * (threshold + excess)
            second += tail * (
                threshold * threshold + 2.0 * excess * (threshold + scale / (1.0 - 2.0 * index))
            )
        results[0, which], results[1, which] = first, np.sqrt(second - first * first)
    return results


@kernel
def _quantiles(
    shapes: Array, probabilities: Array, scores: Array, tail: float, edge: float, step: float
) -> Array:
    """Of the shapes as they are. `probabilities` and their normal `scores` have a row for each, or one."""
    results = np.empty((len(shapes), probabilities.shape[1]))
    for which in range(len(shapes)):
        shape, row = shapes[which], which % len(probabilities)
        for at in range(probabilities.shape[1]):
            chance = probabilities[row, at]
            side, outer = int(chance > 0.5), min(chance, 1.0 - chance)
            if outer >= tail:
                piece, share = _locate(scores[row, at], edge, step)
                results[which, at] = _spline(shape, step, piece, share)
            else:
                results[which, at] = shape[side * (_KNOTS - 1)] + _SIDES[side] * _excess(
                    shape, side, outer / tail
                )
    return results


@kernel
def _tail_means(
    shapes: Array, probabilities: Array, scores: Array, tail: float, edge: float, step: float, masses: Array
) -> Array:
    """The mean below each of those quantiles."""
    results = np.empty((len(shapes), probabilities.shape[1]))
    for which in range(len(shapes)):
        shape, row = shapes[which], which % len(probabilities)
        for at in range(probabilities.shape[1]):
            within = min(probabilities[row, at], tail)
            excess = _excess(shape, 0, within / tail)
            below = within * (shape[0] - (excess + shape[_SCALE]) / (1.0 - shape[_INDEX]))
            last, share = _locate(scores[row, at], edge, step)
            for node in range(len(_NODES)):
                for piece in range(last):
                    below += _spline(shape, step, piece, _NODES[node]) * masses[piece, node]
                score = edge + step * (last + share * _NODES[node])
                mass = math.exp(-0.5 * (score * score + LOG_TWO_PI)) * step * share * _WEIGHTS[node]
                below += _spline(shape, step, last, share * _NODES[node]) * mass
            results[which, at] = below / probabilities[row, at]
    return results


class SemiparametricLaw(Projection):
    """Laws with a smoothed empirical centre and generalised Pareto tails, one a portfolio.

    Each is moved to mean 0 and variance 1. `mean` and `deviation` say by how much.
    """

    def __init__(self, shapes: Array, rows: int) -> None:
        self._values, self._slopes = shapes[:, _VALUES], shapes[:, _SLOPES]
        self._scales, self._indices = shapes[:, _SCALES], shapes[:, _INDICES]
        self._thresholds = self._values[:, :: _KNOTS - 1]
        self._shapes, grid = np.ascontiguousarray(shapes), _grid(rows)
        self._tail, self._edge, self._step, self._masses = grid.tail, grid.edge, grid.step, grid.masses
        self._which = np.arange(len(shapes))[:, None]
        both: Array = _means_and_deviations(self._shapes, grid.tail, grid.step, grid.masses)
        self.mean: Array = both[0]
        self.deviation: Array = both[1]

    def quantile(self, probabilities: Array) -> Array:
        return self._standard(_quantiles(*self._terms(probabilities)))

    def losses(self, mean: Array, volatility: Array, levels: Array) -> tuple[Array, Array]:
        """The VaR and ES of mean + volatility Z, with one column a level."""
        terms, gain, volatility = self._terms((1.0 - levels)[None]), -mean[:, None], volatility[:, None]
        quantiles, means = _quantiles(*terms), _tail_means(*terms, self._masses)
        return gain - volatility * self._standard(quantiles), gain - volatility * self._standard(means)

    def cdf(self, z: Array) -> Array:
        side, log_survival, score, _ = self._invert(z)
        beyond = self._tail * np.exp(log_survival)
        return np.where(log_survival < 0.0, np.where(side, 1.0 - beyond, beyond), ndtr(score))

    def log_pdf(self, z: Array) -> Array:
        side, log_survival, score, slope = self._invert(z)
        scale, index = self._scales[self._which, side], self._indices[self._which, side]
        in_tail = np.log(self._tail / scale) + (1.0 + index) * log_survival
        in_centre = -0.5 * (score * score + LOG_TWO_PI) - np.log(slope)
        return np.asarray(np.where(log_survival < 0.0, in_tail, in_centre) + np.log(self.deviation)[:, None])

    def tail_mean(self, probabilities: Array) -> Array:
        """E[Z | Z <= its quantile], for probabilities up to a half."""
        return self._standard(_tail_means(*self._terms(probabilities), self._masses))

    def moments(self) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            third, fourth = (self._raw_moment(k, self.mean[:, None]) / self.deviation**k for k in (3, 4))
        return third, fourth

    def _terms(self, probabilities: Array) -> tuple[Array, Array, Array, float, float, float]:
        chances = np.array(probabilities, dtype=float, order="C")
        return self._shapes, chances, ndtri(chances), self._tail, self._edge, self._step

    def _standard(self, raw: Array) -> Array:
        return np.asarray((raw - self.mean[:, None]) / self.deviation[:, None])

    def _raw_moment(self, power: int, about: Array | float = 0.0) -> Array:
        """A Pareto excess has E[Y^k] = k! scale^k / prod_{j<=k} (1 - j index), if k index < 1."""
        values, masses = self._centre, self._masses
        centre = ((values.reshape(len(values), -1) - about) ** power * masses.ravel()).sum(axis=1)
        tails, excess = (self._thresholds - about) ** power, np.ones(self._scales.shape)
        for k in range(1, power + 1):
            excess = excess * k * _SIDES * self._scales / np.maximum(1.0 - k * self._indices, 0.0)
            tails = tails + math.comb(power, k) * (self._thresholds - about) ** (power - k) * excess
        return np.asarray(centre + self._tail * tails.sum(axis=1))

    @cached_property
    def _centre(self) -> Array:
        """The values of g at the quadrature's nodes, with the axes portfolio, piece and node."""
        value, slope, bend = (each[..., None] for each in self._coefficients(np.arange(_KNOTS - 1)[None]))
        return np.asarray(value + self._step * _NODES * (slope + 0.5 * bend * _NODES))

    def _coefficients(self, piece: Indices) -> tuple[Array, Array, Array]:
        slope = self._slopes[self._which, piece]
        return self._values[self._which, piece], slope, self._slopes[self._which, piece + 1] - slope

    def _invert(self, z: Array) -> tuple[Indices, Array, Array, Array]:
        """The tail, the log share of it beyond z (0 in the centre), and the centre's score and slope."""
        raw = self.mean[:, None] + self.deviation[:, None] * z
        side = (raw > self._thresholds[:, 1:]).astype(np.int64)
        inner = np.clip(raw, self._thresholds[:, :1], self._thresholds[:, 1:])
        index = self._indices[self._which, side]
        log_survival = -np.log1p(index * np.abs(raw - inner) / self._scales[self._which, side]) / index
        piece = (inner[..., None] >= self._values[:, None, 1:-1]).sum(axis=-1)
        value, slope, bend = self._coefficients(piece)
        climb = (inner - value) / self._step
        reached = np.sqrt(np.maximum(slope * slope + 2.0 * bend * climb, _TINY**2))
        score = self._edge + self._step * (piece + 2.0 * climb / (slope + reached))
        return side, log_survival, score, reached
