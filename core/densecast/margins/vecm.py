"""The error-correction mean for a spot and its futures."""

import numpy as np

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.margins.base import Equation
from densecast.margins.means import LEVEL, Mean, Regression
from densecast.tables import Returns


class ErrorCorrection(Mean):
    """A vector error-correction (VECM) mean.

    mu_t = vecm_alpha (log F - vecm_beta log S + vecm_c), lagged one row. The spot S is the first asset.

    Johansen's method gives the bracket first. The regressor is the bracket over its root mean square, and
    the constants are beta, c, that root, and what each asset's scaled return adds to the regressor.
    """

    equation = Equation({"vecm_alpha": {"phi": 1}}, LEVEL, [[0.0]])
    constant_names = ("vecm_beta", "vecm_c")
    assets_needed = 2
    follows_prices = True

    def check(self, sample: Returns) -> None:
        if sample.log_prices is None:
            raise InputError(
                "invalid-spec",
                "The mean 'vecm' needs price levels. Send prices, with log returns, or use the "
                "mean 'constant'.",
            )

    def prepare(self, sample: Returns, scales: Array) -> Regression:
        levels = np.vstack([np.asarray(sample.log_prices), sample.values[:-1]]).cumsum(axis=0)
        beta, shift = johansen(levels, sample.values)
        gap = levels[:, 1] - beta * levels[:, 0] + shift
        spread = np.sqrt(np.mean(gap**2))
        steps = np.array([-beta, 1.0]) * scales / spread
        return Regression(np.full(2, gap[0] / spread), np.array([beta, shift, spread, *steps]))

    def regressor(self, constants: Array, first: Array, returns: Array) -> Array:
        changes = returns[:, 0::2] * constants[3] + returns[:, 1::2] * constants[4]
        return np.concatenate([first[None], changes.repeat(2, axis=1)]).cumsum(axis=0)

    def units(self, constants: Array, scales: Array) -> dict[str, Array]:
        return {"vecm_alpha": scales / constants[2]}


def johansen(levels: Array, changes: Array) -> tuple[float, float]:
    """beta and c of the one relation, with no lagged changes and the constant inside the bracket.

    The relation is the first canonical variate of [levels, 1] against the changes that follow.
    statsmodels gives the same, through matrices of rows x rows.
    """
    level_basis, triangle = np.linalg.qr(np.column_stack([levels, np.ones(len(levels))]))
    directions = np.linalg.svd(level_basis.T @ np.linalg.qr(changes)[0])[0]
    spot, futures, constant = np.linalg.solve(triangle, directions[:, 0])
    return float(-spot / futures), float(constant / futures)
