"""The next row's law, given some assets' returns in that row."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import chdtrc, fdtrc

from densecast.arrays import Array, Indices
from densecast.densities.hermite import HermiteJoint
from densecast.densities.hermite_given import GivenHermiteJoint
from densecast.densities.laws import Joint
from densecast.densities.normal import Normal
from densecast.densities.student import Student
from densecast.errors import InputError
from densecast.forecasting.forecast import Condition, Forecast
from densecast.forecasting.portfolio import ModelPortfolios, Portfolios
from densecast.numerics.linalg.covariance import DenseCovariance
from densecast.numerics.linalg.regression import Regression
from densecast.risk.risks import with_stand_ins
from densecast.wording import listed, quoted

_FARTHEST = 1000.0  # in standard deviations
# A given asset keeps this share of its volatility inside the formulas, which divide by a portfolio's. It is
# far below a double's last digit.
_TRACE = 1e-30
_OF_THE_WHOLE = "`density` has the parameters of the law before `given`. The conditional law is its ratio."


class GivenPortfolios(ModelPortfolios):
    """Portfolios under a conditional law. Calibration goes by the records of the weights in `hedged`."""

    hedged: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class GivenForecast(Forecast):
    """A `Forecast` in which some assets' returns are known.

    Such an asset has its return as its mean, a volatility of 0, and no correlation with any other.
    """

    _before: Forecast = field(repr=False)
    _condition: Condition = field(repr=False)
    _regression: Regression = field(repr=False)
    _expansion: Joint | None = field(repr=False)

    @property
    def given(self) -> Condition:
        return self._condition

    @property
    def notes(self) -> tuple[str, ...]:
        return () if self._expansion is None else (_OF_THE_WHOLE,)

    def _hedged(self, weights: Array) -> Array:
        """The weights by whose records these are calibrated."""
        return with_stand_ins(self._unexplained(weights))[0]

    def _unexplained(self, weights: Array) -> Array:
        """Portfolios whose returns are what the given assets leave unexplained of these."""
        known, volatility = self._regression.known, self._before.volatility
        hedged = weights.copy()
        hedged[:, known] = 0.0
        hedged[:, known] = -self._regression.slopes(hedged * volatility) / volatility[known]
        return hedged

    def _portfolios(self, weights: Array) -> Portfolios:
        own = GivenPortfolios(weights, self.mean, self._spread, self._correlation, self._joint)
        if self._calibrate is None:
            return own
        own.hedged = self._hedged(weights)
        return self._calibrate(own)

    @cached_property
    def _spread(self) -> Array:
        return np.maximum(self.volatility, _TRACE * self._before.volatility)

    @cached_property
    def _joint(self) -> Joint:
        return self._expansion or self._family.joint(self._density_point, self._correlation)


def condition(before: Forecast, returns: Array) -> GivenForecast:
    """The model's own law, given the `returns` that are not NaN."""
    known = np.flatnonzero(~np.isnan(returns))
    shocks, regression = _checked(before, returns, known)
    square, count = float(shocks @ regression.solve(shocks)), len(known)
    family, point, expansion = before._family, before._density_point, None
    if isinstance(family, Normal | Student):
        centre, (deviations, correlation) = regression.expected(shocks), regression.residuals()
        deviations = deviations * math.sqrt(family.conditional_scale(point, square, count))
        probability = float(chdtrc(count, square))
        if isinstance(family, Student):
            nu = 1.0 / float(point[0])
            probability = float(fdtrc(count, nu, square * nu / ((nu - 2.0) * count)))
            point = np.array([1.0 / (nu + count)])
    elif isinstance(joint := before._joint, HermiteJoint):
        expansion = GivenHermiteJoint(joint, known, shocks)
        centre, deviations, probability = expansion.mean, expansion.deviations, expansion.probability
        correlation = DenseCovariance(expansion.correlation[None])
    else:
        raise InputError(
            "no-conditional-law",
            f"The density {before._spec.density!r} has no law given some assets' returns. "
            "Use a model with the density 't', or with 'mme' for an expansion.",
        )
    mean, volatility = before.mean + before.volatility * centre, before.volatility * deviations
    mean[known], volatility[known] = returns[known], 0.0
    named = {before.assets[column]: float(returns[column]) for column in known.tolist()}
    return GivenForecast(
        before.assets,
        mean,
        volatility,
        correlation,
        before._spec,
        point,
        _before=before,
        _condition=Condition(named, math.sqrt(max(square, 0.0)), probability),
        _regression=regression,
        _expansion=expansion,
    )


def _checked(before: Forecast, returns: Array, known: Indices) -> tuple[Array, Regression]:
    """The given returns in standard deviations, and the regression on them."""
    if len(known) == len(returns):
        raise InputError(
            "invalid-given", "given names every asset, so nothing is left to forecast. Leave one out."
        )
    with np.errstate(over="ignore"):
        shocks = (returns[known] - before.mean[known]) / before.volatility[known]
    if np.abs(shocks).max() > _FARTHEST:
        column = known[np.abs(shocks).argmax()]
        raise InputError(
            "invalid-given",
            f"The given return of {quoted(before.assets[column])}, {returns[column]:g}, is over "
            f"{_FARTHEST:,.0f} times its volatility of {before.volatility[column]:.3g}. Give a return in the "
            "model's unit, and not a price.",
        )
    try:
        return shocks, Regression(before._correlation, known)
    except np.linalg.LinAlgError:
        names = listed([before.assets[column] for column in known.tolist()])
        raise InputError(
            "invalid-given", f"Among {names}, one asset copies the others. Leave it out of given."
        ) from None
