"""The factor model's filter in plain numpy, with whole matrices. It takes its constants from the product."""

from typing import NamedTuple

import numpy as np

from densecast.factors import recursion


class Filtered(NamedTuple):
    """What was forecast for each row and for the one after the last."""

    mean: np.ndarray  # of the return that is due, which may span a gap
    covariance: np.ndarray
    one_row_mean: np.ndarray
    one_row: np.ndarray


def regress(loadings, factors, specific, residuals):
    """The mean and covariance of the factors given these residuals, as for any joint normal."""
    gain = factors @ loadings.T @ np.linalg.inv(loadings @ factors @ loadings.T + np.diag(specific))
    return gain @ residuals, factors - gain @ loadings @ factors


def gjr(variance, square, fell, alpha, gamma, beta):
    """With the level 1. `square` is the shock's, not yet standardised."""
    return 1 - alpha - gamma / 2 - beta + (alpha + gamma * fell) * square + beta * variance


class Filter:
    def __init__(self, model):
        size, count = model.loadings.shape
        self.model, self.seasoned, self.rows = model, model.seasoned > 0, 0
        self.loadings, self.psi = model.loadings.copy(), model.specific.copy()
        self.slow, self.fast, self.h, self.g = np.ones(size), np.ones(size), np.ones(count), 1.0
        self.q, self.moments = np.eye(count), np.eye(count)
        self.age, self.owed, self.unexplained, self.last = np.zeros((4, size))

    def one_row(self):
        """The mean, F and p."""
        model, roots = self.model, np.sqrt(np.diag(self.q))
        deviations = np.sqrt([self.h[0], *(self.g * self.h[1:])])
        factors = np.diag(deviations / roots) @ self.q @ np.diag(deviations / roots)
        mean = model.mean + model.lead_slopes @ model.lead_weights.T @ self.last
        return mean, factors, self.psi * self.g * self.slow * self.fast

    def forecast(self):
        mean, factors, specific = self.one_row()
        covariance = self.loadings @ factors @ self.loadings.T + np.diag(specific)
        return mean + self.owed, covariance + np.diag(self.unexplained), mean, covariance

    def step(self, row):
        model, w, b = self.model, self.model.weights, self.loadings.copy()
        mean, factors, one_row = self.one_row()
        here, p, u = ~np.isnan(row), one_row + self.unexplained, row - mean - self.owed
        movers = here & self.seasoned
        f, posterior = regress(b[movers], factors, p[movers], u[movers])
        doubt = np.diag(b @ posterior @ b.T)

        def squares(errors):
            return np.where(movers, (errors**2 + doubt) / p, errors**2 / (p + doubt))

        def capped(errors):
            return errors * np.sqrt(cap / np.maximum(squares(errors), cap))

        usual = np.median(squares(u - b @ f)[movers]) / recursion._MEDIAN_SQUARE if movers.any() else 1
        cap = w.cap * max(usual, 1)
        f = regress(b[movers], factors, p[movers], (b @ f + capped(u - b @ f))[movers])[0]
        errors, news = capped(u - b @ f), np.minimum(squares(u - b @ f), cap)
        votes = np.where(here, 1, recursion._ABSENT_WEIGHT) * self.seasoned
        common = np.average(np.where(here, news, w.usual_news), weights=votes)
        second = posterior + np.outer(f, f)

        self.move_loadings(f, second, np.where(here, errors * one_row / p, 0), 1 / (self.g * max(common, 1)))
        self.move_specific(here, news / common, errors < 0)
        self.move_factors(f, second, np.diag(factors), common)
        owing = ~here & model.spanning & (self.age > 0)
        self.owed = np.where(owing, self.owed + mean + b @ f, 0)
        self.unexplained = np.where(owing, p + doubt, 0)
        of_this_row = mean + b @ f + (u - b @ f) * one_row / p
        self.last, self.rows = np.where(here, of_this_row - model.mean, 0), self.rows + 1

    def move_loadings(self, f, second, errors, calm):
        model, k = self.model, self.model.common
        direction, drift = f[:k], model.weights.drift * (self.rows >= model.window)
        if drift:
            self.moments = (1 - drift) * self.moments + drift * calm * second
            direction = np.linalg.solve(self.moments, f)[:k]
        young = calm * direction / (self.age[:, None] + model.inertia)
        young /= 1 + np.abs(young * f[:k]).sum(axis=1, keepdims=True)
        gains = np.where(self.seasoned[:, None], drift * calm * direction, young)
        self.loadings[:, :k] += gains * errors[:, None]

    def move_specific(self, here, news, fell):
        w = self.model.weights
        slow = gjr(self.slow, news * self.fast * self.slow, fell, w.alpha, w.gamma, w.beta)
        fast = gjr(self.fast, news * self.fast, fell, w.fast_alpha, 0, w.fast_beta)
        worth = self.age + recursion._PRIOR_ROWS
        psi = ((worth - 1) * self.psi + news * self.fast * self.psi) / worth
        self.psi = np.where(here & ~self.seasoned, psi, self.psi)
        self.slow, self.fast = np.where(here, slow, self.slow), np.where(here, fast, self.fast)
        self.age = self.age + here

    def move_factors(self, f, second, variances, common):
        w = self.model.weights
        shocks = second / np.sqrt(np.outer(variances, variances))
        shrink = np.sqrt(np.minimum(w.cap * max(common, 1) / np.diag(shocks), 1))
        shrink[[0, self.model.common]] = 1
        shocks *= np.outer(shrink, shrink)
        squares = np.diag(shocks) * self.h
        market = gjr(self.h[0], squares[0], f[0] < 0, w.market_alpha, w.market_gamma, w.market_beta)
        self.h = np.array([market, *gjr(self.h, squares, False, w.factor_alpha, 0, w.factor_beta)[1:]])
        self.q = (1 - w.a - w.b) * np.eye(len(f)) + w.a * shocks + w.b * self.q
        self.g = gjr(self.g, self.g * common / w.usual_news, False, w.common_alpha, 0, w.common_beta)


def filter_rows(model, rows):
    state = Filter(model)
    forecasts = [state.forecast()]
    for row in rows:
        state.step(row)
        forecasts.append(state.forecast())
    return Filtered(*map(np.array, zip(*forecasts, strict=True)))
