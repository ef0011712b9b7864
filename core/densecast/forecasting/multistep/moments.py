"""The mean and covariance of a row several steps ahead."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.forecasting.filtering.dense import DenseState, VolatilityAndCorrelation
from densecast.forecasting.filtering.factor import FactorState
from densecast.forecasting.filtering.state import FilterState
from densecast.forecasting.moments import Moments
from densecast.forecasting.multistep.factor_paths import later_moments
from densecast.forecasting.multistep.simulation import Simulation, check_horizon
from densecast.numerics.linalg.covariance import Covariance, DenseCovariance
from densecast.numerics.simd.tiles import to_tiles

_PATHS = 4000
_SIMULATED = f"the mean over {_PATHS:,} seeded paths"


@dataclass(frozen=True, eq=False)
class LaterForecast(Moments):
    """The moments of the one row `horizon` steps ahead. `density` is that of each step's shocks."""

    horizon: int
    density: dict[str, Any] = field(repr=False)
    method: str = field(repr=False)


def forecast_later(state: FilterState, horizon: int) -> LaterForecast:
    check_horizon(horizon)
    if state.given is not None:
        raise InputError(
            "invalid-horizon",
            "given conditions the next row, so its forecast needs horizon 1. For the rows after a move, send "
            "it as provisional.",
        )
    model, inner = state.model, state.inner
    mean, volatility, correlation, method = (
        _of_factors(inner, horizon) if isinstance(inner, FactorState) else _of_dense(inner, horizon)
    )
    if (scales := state.scales_ahead(horizon)) is not None:
        mean, volatility = mean * scales[-1], volatility * scales[-1]
    density = model.density.describe(model.density_point)
    return LaterForecast(model.assets, mean, volatility, correlation, horizon, density, method)


def _of_factors(state: FactorState, horizon: int) -> tuple[Array, Array, Covariance, str]:
    mean, covariance = later_moments(state, horizon)
    volatility, correlation = covariance.split()
    return (
        mean,
        volatility[0],
        correlation,
        "The factors and the specific variances follow their expected paths.",
    )


def _of_dense(state: DenseState, horizon: int) -> tuple[Array, Array, Covariance, str]:
    """The covariance is that of the row's own shock, plus what the mean passes on of earlier ones."""
    model, size = state.model, len(state.model.assets)
    of_shock, method = _shock_covariances(state, horizon)
    mean = model.margins.expected_mean(state.margins, horizon - 1)
    covariance = of_shock(horizon - 1)
    for lag, response in enumerate(model.margins.impulse_responses(horizon - 1), start=1):
        covariance = covariance + response.T @ of_shock(horizon - 1 - lag) @ response
    deviations = np.sqrt(covariance.diagonal())
    correlation = (covariance + covariance.T) / (2.0 * np.outer(deviations, deviations))
    correlation[np.diag_indices(size)] = 1.0
    return mean * model.scales, deviations * model.scales, DenseCovariance(correlation[None]), method


def _shock_covariances(state: DenseState, horizon: int) -> tuple[Callable[[int], Array], str]:
    """The expected covariance of u, scaled, by the steps after the next row; and how it is found."""
    model, dynamics = state.model, state.model.structure.dynamics
    variances = model.margins.expected_variances(state.margins, horizon)
    if horizon == 1:
        variances = model.margins.variance(state.margins)[None]
    of_variances = "expectations" if variances is not None else _SIMULATED
    known = horizon == 1 or dynamics.expected(model.recursion, state.matrix, 1) is not None
    if variances is None or not known:
        mean_variances, mean_matrices = _simulated_moments(state, horizon)
        variances = mean_variances if variances is None else variances

    def covariance(ahead: int) -> Array:
        matrix: Any = state.matrix if known else mean_matrices[ahead]
        if known and ahead:
            matrix = dynamics.expected(model.recursion, state.matrix, ahead)
        scaled = VolatilityAndCorrelation.of(model, to_tiles(matrix[None]), variances[ahead][None])
        return np.asarray(
            scaled.correlation(model).dense()[0] * np.outer(scaled.volatility, scaled.volatility)
        )

    if horizon == 1 or dynamics.models_covariance:
        return covariance, f"The covariance is {'the exact expectation' if known else _SIMULATED}."
    of_correlations = "follow their approximate expected path" if known else f"are {_SIMULATED}"
    return covariance, f"Variances are {of_variances}, and correlations {of_correlations}."


def _simulated_moments(state: DenseState, horizon: int) -> tuple[Array, Array]:
    """Each step's mean over the paths of the scaled variances, and of the matrix that the dynamics models."""
    model, dynamics = state.model, state.model.structure.dynamics
    variances, matrices = np.zeros((horizon, len(model.assets))), np.zeros((horizon, len(dynamics.pairs)))
    for step in Simulation(FilterState(state), horizon, _PATHS).steps(seed=0):  # With no clock, so unscaled.
        volatility, own = step.volatility / model.scales, step.correlation.dense()
        variances[step.ahead] += (volatility**2).sum(axis=0) / _PATHS
        if dynamics.models_covariance:
            own = own * volatility[:, :, None] * volatility[:, None, :]
        matrices[step.ahead] += dynamics.pairs.pack(own.sum(axis=0)) * (len(volatility) / len(own)) / _PATHS
    return variances, matrices
