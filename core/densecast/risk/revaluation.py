"""The money that portfolios lose over the next row, when each position is revalued.

VaR and ES are known exactly for the linear return, so only what revaluation adds to them is worked out. That
is each asset's expected convexity given the portfolio's return, which is exact for one position. Where the
rest of the assets' moves blurs the result, as in a hedged book, scenarios are revalued in full.
"""

import math

import numpy as np

from densecast.arrays import Array, Flags, Indices
from densecast.risk.market import Market, Outcomes, outcomes_at
from densecast.risk.measures import Losses, measure_weighted, outermost_of
from densecast.risk.positions import Valuation, gains
from densecast.risk.risks import Risks
from densecast.risk.scenarios import TailSampler, TailScenarios

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
# Blur is the loss's standard deviation given the linear return, as a share of the loss. It moves VaR by about
# twice its square.
_MOST_BLUR = 0.03
_MOST_GUESSED = 0.003  # as a share of the loss
_CELLS_AT_ONCE = 1 << 22
_MOST_WORK = 3e8  # about ten seconds


def revalue(
    market: Market, served: Outcomes, risks: Risks, levels: Array, valuation: Valuation
) -> tuple[Losses, Flags]:
    """The losses for a value of 1; and those that needed scenarios, but could not be given enough."""
    valuation.check_held(risks.weights)
    weights, tails = served.weights, 1.0 - levels
    added = np.zeros((2, *risks.var_contributions.shape))
    outermost, blur = np.zeros((2, *risks.var.shape))
    if (valuation.kinds != "difference").any():
        held = np.flatnonzero(weights.any(axis=0))
        given = _GivenOutcome(market, served, valuation, held)
        for k, tail in enumerate(tails):
            to_var, to_es, outermost[:, k], blur[:, k] = given.convexity(tail)
            added[:, :, k][..., held] = to_var, to_es
    rough, sampler = (blur > _MOST_BLUR) & risks.weights.any(axis=1, keepdims=True), TailSampler(market)
    for which, k in sorted(np.argwhere(rough).tolist(), key=lambda place: -blur[tuple(place)]):
        if sampler.work > _MOST_WORK:
            break
        if scenarios := sampler.scenarios(weights[which], tails[k], blur[which, k]):
            in_full = _in_full(market, weights[which], scenarios, tails[k], valuation)
            added[:, which, k], outermost[which, k], rough[which, k] = *in_full, scenarios.scarce
    size, totals = valuation.size, added.sum(axis=-1)
    var_parts, es_parts = size * risks.var_contributions + added[0], size * risks.es_contributions + added[1]
    var, es = size * risks.var + totals[0], size * risks.es + totals[1]
    return Losses(var, es, var_parts, es_parts, outermost), rough


def _in_full(
    market: Market, weights: Array, scenarios: TailScenarios, tail: float, valuation: Valuation
) -> tuple[Array, Array]:
    """What revaluation adds to each contribution to VaR and to ES; and the outermost part of ES."""
    assets, returns, chances, _ = scenarios
    returns, exposures = valuation.size * returns, weights * market.volatility
    shares = (exposures * market.correlation.times(exposures[None])[0])[assets]
    linear, full = (
        measure_weighted(weights[assets] * each, chances, tail, shares / shares.sum())
        for each in (returns, gains(returns, valuation.kinds_at(assets)))
    )
    added = np.zeros((2, len(weights)))
    added[0, assets] = full.var_contributions - linear.var_contributions
    added[1, assets] = full.es_contributions - linear.es_contributions
    return added, full.outermost


