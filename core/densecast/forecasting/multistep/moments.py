"""The mean and covariance of a row several steps ahead."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from densecast.arrays import Array
from densecast.forecasting.filtering.block import VolatilityAndCorrelation
from densecast.forecasting.filtering.state import FilterState
from densecast.forecasting.multistep.simulation import Simulation, check_horizon
from densecast.margins.margin import persistence
from densecast.margins.recursions import MU, OMEGA, conditional_means
from densecast.numerics.simd.tiles import to_tiles

_PATHS = 4000
_NEGLIGIBLE = 1e-9  # a response to a shock, which enters squared


@dataclass(frozen=True, eq=False)
class LaterForecast:
    """The moments of the one row `horizon` steps ahead. `density` is that of each step's shocks."""

    assets: tuple[str, ...]
    horizon: int
    mean: Array
    volatility: Array
    correlation: Array = field(repr=False)
    density: dict[str, Any] = field(repr=False)
    method: str = field(repr=False)

    @property
    def covariance(self) -> Array:
        return self.correlation * np.outer(self.volatility, self.volatility)


def forecast_later(state: FilterState, horizon: int) -> LaterForecast:
    """The covariance is that of the row's own shock, plus what the mean passes on of earlier ones."""
    check_horizon(horizon)
    model, size = state.model, len(state.model.assets)
    of_shock, method = _shock_covariances(state, horizon)
    mean, responses = _mean_and_responses(state, horizon)
    covariance = of_shock(horizon - 1)
    for lag, response in enumerate(responses, start=1):
        covariance = covariance + response.T @ of_shock(horizon - 1 - lag) @ response
    deviations = np.sqrt(covariance.diagonal())
    correlation = (covariance + covariance.T) / (2.0 * np.outer(deviations, deviations))
    correlation[np.diag_indices(size)] = 1.0
    density = model.structure.density.describe(model.density_point)
    return LaterForecast(
        model.assets, horizon, mean * model.scales, deviations * model.scales, correlation, density, method
    )


def _mean_and_responses(state: FilterState, horizon: int) -> tuple[Array, list[Array]]:
    """The row's mean, and how a unit shock to asset i, so many rows earlier, moves asset j."""
    model, size = state.model, len(state.model.assets)

    def run(coefficients: Array, regressor: Array, residual: Array) -> tuple[Array, Array]:
        mean = conditional_means(coefficients, regressor, residual)
        return mean, model.structure.margin.mean.regressor(model.mean_constants, regressor, mean[None])[1]

    mean, regressor = run(model.coefficients, state.regressor, state.residual)
    for _ in range(horizon - 1):
        mean, regressor = run(model.coefficients, regressor, np.zeros(size))

    slopes, shock = np.tile(model.coefficients, size), np.eye(size).ravel()
    slopes[MU] = 0.0
    regressor = model.structure.margin.mean.regressor(model.mean_constants, 0.0 * shock, shock[None])[1]
    responses: list[Array] = []
    while len(responses) < horizon - 1:
        response, regressor = run(slopes, regressor, 0.0 * shock if responses else shock)
        if np.abs(response).max() < _NEGLIGIBLE:
            break
        responses.append(response.reshape(size, size))
    return mean, responses


def _shock_covariances(state: FilterState, horizon: int) -> tuple[Callable[[int], Array], str]:
    """The expected covariance of u, scaled, by the steps after the next row; and how it is found."""
    model, dynamics = state.model, state.model.structure.dynamics
    variances = [state.variance]
    for _ in range(horizon - 1):
        variances.append(model.coefficients[OMEGA] + persistence(model.coefficients) * variances[-1])

    def covariance(matrix: Any, ahead: int) -> Array:
        spread = VolatilityAndCorrelation.of(model, to_tiles(matrix[None]), variances[ahead][None])
        return np.asarray(spread.correlation(model)[0] * np.outer(spread.volatility, spread.volatility))

    def expected(ahead: int) -> Array:
        return covariance(
            dynamics.expected(model.recursion, state.state, ahead) if ahead else state.state, ahead
        )

    if horizon == 1 or dynamics.expected(model.recursion, state.state, 1) is not None:
        exact = horizon == 1 or dynamics.models_covariance
        approximation = "Variances are expectations, and correlations follow their approximate expected path."
        return expected, "The covariance is the exact expectation." if exact else approximation
    means = np.zeros((horizon, len(dynamics.pairs)))
    for step in Simulation(state, horizon, _PATHS).steps(seed=0):
        scaled = step.volatility / model.scales if dynamics.models_covariance else np.ones(step.returns.shape)
        matrices = step.correlation * scaled[:, :, None] * scaled[:, None, :]
        means[step.ahead] += dynamics.pairs.pack(matrices.sum(axis=0)) / _PATHS
    what = (
        "The covariance is"
        if dynamics.models_covariance
        else "Variances are expectations, and correlations are"
    )
    return lambda ahead: covariance(means[ahead], ahead), f"{what} the mean over {_PATHS:,} seeded paths."
