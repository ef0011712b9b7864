"""A sample's law: smoothed in the centre, and generalised Pareto in each tail.

In the centre, the quantile is a rising quadratic spline g of the normal score x, so that the density is
phi(x) / g'(x). A shape is one row of numbers, and every figure follows from that row in closed form.
"""

import math
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from densecast.arrays import Array, Indices
from densecast.densities.laws import LOG_TWO_PI, Projection
from densecast.numerics.linalg.covariance import transform

_TAIL_SHARE, _LEAST_TAIL_ROWS = 0.025, 25
_INDEX_RANGE = 1e-9, 0.45  # the lower end is the exponential, as near as the formulas allow
_KNOTS = 25
_BANDWIDTH = 1.5  # in knots, about a quarter of a normal score
_TINY = 1e-6  # the least slope and scale, so that ties leave a density

# The columns of a shape: the spline, and then the left and the right tail.
_VALUES, _SLOPES = slice(0, _KNOTS), slice(_KNOTS, 2 * _KNOTS)
_SCALES, _INDICES = slice(2 * _KNOTS, 2 * _KNOTS + 2), slice(2 * _KNOTS + 2, 2 * _KNOTS + 4)

_SMOOTHER = np.exp(-0.5 * ((np.arange(_KNOTS)[:, None] - np.arange(0.5, _KNOTS - 1)) / _BANDWIDTH) ** 2)
_SMOOTHER /= _SMOOTHER.sum(axis=1, keepdims=True)
_NODES, _WEIGHTS = (0.5 * each for each in np.polynomial.legendre.leggauss(4))
_NODES += 0.5
_SIDES = np.array([-1.0, 1.0])


def tail_rows(rows: int) -> int:
    return max(int(_TAIL_SHARE * rows), _LEAST_TAIL_ROWS)


def fit_shapes(samples: Array) -> Array:
    """One shape for each row of `samples`."""
    ordered, rows = np.sort(samples, axis=1), samples.shape[1]
    count = tail_rows(rows)
    scores = float(ndtri(count / rows)) * np.linspace(1.0, -1.0, _KNOTS)
    below, beyond = np.divmod(ndtr(scores) * rows - 0.5, 1.0)
    raw = ordered[:, below.astype(int)] * (1.0 - beyond) + ordered[:, below.astype(int) + 1] * beyond
    rises = np.maximum(transform(_SMOOTHER, np.diff(raw)), _TINY)
    climbed = np.zeros(raw.shape)
    np.cumsum(0.5 * (rises[:, 1:] + rises[:, :-1]), axis=1, out=climbed[:, 1:])
    # Smoothing must not move the thresholds.
    stretch = np.maximum(raw[:, -1:] - raw[:, :1], _TINY) / climbed[:, -1:]
    excesses = np.stack(
        [raw[:, :1] - ordered[:, :count], ordered[:, : -count - 1 : -1] - raw[:, -1:]], axis=1
    )
    slopes = stretch * rises / (scores[1] - scores[0])
    return np.hstack([raw[:, :1] + stretch * climbed, slopes, *_fit_pareto(excesses)])


def _fit_pareto(excesses: Array) -> tuple[Array, Array]:
    """Scale and index by probability-weighted moments (Hosking and Wallis, 1987). The largest comes first."""
    count = excesses.shape[-1]
    mean = np.maximum(excesses.mean(axis=-1), _TINY)
    weighted = (excesses * ((np.arange(count) + 0.35) / count)).mean(axis=-1)
    index = np.clip(2.0 - mean / np.maximum(mean - 2.0 * weighted, _TINY * mean), *_INDEX_RANGE)
    return mean * (1.0 - index), index


