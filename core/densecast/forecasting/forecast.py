"""The joint law of the next row's returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from densecast.arrays import Array, Flags
from densecast.densities.base import Density
from densecast.densities.laws import Joint
from densecast.errors import InputError
from densecast.estimation import FitWarning
from densecast.forecasting.inputs import Weights, levels_of, return_rows, weight_matrix, weight_vector
from densecast.forecasting.moments import Moments
from densecast.forecasting.portfolio import ModelPortfolios, Portfolio, Portfolios
from densecast.model import density_for
from densecast.risk.market import Market
from densecast.risk.money import in_money
from densecast.risk.positions import ReturnUnits, Valuation
from densecast.risk.revaluation import revalue
from densecast.risk.risks import Risks, with_stand_ins, with_warnings, zeroed
from densecast.spec import Spec


@dataclass(frozen=True, eq=False)
class JointValues:
    """The joint density at some points.

    Each field has one number a point. `whitened_cdf` is given for the expansions only.
    """

    log_density: Array
    copula_log_density: Array
    whitened_cdf: Array | None


@dataclass(frozen=True)
class Condition:
    """The `returns` that a forecast is given, and how unlikely they are.

    `distance` is Mahalanobis's, in standard deviations. `probability` is that of a row at least so far out,
    in any direction.
    """

    returns: dict[str, float]
    distance: float
    probability: float


@dataclass(frozen=True, eq=False)
class Forecast(Moments):
    """The joint law of the next row's returns, in the data's unit and in the order of `assets`.

    `covariance` is that of the joint density. If it is `calibrated`, a portfolio's law is corrected by its
    own record. All else is the model's.
    """

    _spec: Spec = field(repr=False)
    _density_point: Array = field(repr=False)
    _calibrate: Callable[[ModelPortfolios], Portfolios] | None = field(default=None, repr=False)
    warnings: tuple[FitWarning, ...] = field(default=(), repr=False)
    _units: ReturnUnits = field(default=ReturnUnits(), repr=False)

    def __post_init__(self) -> None:
        for array in (self.mean, self.volatility):
            array.flags.writeable = False

    @property
    def density(self) -> dict[str, Any]:
        """The family's name and its parameters."""
        return self._family.describe(self._density_point)

    @property
    def calibrated(self) -> bool:
        return self._calibrate is not None

    @property
    def given(self) -> Condition | None:
        """What it is conditioned on, if anything."""
        return None

    @cached_property
    def uncalibrated(self) -> "Forecast":
        """The model's own forecast."""
        kept = tuple(warning for warning in self.warnings if warning.code != "not-calibrated")
        return replace(self, _calibrate=None, warnings=kept)

    @property
    def notes(self) -> tuple[str, ...]:
        """How figures are computed, where that is not in closed form."""
        return self._family.notes

    def portfolio(self, weights: Weights) -> Portfolio:
        """Weights are a list in the order of `assets`, or a mapping by name. They need not sum to 1."""
        return Portfolio(self._portfolios(self._uncertain(weights)[None]), self._risks)

    def portfolio_risks(
        self, portfolios: Mapping[str, Weights], levels: ArrayLike = 0.99, *, value: float | None = None
    ) -> Risks:
        """The risk of many portfolios at once, in the mapping's order. `value` is a weight of 1 in money."""
        weights, flat = with_stand_ins(weight_matrix(portfolios, self.assets))
        return self._risks(
            self._portfolios(weights), levels_of(levels).ravel(), value, flat, list(portfolios)
        )

    def joint(self, points: ArrayLike | Mapping[str, ArrayLike]) -> JointValues:
        """The density at each row of returns. A DataFrame, a Series or a mapping goes by name."""
        if not self.volatility.all():
            raise InputError("invalid-given", "A given asset has no density. Name the others in assets.")
        with np.errstate(all="ignore"):
            shocks = (return_rows(points, self.assets, "points") - self.mean) / self.volatility
            if not len(shocks) or np.abs(shocks).max() > 1e12:
                raise InputError(
                    "invalid-points", "Give at least one point, within 1e12 standard deviations."
                )
            log_density = self._joint.log_density(shocks)
            copula = log_density - self._joint.marginals().log_pdf(shocks[:, :, None])[:, :, 0].sum(axis=1)
            return JointValues(
                log_density - np.log(self.volatility).sum(), copula, self._joint.whitened_cdf(shocks)
            )

    def _uncertain(self, weights: Weights) -> Array:
        vector = weight_vector(weights, self.assets)
        if self.given is not None and not (vector * self.volatility).any():
            raise InputError(
                "invalid-given",
                f"The portfolio holds given assets alone, so it returns {vector @ self.mean:g} for certain, "
                "and has no density. Hold another asset too.",
            )
        return vector

    def _risks(
        self,
        served: Portfolios,
        levels: Array,
        value: float | None,
        flat: Flags | None = None,
        labels: Sequence[str] = (),
    ) -> Risks:
        risks = with_warnings(zeroed(served.risks(levels), flat), self.warnings, self.assets)
        if self.given is not None:
            risks = self._certain(risks)
        if (valuation := Valuation.of(value, self._units)) is None:
            return risks
        density = self._family, self._density_point, self._joint
        market = Market(self.mean, self._spread, self._correlation, *density, self._portfolios)
        revalued, rough = revalue(market, served, risks, levels, valuation)
        return in_money(risks, revalued, valuation, labels, rough)

    def _portfolios(self, weights: Array) -> Portfolios:
        own = ModelPortfolios(weights, self.mean, self.volatility, self._correlation, self._joint)
        return own if self._calibrate is None else self._calibrate(own)

    def _certain(self, risks: Risks) -> Risks:
        """With a volatility of exactly 0 for portfolios that hold given assets alone."""
        unknown = (risks.weights * self.volatility).any(axis=1)
        own = risks._uncalibrated and self._certain(risks._uncalibrated)
        return replace(risks, volatility=risks.volatility * unknown, _uncalibrated=own)

    @property
    def _spread(self) -> Array:
        """The volatilities that formulas use, none of which is 0."""
        return self.volatility

    @property
    def _family(self) -> Density:
        return density_for(self._spec, self.assets)

    @cached_property
    def _joint(self) -> Joint:
        return self._family.joint(self._density_point, self._correlation)


def with_units(forecast: Forecast, units: ReturnUnits) -> Forecast:
    """The same forecast, knowing what its returns mean, so that it can give risk in money."""
    return forecast if forecast._units == units else replace(forecast, _units=units)
