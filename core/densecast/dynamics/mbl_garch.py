"""Multivariate bilinear GARCH (Storti, 2006)."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from densecast.arrays import Array, Flags
from densecast.dynamics.base import Dynamics, Residuals, Targets
from densecast.dynamics.mbl_volatility import bilinear_volatilities
from densecast.dynamics.scan import Recursion
from densecast.errors import InputError
from densecast.numerics.autodiff import Tape, Value, concatenate, plain
from densecast.numerics.linalg.matrices import LEAST_PIVOT, factor_space, second_moment, unit_diagonal
from densecast.numerics.linalg.pairs import Pairs, all_pairs
from densecast.numerics.optimise.space import Space
from densecast.numerics.simd.series import mean_squares
from densecast.numerics.simd.tiles import sum_rows, to_tiles
from densecast.parts import ParameterLabel
from densecast.spec import Spec

_MOST_LAGS = 3
_MOST_PERSISTENCE = 1.0 - 1e-5
_EM_STEPS = 30


class MBLGarch(Dynamics):
    """Multivariate bilinear GARCH.

    h_ij = r_ij + s_i' Q_ij s_j, where s_i holds p lags of u_i and then q lags of sqrt(h_ii).

    R = C C' and Q = F F'. The point holds each asset's persistence, C's lower triangle, and that of a G whose
    rows give F's directions: an asset's rows of G are scaled to make its persistence.
    Before the window, u is 0 and h is mean(u^2).

    With several lags this is wider than Storti's model. His Q is block diagonal by lag. This one is full, so
    it contains his, and also weighs products of different lags.
    """

    models_covariance = True
    drivers_move = True
    splits_into_pairs = False
    options = frozenset({"lags"})
    most_assets = 8

    def __init__(self, spec: Spec, assets: Sequence[str]) -> None:
        super().__init__(spec, assets)
        self._p, self._q = spec.lags or (1, 1)
        self._width = width = self._p + self._q
        self._cells = cells = all_pairs(self.size * width)
        self.products = list(product(range(width), range(width)))
        persistences = Space.box([1e-6] * self.size, [_MOST_PERSISTENCE] * self.size, size=1.0)
        directions = Space.box([-np.inf] * len(cells), [np.inf] * len(cells), size=0.1)
        self.space = Space.product(persistences, factor_space(self.pairs), directions)
        slots = [f"u{lag + 1}" for lag in range(self._p)] + [f"h{lag + 1}" for lag in range(self._q)]
        self.labels = self.pair_labels("r", self.pairs.first, self.pairs.second) + [
            ParameterLabel(
                f"q_{slots[j % width]}_{slots[i % width]}", f"{assets[j // width]},{assets[i // width]}"
            )
            for i, j in zip(cells.first, cells.second, strict=True)
        ]
        self._owners = np.arange(self.size).repeat(width)
        self._slots = np.arange(self.size * width).reshape(self.size, width)

    @classmethod
    def settle(cls, spec: Spec, assets: Sequence[str] | None) -> Spec:
        lags = spec.lags or (1, 1)
        if len(lags) != 2 or max(lags) > _MOST_LAGS:
            raise InputError(
                "invalid-spec",
                f"'lags' must be [p, q], each from 1 to {_MOST_LAGS}, and it is {list(lags)}. Try [1, 1].",
            )
        return replace(spec, lags=lags)

    @property
    def parameter_count(self) -> int:
        return len(self.labels)

    def first_carry(self, residuals: Residuals) -> Value:
        level = np.sqrt(mean_squares(residuals.raw))
        return np.repeat([[0.0], [1.0]], [self._p - 1, self._q], axis=0) * level

    def drivers(self, point: Value, residuals: Residuals, carry: Value) -> tuple[list[Value], Value]:
        return self._drivers(*self._matrices(point), residuals.raw, carry)

    def recursion(self, point: Value, targets: Targets, pairs: Pairs) -> Recursion:
        return self._recursion(*self._matrices(point), targets["level"])

    def penalty(self, point: Value, targets: Targets) -> Value:
        """Nothing else fixes the scale of G. This does, and costs nothing at the maximum."""
        excess = self._persistences(self._cells.lower_triangle(point[-len(self._cells) :])) - 1.0
        return 10.0 * (excess * excess).sum()

    def starts(self, residuals: Residuals) -> Sequence[Array]:
        """The best of the paper's EM steps."""
        level = second_moment(residuals.raw)
        on_news = np.diag(np.repeat([1.0 / self._p, 0.0], [self._p, self._q]))
        on_memory = np.diag(np.repeat([0.0, 1.0 / self._q], [self._p, self._q]))
        form = np.kron(0.05 + 0.02 * np.eye(self.size), on_news) + np.kron(
            0.9 * unit_diagonal(level), on_memory
        )
        best = current = 0.03 * level, form
        highest = -np.inf
        for _ in range(_EM_STEPS):
            # The loadings depend on the parameters, so a step can go down.
            value, following = self._em_step(*current, residuals, level)
            if not np.isfinite(value):
                break
            if value > highest:
                highest, best = value, current
            current = following
        return [self._point(*best)]

    def report(self, point: Array, targets: Targets, scales: Array) -> Array:
        intercept, form = self._matrices(point)
        return np.concatenate([self.pairs.pack(intercept) * self.pairs.outer(scales), self._cells.pack(form)])

    def pinned(self, point: Array) -> Flags:
        capped = (point[: self.size] >= _MOST_PERSISTENCE)[self._owners]
        cells = self._cells
        own = capped[cells.first] & (self._owners[cells.first] == self._owners[cells.second])
        return np.concatenate([np.zeros(len(self.pairs), dtype=bool), own])

    def is_integrated(self, point: Array) -> bool:
        return bool((point[: self.size] >= _MOST_PERSISTENCE).any())

    def _matrices(self, point: Value) -> tuple[Value, Value]:
        """R and Q."""
        root = self.pairs.lower_triangle(point[self.size : -len(self._cells)])
        directions = self._cells.lower_triangle(point[-len(self._cells) :])
        lengths = np.sqrt(point[: self.size] / self._persistences(directions))
        factor = lengths[self._owners, None] * directions
        return root @ root.T, factor @ factor.T

    def _persistences(self, factor: Value) -> Value:
        """The trace of Q_ii; or with several lags of sqrt(h), a bound on what they pass on between them."""
        squares = (factor * factor).sum(1).reshape(self.size, self._width)
        if self._q == 1:
            return squares.sum(1)
        # The small term rounds off the root's corner where a lag drops out.
        memory = np.sqrt(squares[:, self._p :] + 1e-6).sum(1)
        return squares[:, : self._p].sum(1) + memory * memory

    def _point(self, intercept: Array, form: Array) -> Array:
        root = np.linalg.cholesky(intercept + 2.0 * LEAST_PIVOT**2 * np.eye(self.size))
        factor = np.linalg.cholesky(form + 1e-12 * np.eye(len(form)))
        persistences = self._persistences(factor)
        directions = self._cells.pack(factor / np.sqrt(persistences)[self._owners, None])
        return np.concatenate([np.clip(persistences, 0.01, 0.999), self.pairs.pack(root), directions])

    def _drivers(
        self, intercept: Value, form: Value, residuals: Value, carry: Value
    ) -> tuple[list[Value], Value]:
        p, q, rows = self._p, self._q, len(residuals)
        own = np.arange(residuals.shape[1]) % self.size
        forms = form[self._slots[own, :, None], self._slots[own, None, :]]
        history = concatenate([carry[: p - 1], residuals]) if p > 1 else residuals
        roots = bilinear_volatilities(intercept[own, own], forms, history, carry[p - 1 :])
        lagged = [history[p - 1 - lag :][:rows] for lag in range(p)]
        lagged += [roots[q - 1 - lag : q - 1 - lag + rows] for lag in range(q)]
        return lagged, np.concatenate([plain(history)[rows:], plain(roots)[rows:]])

    def _recursion(self, intercept: Value, form: Value, level: Value) -> Recursion:
        first, second = self._slots[self.pairs.first], self._slots[self.pairs.second]
        weights = [form[first[:, k], second[:, m]] for k, m in self.products]
        return Recursion(self.pairs.pack(level), self.pairs.pack(intercept), 0.0, weights)

    def _em_step(
        self, intercept: Array, form: Array, residuals: Residuals, level: Array
    ) -> tuple[float, tuple[Array, Array]]:
        """The normal log likelihood, less its constant, and the next R and Q.

        The model is u = B theta + noise, with theta ~ N(0, Q) and noise ~ N(0, R). EM sets Q to
        mean E[theta theta' | u]. That is Q + (2 / T) Q G Q, where G is the likelihood's gradient in Q with
        the loadings B held still; and the same goes for R.
        """
        rows, tape = len(residuals.raw), Tape()
        drivers, _ = self._drivers(intercept, form, residuals.raw, self.first_carry(residuals))
        watched = tape.watch(intercept), tape.watch(form)
        recursion = self._recursion(*watched, level)
        states, _ = self.scanner.run(recursion.table(), recursion.first, to_tiles(np.hstack(drivers)), rows)
        log_determinant, distance = self.distance(states, to_tiles(residuals.raw))
        value = sum_rows(log_determinant + distance, rows, -0.5)
        tape.run_back(value)
        r, q = (m.value + m.value @ (m.gradient + m.gradient.T) @ m.value / rows for m in watched)
        return float(plain(value)), (r, q)
