"""A volatility that is no case of the GARCH family's recursion, added as a contributor would add one."""

import numpy as np
from scipy.signal import lfilter

from densecast.margins.base import Equation, Volatility
from densecast.numerics.autodiff import plain, record
from densecast.numerics.optimise.space import MOST_PERSISTENCE, Space

FAST, SLOW = 0.8, 0.97
MEAN_SIZE = np.sqrt(2 / np.pi)


class TwoSpeeds(Volatility):
    """sigma = omega + fast A + slow B, where A and B are exponentially weighted means of |u| / E|Z|."""

    coefficients = ("omega", "fast", "slow")

    def equation(self, targeting):
        space = Space.box([1e-6, 0, 0], [np.inf] * 3).where([0, 1, 1], at_most=MOST_PERSISTENCE)
        return Equation({name: {name: 1.0} for name in self.coefficients}, space, [(0.2, 0.4, 0.4)])

    def start(self, table, level):
        sizes = np.sqrt(level)
        return self._variance(table, sizes, sizes), np.ones((2, 1)) * sizes

    def run(self, table, residuals, variance, memory):
        sizes = residuals * np.sign(plain(residuals)) / MEAN_SIZE
        fast, slow = _smoothed(FAST, memory[0], sizes), _smoothed(SLOW, memory[1], sizes)
        return self._variance(table, fast, slow), np.array([plain(fast)[-1], plain(slow)[-1]])

    def persistence(self, table):
        return table[self.row("fast")] + table[self.row("slow")]

    def units(self, scales):
        return {"omega": scales}

    def _variance(self, table, fast, slow):
        sigma = table[self.row("omega")] + table[self.row("fast")] * fast + table[self.row("slow")] * slow
        return sigma * sigma


def _smoothed(decay, first, series):
    """x_1 = first and x_{t+1} = decay x_t + (1 - decay) series_t."""

    def pull_back(bar):
        carried = lfilter([1.0], [1.0, -decay], bar[::-1], axis=0)[::-1]
        return carried[0], (1 - decay) * carried[1:]

    inputs = np.vstack([plain(first), (1 - decay) * plain(series)])
    return record(lfilter([1.0], [1.0, -decay], inputs, axis=0), (first, series), pull_back)
