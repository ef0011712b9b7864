"""Volatilities: cases of h = omega + (alpha + gamma 1[u < 0]) u^2 + delta u sqrt(h) + beta h, lagged."""

from dataclasses import dataclass

import numpy as np

from densecast.arrays import Array
from densecast.margins.equation import Equation
from densecast.numerics.optimise.space import MOST_PERSISTENCE, Space

PERSISTENCE = {"alpha": 1.0, "gamma": 0.5, "beta": 1.0}  # how much of h each coefficient passes on

# (alpha, beta). The likelihood often has one peak at long memory and another at short.
_STARTS = [(0.07, 0.90), (0.015, 0.98), (0.15, 0.65), (0.25, 0.05)]
_OMEGA = Space.box([1e-9], [np.inf], size=0.001)


@dataclass(frozen=True, eq=False)
class Volatility:
    """The equation for all but omega. Unless `has_level` is false, omega is estimated or targeted."""

    news: Equation
    has_level: bool = True

    def equation(self, targeting: bool) -> Equation:
        news = self.news
        if not self.has_level:
            return news
        passed_on = np.array(
            [
                sum(PERSISTENCE.get(name, 0.0) * by for name, by in move.items())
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

GARCH = Volatility(Equation(_ALPHA_BETA, Space.box([0.0, 0.0], [np.inf] * 2), _STARTS))

GJR = Volatility(
    Equation(
        {**_ALPHA_BETA, "gamma": {"gamma": 1}},
        _WITH_ASYMMETRY.where([-1, 0, -1], at_most=0.0),
        [(0.7 * alpha, beta, 0.6 * alpha) for alpha, beta in _STARTS],
    )
)

BILINEAR = Volatility(
    Equation(
        {**_ALPHA_BETA, "gamma": {"delta": 1}},
        _WITH_ASYMMETRY.where(_inside_the_cone(), at_most=0.0),
        [(alpha, beta, 0.0) for alpha, beta in _STARTS],
    )
)

INTEGRATED = Volatility(
    Equation(
        {"beta": {"beta": 1, "alpha": -1}},
        Space.box([0.01], [MOST_PERSISTENCE]),
        [(0.94,), (0.98,), (0.998,), (0.8,)],
        fixed={"alpha": 1.0},
    ),
    has_level=False,
)

# For a dynamics that models the whole covariance: h = 1, so that the mean is fitted by least squares.
UNIT = Volatility(Equation(fixed={"omega": 1.0}), has_level=False)
