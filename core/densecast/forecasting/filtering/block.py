"""A run of rows, each with the forecast that was made just before it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast.densities.laws import Joint, Projection
from densecast.errors import InputError
from densecast.forecasting.filtering.standardised import ResidualTiles
from densecast.forecasting.portfolio import ModelPortfolios
from densecast.model import Model
from densecast.numerics.linalg.covariance import Covariance, DenseCovariance
from densecast.numerics.simd.tiles import from_tiles, to_tiles


@dataclass(frozen=True, eq=False)
class Scores:
    """The PITs and log scores of some rows.

    Each is under the forecast made before its row. The PITs of the assets have one column each.
    """

    marginal: Array
    conditional: Array
    log_score: Array
    portfolio: Array | None


class VolatilityAndCorrelation(NamedTuple):
    """Each row's volatilities, for the scaled returns, and tiles of its correlations."""

    volatility: Array
    tiles: Array

    @staticmethod
    def of(model: Model, states: Array, variances: Array) -> "VolatilityAndCorrelation":
        """From tiles of Q, and the margins' variances."""
        tiles, scale = model.structure.dynamics.split(states)
        own = (
            np.sqrt(variances) if scale is None else np.ascontiguousarray(from_tiles(scale)[: len(variances)])
        )
        return VolatilityAndCorrelation(own, np.ascontiguousarray(tiles))

    def correlation(self, model: Model) -> Covariance:
        packed = from_tiles(self.tiles)[: len(self.volatility)]
        return DenseCovariance(model.structure.dynamics.pairs.unpack(packed))


@dataclass(frozen=True, eq=False)
class FilteredBlock:
    """A run of rows with the forecast made just before each, in the data's unit. `shocks` is e."""

    model: Model
    returns: Array
    mean: Array
    _scaled: VolatilityAndCorrelation

    @cached_property
    def volatility(self) -> Array:
        return self._scaled.volatility * self.model.scales

    @cached_property
    def shocks(self) -> Array:
        return (self.returns - self.mean) / self.volatility

    @cached_property
    def correlation(self) -> Covariance:
        return self._scaled.correlation(self.model)

    @cached_property
    def joint(self) -> Joint:
        try:
            return self.model.structure.density.joint(self.model.density_point, self.correlation)
        except np.linalg.LinAlgError:
            raise too_extreme() from None

    @cached_property
    def marginals(self) -> Projection:
        return self.joint.marginals()

    def portfolios(self, weights: Array) -> ModelPortfolios:
        """One portfolio under each row's forecast. `weights` has one row, or one for each."""
        return ModelPortfolios(weights, self.mean, self.volatility, self.correlation, self.joint)

    def tiles(self) -> ResidualTiles:
        residuals = to_tiles(self.returns - self.mean)
        return ResidualTiles(len(self.returns), residuals, to_tiles(self.volatility), self._scaled.tiles)

    @np.errstate(all="ignore")
    def scores(self, weights: Array | None) -> Scores:
        """The portfolio's PIT is under the model's own law."""
        try:
            log_score = self.joint.log_density(self.shocks) - np.log(self.volatility).sum(axis=1)
            conditional = self.joint.conditional_pits(self.shocks)
        except np.linalg.LinAlgError:
            raise too_extreme() from None
        portfolio = None
        if weights is not None:
            portfolio = self.portfolios(weights).cdf((weights * self.returns).sum(axis=1))
        marginal = self.marginals.cdf(self.shocks[:, :, None])[:, :, 0]
        return Scores(marginal, conditional, log_score, portfolio)


def join_scores(parts: list[Scores]) -> Scores:
    held = [part.portfolio for part in parts if part.portfolio is not None]
    return Scores(
        np.concatenate([part.marginal for part in parts]),
        np.concatenate([part.conditional for part in parts]),
        np.concatenate([part.log_score for part in parts]),
        np.concatenate(held) if held else None,
    )


def too_extreme() -> InputError:
    return InputError(
        "not-finite",
        "A row is too extreme for this model to give finite numbers. Check for a wild value or another unit.",
    )
