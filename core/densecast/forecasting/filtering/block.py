"""A run of rows, each with the forecast that was made just before it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from densecast.arrays import Array, Flags
from densecast.densities.laws import Joint, Projection
from densecast.errors import InputError
from densecast.forecasting.portfolio import ModelPortfolios
from densecast.model import Model
from densecast.numerics.linalg.covariance import Covariance
from densecast.risk.risks import with_stand_ins


@dataclass(frozen=True, eq=False)
class Scores:
    """The PITs and log scores of some rows.

    Each is under the forecast made before its row. The PITs of the assets have one column each.
    Those of an absent asset are NaN, and the rest cover the assets that are present.
    """

    marginal: Array
    conditional: Array
    log_score: Array
    portfolio: Array | None


@dataclass(frozen=True, eq=False)
class FilteredBlock:
    """A run of rows with the forecast made just before each, in the data's unit. `shocks` is e.

    An absent asset's return is NaN. Where a return spans a gap, its mean and volatility span it too.
    """

    model: Model
    returns: Array
    mean: Array
    volatility: Array
    _correlation: Callable[[], Covariance]

    @cached_property
    def absent(self) -> Flags:
        return np.isnan(self.returns)

    @cached_property
    def shocks(self) -> Array:
        return (self.returns - self.mean) / self.volatility

    @cached_property
    def correlation(self) -> Covariance:
        return self._correlation()

    @cached_property
    def joint(self) -> Joint:
        try:
            return self.model.density.joint(self.model.density_point, self.correlation)
        except np.linalg.LinAlgError:
            raise too_extreme() from None

    @cached_property
    def marginals(self) -> Projection:
        return self.joint.marginals()

    def holdings(self, weights: Array) -> tuple[Array, Array, Flags | None]:
        """The weights on the assets that are present, with `with_stand_ins`; and what they returned."""
        if not self.absent.any():
            return weights, (weights * self.returns).sum(axis=1), None
        present = np.where(self.absent, 0.0, weights)
        held, flat = with_stand_ins(present)
        return held, (present * np.where(self.absent, 0.0, self.returns)).sum(axis=1), flat

    def portfolios(self, weights: Array) -> ModelPortfolios:
        """One portfolio under each row's forecast. `weights` has one row, or one for each."""
        return ModelPortfolios(weights, self.mean, self.volatility, self.correlation, self.joint)

    @np.errstate(all="ignore")
    def scores(self, weights: Array | None) -> Scores:
        """The portfolio's PIT is under the model's own law, and is NaN where none of it is present."""
        try:
            log_score, conditional = self._joint_scores()
        except np.linalg.LinAlgError:
            raise too_extreme() from None
        portfolio = None
        if weights is not None:
            held, returns, flat = self.holdings(weights)
            portfolio = self.portfolios(held).cdf(returns)
            portfolio = portfolio if flat is None else np.where(flat, np.nan, portfolio)
        marginal = self.marginals.cdf(self.shocks[:, :, None])[:, :, 0]
        return Scores(marginal, conditional, log_score, portfolio)

    def _joint_scores(self) -> tuple[Array, Array]:
        """The log scores and conditional PITs. Only elliptical laws meet gaps: they hold for any subset."""
        if not self.absent.any():
            log_score = self.joint.log_density(self.shocks) - np.log(self.volatility).sum(axis=1)
            return log_score, self.joint.conditional_pits(self.shocks)
        log_score, conditional = np.empty(len(self.returns)), np.full(self.returns.shape, np.nan)
        alike: dict[bytes, list[int]] = {}
        for row, absent in enumerate(self.absent):
            alike.setdefault(absent.tobytes(), []).append(row)
        for rows in alike.values():
            columns = np.flatnonzero(~self.absent[rows[0]])
            cells, correlation = np.ix_(np.array(rows), columns), self.correlation.at(rows).subset(columns)
            joint, shocks = (
                self.model.density.joint(self.model.density_point, correlation),
                self.shocks[cells],
            )
            log_score[rows] = joint.log_density(shocks) - np.log(self.volatility[cells]).sum(axis=1)
            conditional[cells] = joint.conditional_pits(shocks)
        return log_score, conditional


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
