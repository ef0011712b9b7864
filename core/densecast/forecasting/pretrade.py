"""Before a trade: a book's marginal risk, and what each of some trades would do to it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.forecasting.filtered_model import FilteredModel
from densecast.forecasting.forecast import Forecast
from densecast.forecasting.inputs import Weights, check_sizes, weight_matrix
from densecast.forecasting.multistep.simulation import Simulation
from densecast.forecasting.trades import losses_after
from densecast.risk.positions import Valuation
from densecast.risk.risks import Risks
from densecast.risk.trades import FixedShape, PricedTrades


def trade_matrix(trades: Mapping[str, Weights], assets: tuple[str, ...]) -> Array:
    """One row of changes for each trade."""
    if not (isinstance(trades, Mapping) and trades):
        raise InputError(
            "invalid-trades", "Give at least one trade under a label, as in {'buy': {'A': 0.1}}."
        )
    try:
        return weight_matrix(trades, assets)
    except InputError as error:
        raise InputError(error.code, error.message.replace("Portfolio", "Trade", 1)) from None


@dataclass(frozen=True, eq=False)
class PreTrade:
    """The terms on which a book's risk was measured. Beyond one row they need the `filtered` model."""

    forecast: Forecast
    filtered: FilteredModel | None
    levels: Array
    horizon: int
    paths: int
    seed: int

    def with_marginals(self, risks: Risks) -> Risks:
        """`risks` have an axis for the portfolios."""
        both = np.array(
            [self._marginal(*each) for each in zip(risks.weights, risks.var, risks.es, strict=True)]
        )
        return replace(
            risks, marginal_var=both[:, : len(self.levels)], marginal_es=both[:, len(self.levels) :]
        )

    def price(
        self, risks: Risks, changes: Array, valuation: Valuation | None, in_money: bool
    ) -> PricedTrades:
        """Of the first portfolio. `in_money` changes are of its positions."""
        book, losses = risks.weights[0].copy(), np.append(risks.var[0], risks.es[0])
        changes = changes / valuation.value if in_money and valuation else changes
        books = book + changes
        if self.horizon == 1 and not self._is_exact:
            # Each new book's own calibration is most of the cost, and many callers read only the changes.
            check_sizes(books)
            after = None
        else:
            after = _finite(np.hstack(self._after(book, changes)))
        if after is not None and self._is_exact:
            moved = _finite(after - losses)
        else:
            moved = _finite(FixedShape(book, *self._moments, losses).changes(changes))
        if valuation is not None:
            valuation.check_held(books)

        def once_made() -> Array:
            return _finite(np.hstack(self._after(book, changes))) if after is None else after

        money = None if valuation is None else valuation.value * valuation.size
        # The risk of positions is a share of their own gross exposure.
        gross = np.abs(books).sum(axis=1, keepdims=True) if in_money else np.ones(1)
        return PricedTrades(moved, once_made, money, np.where(gross > 0.0, gross, 1.0))

    @property
    def _is_exact(self) -> bool:
        """With nothing calibrated or simulated, a new book's risk has no noise to leave out."""
        return self.horizon == 1 and not self.forecast.calibrated

    def _marginal(self, book: Array, var: Array, es: Array) -> Array:
        if not (self._is_exact and book.any()):
            return FixedShape(book, *self._moments, np.append(var, es)).marginal()
        forecast, tails = self.forecast, 1.0 - self.levels
        law = forecast._portfolios(book[None]).law
        z = law.quantile(tails[None])
        shocks = np.vstack([law.mean_at(z)[0], law.mean_below(z)[0] / tails[:, None]])
        return np.asarray(-forecast.mean - forecast.volatility * shocks)

    def _after(self, book: Array, changes: Array) -> tuple[Array, Array]:
        if self.filtered is None or self.horizon == 1:
            return losses_after(self.forecast, book, changes, self.levels)
        books = {str(which): each for which, each in enumerate(book + changes)}
        risks = self.filtered.horizon_risks(books, self.levels, self.horizon, self.paths, self.seed)
        return risks.var, risks.es

    @cached_property
    def _moments(self) -> tuple[Array, Callable[[Array], Array]]:
        """The model's own mean over the horizon, and what multiplies weights by its covariance."""
        if self.filtered is None or self.horizon == 1:
            volatility, correlation = self.forecast.volatility, self.forecast._correlation
            return (
                self.forecast.mean,
                lambda weights: volatility * correlation.times_draws(weights * volatility),
            )
        sums = Simulation(self.filtered.state, self.horizon, self.paths).sums(self.seed)
        mean = sums.mean(axis=0)
        sums -= mean
        return mean, lambda weights: (weights @ sums.T) @ sums / len(sums)


def _finite(figures: Array) -> Array:
    if not np.isfinite(figures.sum()):
        raise InputError("not-finite", "The trades are too extreme to give finite numbers. Check them.")
    return figures
