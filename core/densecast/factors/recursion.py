"""The factor model's step, compiled. A row costs n k^2, for n assets and k factors.

Each row gives the factors' posterior from the seasoned assets that are present. Then all moves:
F = D R D, where the first factor's variance is h, each other's is g h, and R follows DCC;
p = psi g slow fast; and the loadings drift by recursive least squares.
"""

from typing import NamedTuple

import numpy as np

from densecast.arrays import Array, Flags
from densecast.factors.model import FactorModel, Weights
from densecast.numerics.kernels import kernel, subroutine
from densecast.numerics.linalg.factor_covariance import FactorCovariance
from densecast.numerics.linalg.padded import (
    add_gram,
    add_row,
    dot,
    invert_root,
    pad,
    solve_by_root,
    squared_norms,
)

# The rows of `State.own`. A seasoned asset's age is infinite. The last two add up what was expected of an
# absent price, and the variance left unexplained, for its next return.
PSI, SLOW, FAST, AGE, OWED, UNEXPLAINED = range(6)
# The places in `State.shared`. The lagged portfolios follow.
LEVEL, ROWS, LAGS = range(3)
_MEDIAN_SQUARE = 0.45  # of a normal
_ABSENT_WEIGHT = 0.05  # of each absent asset in g's news, so that a lone asset on a holiday cannot decide it
_PRIOR_ROWS = 4.0  # what a young asset's first specific variance is worth
_LARGEST_SHOCK = 1e7


class State(NamedTuple):
    """All that moves. The matrices are padded to whole lanes."""

    loadings: Array
    own: Array  # a column an asset
    variances: Array  # h
    correlation: Array  # the Q of DCC
    moments: Array  # of the factors, for least squares
    shared: Array

    @staticmethod
    def start(model: FactorModel) -> "State":
        own, count = np.zeros((6, len(model.assets))), model.loadings.shape[1]
        own[PSI], own[SLOW : FAST + 1] = model.specific, 1.0
        own[AGE] = np.where(model.seasoned, np.inf, 0.0)
        own[UNEXPLAINED] = -1.0  # Until its first return, an asset is not listed, and so misses nothing.
        shared = np.r_[1.0, 0.0, np.zeros(model.lead_slopes.shape[1])]
        return State(pad(model.loadings), own, np.ones(count), pad(np.eye(count)), pad(np.eye(count)), shared)