class _GivenOutcome:
    """The `held` assets' returns, as decimals, given that each portfolio's is at some quantile."""

    def __init__(self, market: Market, served: Outcomes, valuation: Valuation, held: Indices) -> None:
        self._served, self._held, self._valuation = served, held, valuation
        self._weights, self._correlation = served.weights[:, held], market.correlation.subset(held)
        self._kinds, volatility = valuation.kinds_at(held), valuation.size * market.volatility
        self._mean, self._volatility = valuation.size * market.mean[held], volatility[held]
        with_assets = self._volatility * self._correlation.times(self._weights * self._volatility)
        self._deviation = np.sqrt(np.vecdot(self._weights, with_assets))[:, None]
        self._slopes = with_assets / self._deviation
        self._law = market.joint.project(served.weights * volatility / self._deviation)
        self._is_student = market.freedom is not None
        self._is_book = np.count_nonzero(self._weights, axis=1)[:, None] > 1
        self._unexplained = self._is_book * np.maximum(self._volatility**2 - self._slopes**2, 0.0)

    def convexity(self, tail: float) -> tuple[Array, Array, Array, Array]:
        """What revaluation adds to the contributions to VaR and to ES; the outermost part of ES; the blur."""
        edge = outermost_of(tail)
        span = 0.5 * math.log(tail / edge)
        inner = edge * np.exp(span * (_NODES + 1.0))  # Gauss-Legendre in the log of the probability
        points = np.r_[tail, inner, edge / 3.0]
        masses = np.r_[0.0, span * _WEIGHTS * inner, edge] / tail
        to_es = np.zeros(self._weights.shape)
        batches = min(1 + len(points) * self._served.weights.size // _CELLS_AT_ONCE, len(points))
        for batch in np.array_split(np.arange(len(points)), batches):
            returns, widths = self._moments(points[batch])
            expected = returns
            if (logs := self._kinds == "log").any():
                # The variance counts to first order alone: under heavy tails the higher orders diverge.
                expected = returns + np.log1p(0.5 * widths[..., None] * (logs * self._unexplained)[:, None])
            parts = self._weights[:, None] * gains(expected, self._kinds)
            added = self._weights[:, None] * returns - parts
            to_es += masses[batch] @ added
            if batch[0] == 0:
                to_var, blur = added[:, 0], self._blur(returns[:, 0], widths[:, :1])
        return to_var, to_es, -masses[-1] * parts[:, -1].sum(axis=1), blur

    def _moments(self, probabilities: Array) -> tuple[Array, Array]:
        """The expected returns, by portfolio, point and asset; and the factor on the unexplained variances.

        That factor is exact under an elliptical law. Calibration moves the returns along their regression.
        """
        law = self._law
        z = law.quantile(probabilities[None].repeat(len(self._weights), axis=0))
        returns = self._mean + self._volatility * law.mean_at(z)[..., self._held]
        outcomes = self._valuation.size * outcomes_at(self._served, probabilities)
        missing = (outcomes - np.vecdot(returns, self._weights[:, None])) / self._deviation
        exposures = (self._weights * self._volatility)[:, None]
        below = np.vecdot(law.mean_below(z)[..., self._held], exposures) / self._deviation
        widths = np.maximum(-below, 0.0) / np.maximum(np.exp(law.log_pdf(z)), 1e-300)
        return returns + missing[..., None] * self._slopes[:, None], widths

    def _blur(self, returns: Array, widths: Array) -> Array:
        weights, slopes = self._weights, self._slopes
        volatility, correlation = self._volatility, self._correlation
        loss = np.maximum(np.abs(np.vecdot(weights, returns)), self._deviation[:, 0])
        spreads, width = np.sqrt(widths * self._unexplained), widths[:, 0]
        # Only the floor at -1 bends the profit of a simple return.
        floored = (self._kinds == "simple") & (returns - 8.0 * spreads < -1.0)
        of_floors: Array = np.vecdot(np.abs(weights), spreads * floored) / loss
        if not (logs := self._kinds == "log").any():
            return of_floors
        weights = weights * logs
        # The variances of the terms of first and of second order in the unexplained moves.
        grown, tilted = weights * gains(returns, "log"), weights * slopes
        first = correlation.variance(grown * volatility) - np.vecdot(grown, slopes) ** 2
        second = correlation.squared_variance(weights * volatility**2)
        second += np.vecdot(tilted, slopes) ** 2 - 2.0 * correlation.variance(tilted * volatility)
        mean = 0.5 * np.vecdot(weights, spreads**2)  # of the second, which varies with the common scale
        blur = np.sqrt(np.maximum(width * first + 0.5 * width**2 * second, 0.0) + mean**2) / loss
        if not self._is_student:
            # The unexplained variances are then a guess, which will do only where they hardly count.
            guessed = 0.5 * np.vecdot(np.abs(weights), spreads**2) > _MOST_GUESSED * loss
            blur = np.maximum(blur, guessed * 1.01 * _MOST_BLUR)
        return np.asarray(self._is_book[:, 0] * blur + of_floors)