class SemiparametricLaw(Projection):
    """Laws with a smoothed empirical centre and generalised Pareto tails, one a portfolio.

    Each is moved to mean 0 and variance 1. `mean` and `deviation` say by how much.
    """

    def __init__(self, shapes: Array, rows: int) -> None:
        self._values, self._slopes = shapes[:, _VALUES], shapes[:, _SLOPES]
        self._scales, self._indices = shapes[:, _SCALES], shapes[:, _INDICES]
        self._thresholds = self._values[:, :: _KNOTS - 1]
        self._tail = tail_rows(rows) / rows
        self._edge = float(ndtri(self._tail))
        self._step = -2.0 * self._edge / (_KNOTS - 1)
        self._which = np.arange(len(shapes))[:, None]
        first, second = self._raw_moment(1), self._raw_moment(2)
        self.mean, self.deviation = first, np.sqrt(second - first * first)

    def quantile(self, probabilities: Array) -> Array:
        side = (probabilities > 0.5).astype(np.int64)
        outer = np.minimum(probabilities, 1.0 - probabilities)
        scale, index = self._scales[self._which, side], self._indices[self._which, side]
        excess = scale * np.expm1(-index * np.log(outer / self._tail)) / index
        in_tail = self._thresholds[self._which, side] + _SIDES[side] * excess
        raw = np.where(outer < self._tail, in_tail, self._spline(*self._locate_score(ndtri(probabilities))))
        return np.asarray((raw - self.mean[:, None]) / self.deviation[:, None])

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
        scale, index = self._scales[:, :1], self._indices[:, :1]
        within = np.minimum(probabilities, self._tail)
        excess = scale * np.expm1(-index * np.log(within / self._tail)) / index
        in_tail = within * (self._thresholds[:, :1] - (excess + scale) / (1.0 - index))
        piece, share = self._locate_score(ndtri(probabilities))
        whole = (self._centre[0] * self._centre[1]).sum(axis=-1)
        before = (np.cumsum(whole, axis=1) - whole)[self._which, piece]
        values, masses = self._quadrature(piece, share)
        raw = (in_tail + before + (values * masses).sum(axis=-1)) / probabilities
        return np.asarray((raw - self.mean[:, None]) / self.deviation[:, None])

    def moments(self) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            third, fourth = (self._raw_moment(k, self.mean[:, None]) / self.deviation**k for k in (3, 4))
        return third, fourth

    def _raw_moment(self, power: int, about: Array | float = 0.0) -> Array:
        """A Pareto excess has E[Y^k] = k! scale^k / prod_{j<=k} (1 - j index), if k index < 1."""
        values, masses = self._centre
        centre = ((values.reshape(len(values), -1) - about) ** power * masses.ravel()).sum(axis=1)
        tails, excess = (self._thresholds - about) ** power, np.ones(self._scales.shape)
        for k in range(1, power + 1):
            excess = excess * k * _SIDES * self._scales / np.maximum(1.0 - k * self._indices, 0.0)
            tails = tails + math.comb(power, k) * (self._thresholds - about) ** (power - k) * excess
        return np.asarray(centre + self._tail * tails.sum(axis=1))

    @cached_property
    def _centre(self) -> tuple[Array, Array]:
        return self._quadrature(np.arange(_KNOTS - 1)[None], np.ones((1, _KNOTS - 1)))

    def _quadrature(self, piece: Indices, share: Array) -> tuple[Array, Array]:
        """Values of g and their masses, over the first `share` of each piece, along a further axis."""
        shares = share[..., None] * _NODES
        scores = self._edge + self._step * (piece[..., None] + shares)
        masses = np.exp(-0.5 * (scores * scores + LOG_TWO_PI)) * (self._step * share[..., None] * _WEIGHTS)
        value, slope, bend = (each[..., None] for each in self._coefficients(piece))
        return value + self._step * shares * (slope + 0.5 * bend * shares), masses

    def _coefficients(self, piece: Indices) -> tuple[Array, Array, Array]:
        slope = self._slopes[self._which, piece]
        return self._values[self._which, piece], slope, self._slopes[self._which, piece + 1] - slope

    def _spline(self, piece: Indices, share: Array) -> Array:
        value, slope, bend = self._coefficients(piece)
        return value + self._step * share * (slope + 0.5 * bend * share)

    def _locate_score(self, score: Array) -> tuple[Indices, Array]:
        position = np.clip((score - self._edge) / self._step, 0.0, _KNOTS - 1)
        piece = np.minimum(position.astype(np.int64), _KNOTS - 2)
        return piece, position - piece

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