class Path(NamedTuple):
    """What was forecast for each row, and how it moved the loadings. An array with no rows is skipped."""

    mean: Array
    specific: Array
    one_row: Array  # `specific`, without what a gap left unexplained
    factors: Array  # the lower triangle of F, row by row, padded
    pushes: Array  # by asset; see `learn`
    directions: Array  # by factor
    loadings: Array
    distance: Array  # u' Sigma^-1 u, and then log|Sigma|, of the assets that are present

    @staticmethod
    def room(state: State, rows: int, *wanted: str) -> "Path":
        (size, width), count = state.loadings.shape, len(state.variances)
        packed = len(pad(np.empty(count * (count + 1) // 2)))
        shapes = (size,), (size,), (size,), (packed,), (size,), (width,), (size, width), (2,)
        return Path(
            *(
                np.zeros((rows * (name in wanted), *shape))
                for name, shape in zip(Path._fields, shapes, strict=True)
            )
        )

    def covariance(self, count: int) -> FactorCovariance:
        """Of each row, with so many factors."""
        loadings = np.ascontiguousarray(self.loadings[:, :, :count])
        return FactorCovariance(loadings, unpack(self.factors, count), self.specific)


def unpack(factors: Array, count: int) -> Array:
    """The matrices of `Path.factors`."""
    places = np.arange(count)
    larger, smaller = np.maximum.outer(places, places), np.minimum.outer(places, places)
    return np.asarray(factors.take(larger * (larger + 1) // 2 + smaller, axis=1))


def run(model: FactorModel, state: State, rows: Array, *wanted: str) -> tuple[State | None, Path]:
    """The state after these rows, or None if one is too extreme; and the `wanted` parts of their path."""
    after, path = State(*(each.copy() for each in state)), Path.room(state, len(rows), *wanted)
    leads = np.ascontiguousarray(model.lead_weights), np.ascontiguousarray(model.lead_slopes)
    fixed = model.weights, model.mean, *leads, model.inertia, model.window, model.spanning
    sound = _run(*fixed, after, np.ascontiguousarray(rows), path)
    finite = sound and all(np.isfinite(each).all() for each in after._replace(own=after.own[:AGE]))
    return after if finite else None, path


@subroutine
def learn(
    loadings: Array, i: int, push: float, directions: Array, row: int, age: float, inertia: Array
) -> None:
    """Move asset i's loadings. A young asset's rate falls with its age, and a seasoned one's is in `push`."""
    if age == np.inf:
        add_row(loadings, i, push, directions, row)
    else:
        for a in range(len(inertia)):
            loadings[i, a] += push * directions[row, a] / (age + inertia[a])


class _Row(NamedTuple):
    """Scratch space for one row. The first seven have one number an asset."""

    residuals: Array  # u, or NaN
    specific: Array  # p, with what a gap left unexplained
    precisions: Array  # 1 / that; 0 for an asset that does not move the factors
    errors: Array  # u - B f
    doubts: Array  # the posterior variance of B f
    news: Array  # the capped square of the specific shock
    sorted: Array
    weighted: Array  # B times the precisions
    deviations: Array  # of the factors
    matrix: Array
    lower: Array  # V, for the posterior covariance V'V
    upper: Array
    posterior: Array  # that covariance, and then E[f f']
    vectors: Array  # see below


_SUM, _MEAN, _DIRECTION = range(3)  # the rows of `_Row.vectors`


@kernel
def _run(
    weights: Weights,
    mean: Array,
    lead_weights: Array,
    lead_slopes: Array,
    inertia: Array,
    window: int,
    spanning: Flags,
    state: State,
    rows: Array,
    path: Path,
) -> bool:
    (size, width), own, shared = state.loadings.shape, state.own, state.shared
    by_asset, square = np.zeros((7, size)), np.zeros((4, width, width))
    now = _Row(
        *(by_asset[0], by_asset[1], by_asset[2], by_asset[3], by_asset[4], by_asset[5], by_asset[6]),
        np.zeros((size, width)),
        np.zeros(len(state.variances)),
        *(square[0], square[1], square[2], square[3]),
        np.zeros((3, width)),
    )
    expected = np.empty(size)
    for t in range(len(rows)):
        for i in range(size):
            expected[i] = mean[i] + own[OWED, i]
            for lead in range(lead_slopes.shape[1]):
                expected[i] += lead_slopes[i, lead] * shared[LAGS + lead]
            one_row = own[PSI, i] * shared[LEVEL] * own[SLOW, i] * own[FAST, i]
            variance = one_row + max(own[UNEXPLAINED, i], 0.0)
            residual = rows[t, i] - expected[i]
            if residual * residual > _LARGEST_SHOCK**2 * variance:
                return False
            now.residuals[i], now.specific[i] = residual, variance
            now.precisions[i] = 1.0 / variance if own[AGE, i] == np.inf and residual == residual else 0.0
            if len(path.mean):
                path.mean[t, i] = expected[i]
            if len(path.specific):
                path.specific[t, i] = variance
            if len(path.one_row):
                path.one_row[t, i] = one_row
            if len(path.loadings):
                add_row(path.loadings[t], i, 1.0, state.loadings, i)
        _write_factors(state, now, path.factors, t)
        if len(path.distance):
            _measure(state, now, path.distance[t])
        else:
            _add_information(state.loadings, now, len(state.variances))
        _infer(state, now)
        common = _cap(weights, state, now)
        _move_lags(state, now, rows[t], mean, lead_weights)
        drift = weights.drift if shared[ROWS] >= window else 0.0
        _move_loadings(state, now, common, drift, inertia, path, t)
        _move_specific(weights, state, now, common, expected, spanning)
        _move_factors(weights, state, now, common, len(inertia))
        shared[ROWS] += 1.0
    return True


@subroutine
def _write_factors(state: State, now: _Row, packed: Array, t: int) -> None:
    """F, into `now.matrix`."""
    count, roots = len(state.variances), now.vectors[_SUM]
    for a in range(count):
        now.deviations[a] = np.sqrt(state.variances[a] * (state.shared[LEVEL] if a else 1.0))
        roots[a] = now.deviations[a] / np.sqrt(state.correlation[a, a])
    for a in range(count):
        for b in range(count):
            now.matrix[a, b] = state.correlation[a, b] * (roots[a] * roots[b])
        if len(packed):
            for b in range(a + 1):
                packed[t, a * (a + 1) // 2 + b] = now.matrix[a, b]


@subroutine
def _add_information(loadings: Array, now: _Row, count: int) -> float:
    """From F in `now.matrix` to the root of the posterior covariance. Returns log|I + F B' W B|."""
    log_det = invert_root(now.matrix, count, now.lower)
    now.matrix.fill(0.0)
    add_gram(now.lower, now.lower, count, now.matrix)
    now.weighted.fill(0.0)
    for i in range(len(loadings)):
        add_row(now.weighted, i, now.precisions[i], loadings, i)
    add_gram(now.weighted, loadings, count, now.matrix)
    return log_det + invert_root(now.matrix, count, now.lower)


@subroutine
def _fit_factors(loadings: Array, now: _Row, count: int, returns: Array) -> None:
    """The posterior mean given these `returns`, and what it leaves of the residuals."""
    now.vectors[_SUM].fill(0.0)
    for i in range(len(loadings)):
        if now.precisions[i] > 0.0:
            add_row(now.vectors, _SUM, returns[i], now.weighted, i)
    solve_by_root(now.lower, count, now.vectors, _SUM, _MEAN)
    for i in range(len(loadings)):
        now.errors[i] = now.residuals[i] - dot(loadings, i, now.vectors, _MEAN)


@subroutine
def _measure(state: State, now: _Row, result: Array) -> None:
    """The terms of the row's density, in which young assets count too. It then does `_add_information`."""
    count, young = len(state.variances), False
    for i in range(len(now.residuals)):
        now.sorted[i] = now.precisions[i]
        now.precisions[i] = 1.0 / now.specific[i] if now.residuals[i] == now.residuals[i] else 0.0
        young |= now.precisions[i] != now.sorted[i]
    result[1] = _add_information(state.loadings, now, count)
    _fit_factors(state.loadings, now, count, now.residuals)
    for i in range(len(now.residuals)):
        if now.precisions[i] > 0.0:
            result[0] += now.residuals[i] * now.errors[i] * now.precisions[i]
            result[1] += np.log(now.specific[i])
        now.precisions[i] = now.sorted[i]
    if young:
        _write_factors(state, now, now.matrix[:0], 0)
        _add_information(state.loadings, now, count)


@subroutine
def _infer(state: State, now: _Row) -> None:
    """The posterior's mean and covariance, and what they leave of each asset's residual."""
    count = len(state.variances)
    _fit_factors(state.loadings, now, count, now.residuals)
    for a in range(count):
        for b in range(a + 1):
            now.upper[b, a] = now.lower[a, b]
    squared_norms(state.loadings, now.upper, count, now.doubts)
    now.posterior.fill(0.0)
    add_gram(now.lower, now.lower, count, now.posterior)


@subroutine
def _square(now: _Row, i: int) -> float:
    """An asset's squared specific shock: in expectation if it shaped the posterior, and else as forecast."""
    error, doubt, variance = now.errors[i], now.doubts[i], now.specific[i]
    square: float = (
        (error**2 + doubt) / variance if now.precisions[i] > 0.0 else error**2 / (variance + doubt)
    )
    return square


@subroutine
def _cap(weights: Weights, state: State, now: _Row) -> float:
    """Infer the factors again with each jump capped, so that no one asset moves them. Returns g's news."""
    size, count, present, absent = len(now.news), len(state.variances), 0, 0
    for i in range(size):
        if now.precisions[i] > 0.0:
            now.sorted[present] = _square(now, i)
            present += 1
        else:
            absent += state.own[AGE, i] == np.inf
    cap = weights.cap * (max(np.median(now.sorted[:present]) / _MEDIAN_SQUARE, 1.0) if present else 1.0)
    for i in range(size):
        now.sorted[i] = now.residuals[i] - now.errors[i] * (1.0 - np.sqrt(min(cap / _square(now, i), 1.0)))
    _fit_factors(state.loadings, now, count, now.sorted)
    total = _ABSENT_WEIGHT * absent * weights.usual_news
    for i in range(size):
        square = _square(now, i)
        now.news[i] = min(square, cap)
        if square > cap:
            now.errors[i] *= np.sqrt(cap / square)
        if now.precisions[i] > 0.0:
            total += now.news[i]
    mean = now.vectors[_MEAN]
    for a in range(count):
        for b in range(a, count):
            now.posterior[a, b] = now.posterior[b, a] = now.posterior[a, b] + mean[a] * mean[b]
    return total / (present + _ABSENT_WEIGHT * absent)


@subroutine
def _move_lags(state: State, now: _Row, row: Array, mean: Array, lead_weights: Array) -> None:
    """Of a return that spans a gap, only this row's expected part leads. The rest is old news."""
    for lead in range(lead_weights.shape[1]):
        total = 0.0
        for i in range(len(row)):
            if row[i] == row[i]:
                move = row[i] - mean[i] - state.own[OWED, i]
                if state.own[UNEXPLAINED, i] > 0.0:
                    error = now.residuals[i] - dot(state.loadings, i, now.vectors, _MEAN)
                    move -= error * state.own[UNEXPLAINED, i] / now.specific[i]
                total += lead_weights[i, lead] * move
        state.shared[LAGS + lead] = total


@subroutine
def _move_loadings(
    state: State, now: _Row, common: float, drift: float, inertia: Array, path: Path, t: int
) -> None:
    """Only those on the common factors. The window shaped the seasoned assets', so it has no `drift`."""
    count, calm = len(state.variances), 1.0 / (state.shared[LEVEL] * max(common, 1.0))
    direction, mean = now.vectors[_DIRECTION], now.vectors[_MEAN]
    if drift > 0.0:
        for a in range(count):
            for b in range(count):
                state.moments[a, b] += drift * (calm * now.posterior[a, b] - state.moments[a, b])
                now.matrix[a, b] = state.moments[a, b]
        invert_root(now.matrix, count, now.lower)
        solve_by_root(now.lower, count, now.vectors, _MEAN, _DIRECTION)
    for a in range(count):
        direction[a] = (direction[a] if drift > 0.0 else mean[a]) * (a < len(inertia))
        if len(path.directions):
            path.directions[t, a] = direction[a]
    for i in range(len(now.errors)):
        age, rate = state.own[AGE, i], drift
        if age < np.inf:
            # However large the factors are, a step takes up less than the whole error.
            leverage = 0.0
            for a in range(len(inertia)):
                leverage += calm * abs(direction[a] * mean[a]) / (age + inertia[a])
            rate = 1.0 / (1.0 + leverage)
        if rate > 0.0 and now.errors[i] == now.errors[i]:
            push = rate * calm * now.errors[i] * (1.0 - max(state.own[UNEXPLAINED, i], 0.0) / now.specific[i])
            learn(state.loadings, i, push, now.vectors, _DIRECTION, age, inertia)
            if len(path.pushes):
                path.pushes[t, i] = push


@subroutine
def _move_specific(
    weights: Weights, state: State, now: _Row, common: float, expected: Array, spanning: Flags
) -> None:
    own = state.own
    slow_rest = 1.0 - weights.alpha - weights.gamma / 2.0 - weights.beta
    fast_rest = 1.0 - weights.fast_alpha - weights.fast_beta
    for i in range(len(now.errors)):
        if now.errors[i] == now.errors[i]:
            news = now.news[i] / common
            weight = weights.alpha + weights.gamma * (now.errors[i] < 0.0)
            own[SLOW, i] = slow_rest + (weight * news * own[FAST, i] + weights.beta) * own[SLOW, i]
            own[PSI, i] *= 1.0 + (news * own[FAST, i] - 1.0) / (own[AGE, i] + _PRIOR_ROWS)
            own[FAST, i] = fast_rest + (weights.fast_alpha * news + weights.fast_beta) * own[FAST, i]
            own[AGE, i] += 1.0
            own[OWED, i] = own[UNEXPLAINED, i] = 0.0
        elif spanning[i] and own[UNEXPLAINED, i] >= 0.0:
            own[OWED, i] = expected[i] + dot(state.loadings, i, now.vectors, _MEAN)
            own[UNEXPLAINED, i] = now.specific[i] + now.doubts[i]


@subroutine
def _move_factors(weights: Weights, state: State, now: _Row, common: float, level_factor: int) -> None:
    count, scales, variances = len(state.variances), now.vectors[_SUM], state.variances
    for a in range(count):
        scales[a] = 1.0 / now.deviations[a]
        square = now.posterior[a, a] * scales[a] ** 2
        if a not in (0, level_factor):
            # A pair's or a sector's jump is capped as an asset's is.
            scales[a] *= np.sqrt(min(weights.cap * max(common, 1.0) / square, 1.0))
            square = now.posterior[a, a] * scales[a] ** 2
        alpha, gamma, beta = weights.factor_alpha, 0.0, weights.factor_beta
        if a == 0:
            alpha, gamma, beta = weights.market_alpha, weights.market_gamma, weights.market_beta
        weight = alpha + gamma * (now.vectors[_MEAN, a] < 0.0)
        variances[a] = (1.0 - alpha - gamma / 2.0 - beta) + (weight * square + beta) * variances[a]
    for a in range(count):
        for b in range(count):
            shocks = now.posterior[a, b] * (scales[a] * scales[b])
            state.correlation[a, b] = weights.a * shocks + weights.b * state.correlation[a, b]
        state.correlation[a, a] += 1.0 - weights.a - weights.b
    rest, news = 1.0 - weights.common_alpha - weights.common_beta, common / weights.usual_news
    state.shared[LEVEL] = rest + (weights.common_alpha * news + weights.common_beta) * state.shared[LEVEL]
