"""A model's state after some rows, and the pure step that takes in more."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from densecast.arrays import Array
from densecast.dynamics.base import Residuals
from densecast.errors import InputError
from densecast.forecasting.forecast import Forecast
from densecast.forecasting.inputs import Weights, return_rows, weight_vector
from densecast.forecasting.portfolio import Portfolios
from densecast.margins.recursions import MU, PHI, THETA, filter_residuals, filter_variances
from densecast.model import Model
from densecast.numerics.tiles import from_tiles, to_tiles

_CELLS_AT_ONCE = 1 << 17  # rows x assets x assets


class Scores(NamedTuple):
    """How each row fell under the forecast made before it. The PITs of the assets have one column each."""

    marginal: Array
    conditional: Array
    log_score: Array
    portfolio: Array | None


class _Steps(NamedTuple):
    """For each row: u and the margins' volatilities, both scaled, and tiles of Q if they were kept."""

    residuals: Array
    volatilities: Array
    states: Array | None


@dataclass(frozen=True, eq=False)
class Filter:
    """All that the next row's forecast depends on. Rows one by one give the same bits as rows at once."""

    model: Model
    regressor: Array
    residual: Array
    variance: Array
    carry: Array
    state: Array

    @staticmethod
    def start(model: Model) -> "Filter":
        """Before the first row of the fit's window."""
        zeros = np.zeros(len(model.assets))
        return Filter(
            model,
            model.first_regressor,
            zeros,
            model.first_variance,
            model.first_carry,
            model.recursion.first,
        )

    def advance(self, rows: ArrayLike) -> "Filter":
        returns = return_rows(rows, self.model.assets, "rows")
        return self._step(returns, keep=False)[0] if len(returns) else self

    def score(self, rows: ArrayLike, weights: Weights | None = None) -> tuple["Filter", Scores]:
        """The filter after these rows, and their scores. With `weights`, the portfolio's PIT too."""
        assets = self.model.assets
        vector = None if weights is None else weight_vector(weights, assets)[None]
        nothing = np.empty((0, len(assets)))
        current, parts = self, [(nothing, nothing, np.empty(0), np.empty(0))]
        for chunk in _chunks(return_rows(rows, assets, "rows")):
            current, steps = current._step(chunk, keep=True)
            parts.append(self._score(steps, vector))
        marginal, conditional, log_score, portfolio = map(np.concatenate, zip(*parts, strict=True))
        return current, Scores(marginal, conditional, log_score, None if vector is None else portfolio)

    def forecast(self) -> Forecast:
        model, table = self.model, self.model.coefficients
        mean = table[MU] + table[PHI] * self.regressor + table[THETA] * self.residual
        correlation, volatility = self._split(to_tiles(self.state[None]), np.sqrt(self.variance)[None])
        return Forecast(
            model.assets,
            mean * model.scales,
            volatility[0] * model.scales,
            correlation[0],
            model.spec,
            model.density_point,
        )

    @np.errstate(all="ignore")
    def _step(self, rows: Array, keep: bool) -> tuple["Filter", _Steps]:
        model, dynamics = self.model, self.model.structure.dynamics
        returns = rows / model.scales
        regressor = model.structure.margin.mean.regressor(model.mean_constants, self.regressor, returns)
        residuals = filter_residuals(model.coefficients, returns, regressor[:-1], self.residual)
        variances = filter_variances(model.coefficients, residuals, self.variance)
        volatilities = np.sqrt(variances[:-1])
        shocks = residuals / volatilities
        drivers, carry = dynamics.drivers(model.dynamics_point, Residuals(residuals, shocks), self.carry)
        inputs = model.recursion.table(), self.state, to_tiles(np.hstack(drivers)), len(rows), True
        states, state = dynamics.scanner.run(*inputs) if keep else (None, dynamics.scanner.skip(*inputs))
        # Past this, one row swamps all the others to rounding error, and the covariance is singular.
        if not (np.abs(shocks).max() < 1e7 and np.isfinite(state).all() and np.isfinite(variances[-1]).all()):
            raise _too_extreme()
        following = Filter(
            model, regressor[-1].copy(), residuals[-1].copy(), variances[-1].copy(), carry, state
        )
        return following, _Steps(residuals, volatilities, states)

    def _split(self, states: Array | None, volatilities: Array) -> tuple[Array, Array]:
        """Each row's whole correlation matrix, and its scaled volatilities."""
        dynamics, rows = self.model.structure.dynamics, len(volatilities)
        correlation, scale = dynamics.split(states)
        matrices = dynamics.pairs.unpack(from_tiles(correlation)[:rows])
        return matrices, volatilities if scale is None else np.ascontiguousarray(from_tiles(scale)[:rows])

    @np.errstate(all="ignore")
    def _score(self, steps: _Steps, weights: Array | None) -> tuple[Array, Array, Array, Array]:
        model = self.model
        correlation, volatilities = self._split(steps.states, steps.volatilities)
        shocks, volatilities = steps.residuals / volatilities, volatilities * model.scales
        try:
            joint = model.structure.density.joint(model.density_point, correlation)
            log_score = joint.log_density(shocks) - np.log(volatilities).sum(axis=1)
            conditional = joint.conditional_pits(shocks)
        except np.linalg.LinAlgError:
            raise _too_extreme() from None
        portfolio = np.empty(0)
        if weights is not None:
            held = Portfolios(weights, np.zeros(shocks.shape), volatilities, correlation, joint)
            surprises = (weights * model.scales * steps.residuals).sum(axis=1, keepdims=True)
            portfolio = held.law.cdf(held.standardise(surprises))[:, 0]
        return joint.marginals().cdf(shocks[:, :, None])[:, :, 0], conditional, log_score, portfolio


def _chunks(rows: Array) -> Iterator[Array]:
    length = max(min(_CELLS_AT_ONCE // rows.shape[1] ** 2, 1024) // 8, 1) * 8
    return (rows[start : start + length] for start in range(0, len(rows), length))


def _too_extreme() -> InputError:
    return InputError(
        "not-finite",
        "A row is too extreme for this model to give finite numbers. Check for a wild value or another unit.",
    )
