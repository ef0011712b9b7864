"""The GARCH family: h = omega + (alpha + gamma 1[u < 0]) u^2 + delta u sqrt(h) + beta h, lagged."""

import numpy as np

from densecast.arrays import Array
from densecast.margins.base import Equation, Volatility
from densecast.margins.quasi_likelihood import search_margins
from densecast.margins.recursions import BETA, COEFFICIENTS, DELTA, GAMMA, OMEGA, TARGET, filter_variances
from densecast.numerics.autodiff import Value
from densecast.numerics.optimise.space import MOST_PERSISTENCE, Space

_PERSISTENCE = {"alpha": 1.0, "gamma": 0.5, "beta": 1.0}  # how much of h each coefficient passes on
_PASSED_ON = np.array([[_PERSISTENCE.get(name, 0.0)] for name in COEFFICIENTS])
_TO_OMEGA = np.eye(len(COEFFICIENTS))[:, [OMEGA]]

# (alpha, beta). The likelihood often has one peak at long memory and another at short.
_STARTS = [(0.07, 0.90), (0.015, 0.98), (0.15, 0.65), (0.25, 0.05)]
_OMEGA = Space.box([1e-9], [np.inf], size=0.001)


class QuadraticVolatility(Volatility):
    """A member of the family, given by the equation of all but omega. With a level, omega is added to it."""

    coefficients = COEFFICIENTS[OMEGA:]
    search = staticmethod(search_margins)

    def __init__(self, news: Equation, has_level: bool = True) -> None:
        self.news, self.has_level, self.can_target = news, has_level, has_level

    def equation(self, targeting: bool) -> Equation:
        news = self.news
        if not self.has_level:
            return news
        passed_on = np.array(
            [
                sum(_PERSISTENCE.get(name, 0.0) * by for name, by in move.items())
                for move in news.moves.values()
            ]
        )
        space = news.space.where(passed_on, at_most=MOST_PERSISTENCE)
        if targeting:
            moves = {
                name: {**move, "target": -share}
                for (name, move), share in zip(news.moves.items(), passed_on, strict=True)
            }
            return Equation(moves, space, news.starts, {"target": 1.0})
        starts = [[1.0 - float(passed_on @ start), *start] for start in news.starts]
        return Equation({"omega": {"omega": 1}, **news.moves}, Space.product(_OMEGA, space), starts)

    def start(self, table: Value, level: Value) -> tuple[Value, Value]:
        """Before the window, u^2 and h both equal the level."""
        return table[OMEGA] + self.persistence(table) * level, np.empty((0, table.shape[1]))

    def run(self, table: Value, residuals: Value, variance: Value, memory: Value) -> tuple[Value, Value]:
        return filter_variances(table, residuals, variance), memory

    def persistence(self, table: Value) -> Value:
        """The p of E[h_{t+1}] = omega + p E[h_t], for shocks that are as often negative as positive."""
        return (_PASSED_ON * table).sum(0)

    def expected(self, table: Array, variance: Array, memory: Array, steps: int) -> Array:
        variances, persistence = [variance], self.persistence(table)
        for _ in range(steps - 1):
            variances.append(table[OMEGA] + persistence * variances[-1])
        return np.array(variances)

    def intercept(self, table: Array) -> Array:
        return np.asarray(table[OMEGA])

    def target(self, table: Value, level: Value) -> Value:
        return table + _TO_OMEGA * (table[TARGET] * level)

    def level_influences(self, table: Array, residuals: Array, variances: Array) -> Array:
        """Summing the recursion gives (1 - p) mean(u^2) = omega + the mean of these uncorrelated terms."""
        u, h = residuals, variances
        news = (
            (1.0 - table[BETA]) * (u * u - h)
            + table[GAMMA] * u * u * ((u < 0.0) - 0.5)
            + table[DELTA] * u * np.sqrt(h)
        )
        return np.asarray((news - news.mean(axis=0)) / (len(u) * table[OMEGA]))


def _inside_the_cone() -> Array:
    """Rows that keep (alpha, beta, gamma) within gamma^2 <= 4 alpha beta, by chords that lose 0.1% of gamma.

    The cone's edge is (k^2, 1, 2k). The chord from k to m is |gamma| (k + m) / 2 <= alpha + k m beta.
    """
    knots = np.concatenate([[0.0], np.geomspace(0.01, 10.0, 76)])
    chords = np.column_stack([-np.ones(76), -knots[:-1] * knots[1:], (knots[:-1] + knots[1:]) / 2])
    chords = np.vstack([chords, [0.0, -knots[-1], 0.5]])
    return np.vstack([chords, chords * [1, 1, -1]])


_ALPHA_BETA = {"alpha": {"alpha": 1.0}, "beta": {"beta": 1.0}}
_WITH_ASYMMETRY = Space.box([0.0, 0.0, -np.inf], [np.inf] * 3)

GARCH = QuadraticVolatility(Equation(_ALPHA_BETA, Space.box([0.0, 0.0], [np.inf] * 2), _STARTS))

GJR = QuadraticVolatility(
    Equation(
        {**_ALPHA_BETA, "gamma": {"gamma": 1}},
        _WITH_ASYMMETRY.where([-1, 0, -1], at_most=0.0),
        [(0.7 * alpha, beta, 0.6 * alpha) for alpha, beta in _STARTS],
    )
)

BILINEAR = QuadraticVolatility(
    Equation(
        {**_ALPHA_BETA, "gamma": {"delta": 1}},
        _WITH_ASYMMETRY.where(_inside_the_cone(), at_most=0.0),
        [(alpha, beta, 0.0) for alpha, beta in _STARTS],
    )
)

INTEGRATED = QuadraticVolatility(
    Equation(
        {"beta": {"beta": 1, "alpha": -1}},
        Space.box([0.01], [MOST_PERSISTENCE]),
        [(0.94,), (0.98,), (0.998,), (0.8,)],
        fixed={"alpha": 1.0},
    ),
    has_level=False,
)

# For a dynamics that models the whole covariance: h = 1, so that the mean is fitted by least squares.
UNIT = QuadraticVolatility(Equation(fixed={"omega": 1.0}), has_level=False)
