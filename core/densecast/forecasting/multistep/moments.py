"""The mean and covariance of a row several steps ahead."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from densecast.arrays import Array
from densecast.forecasting.filtering.dense import VolatilityAndCorrelation
from densecast.forecasting.filtering.state import FilterState
from densecast.forecasting.multistep.simulation import Simulation, check_horizon
from densecast.numerics.simd.tiles import to_tiles

_PATHS = 4000
_SIMULATED = f"the mean over {_PATHS:,} seeded paths"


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
    check_horizon(horizon)
    later = _unscaled_later(FilterState(state.inner), horizon)  # With no clock, nothing is scaled.
    if (scales := state.scales_ahead(horizon)) is None:
        return later
    return replace(later, mean=later.mean * scales[-1], volatility=later.volatility * scales[-1])


def _unscaled_later(state: FilterState, horizon: int) -> LaterForecast:
    """The covariance is that of the row's own shock, plus what the mean passes on of earlier ones."""
    model, size = state.inner.model, len(state.inner.model.assets)
    of_shock, method = _shock_covariances(state, horizon)
    mean = model.margins.expected_mean(state.inner.margins, horizon - 1)
    covariance = of_shock(horizon - 1)
    for lag, response in enumerate(model.margins.impulse_responses(horizon - 1), start=1):
        covariance = covariance + response.T @ of_shock(horizon - 1 - lag) @ response
    deviations = np.sqrt(covariance.diagonal())
    correlation = (covariance + covariance.T) / (2.0 * np.outer(deviations, deviations))
    correlation[np.diag_indices(size)] = 1.0
    density = model.structure.density.describe(model.density_point)
    return LaterForecast(
        model.assets, horizon, mean * model.scales, deviations * model.scales, correlation, density, method
    )


def _shock_covariances(state: FilterState, horizon: int) -> tuple[Callable[[int], Array], str]:
    """The expected covariance of u, scaled, by the steps after the next row; and how it is found."""
    model, dynamics = state.inner.model, state.inner.model.structure.dynamics
    variances = model.margins.expected_variances(state.inner.margins, horizon)
    if horizon == 1:
        variances = model.margins.variance(state.inner.margins)[None]
    of_variances = "expectations" if variances is not None else _SIMULATED
    known = horizon == 1 or dynamics.expected(model.recursion, state.inner.matrix, 1) is not None
    if variances is None or not known:
        mean_variances, mean_matrices = _simulated_moments(state, horizon)
        variances = mean_variances if variances is None else variances

    def covariance(ahead: int) -> Array:
        matrix: Any = state.inner.matrix if known else mean_matrices[ahead]
        if known and ahead:
            matrix = dynamics.expected(model.recursion, state.inner.matrix, ahead)
        scaled = VolatilityAndCorrelation.of(model, to_tiles(matrix[None]), variances[ahead][None])
        return np.asarray(
            scaled.correlation(model).dense()[0] * np.outer(scaled.volatility, scaled.volatility)
        )

    if horizon == 1 or dynamics.models_covariance:
        return covariance, f"The covariance is {'the exact expectation' if known else _SIMULATED}."
    of_correlations = "follow their approximate expected path" if known else f"are {_SIMULATED}"
    return covariance, f"Variances are {of_variances}, and correlations {of_correlations}."


def _simulated_moments(state: FilterState, horizon: int) -> tuple[Array, Array]:
    """Each step's mean over the paths of the scaled variances, and of the matrix that the dynamics models."""
    model, dynamics = state.inner.model, state.inner.model.structure.dynamics
    variances, matrices = np.zeros((horizon, len(model.assets))), np.zeros((horizon, len(dynamics.pairs)))
    for step in Simulation(state, horizon, _PATHS).steps(seed=0):
        volatility, own = step.volatility / model.scales, step.correlation.dense()
        variances[step.ahead] += (volatility**2).sum(axis=0) / _PATHS
        if dynamics.models_covariance:
            own = own * volatility[:, :, None] * volatility[:, None, :]
        matrices[step.ahead] += dynamics.pairs.pack(own.sum(axis=0)) * (len(volatility) / len(own)) / _PATHS
    return variances, matrices
