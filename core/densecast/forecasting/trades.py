"""The VaR and ES of a book after each of many trades, for little more than the book's own cost."""

from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.forecasting.calibration.semiparametric import SemiparametricLaw
from densecast.forecasting.calibration.state import batches, calibrate_returns
from densecast.forecasting.filtering.history import ReturnHistory
from densecast.forecasting.forecast import Forecast
from densecast.forecasting.given import GivenForecast
from densecast.forecasting.inputs import check_sizes, levels_of, numbers
from densecast.forecasting.selection import ForecastPart


@runtime_checkable
class _FromRows(Protocol):
    """A forecast's calibration, by what it is made from."""

    rows: ReturnHistory
    window: int

    def standardised_after(self, book: Array, changes: Array) -> Array: ...


def losses_after(forecast: Forecast, book: Array, changes: Array, levels: ArrayLike) -> tuple[Array, Array]:
    """The one-row VaR and ES of `book + changes[p]`, with the axes trade and level.

    They are those of `portfolio_risks`, to rounding, and 0 where nothing is left. A trade's figures do not
    depend on the others. No portfolio is remembered, so trades never push real books out of the cache.
    """
    book, changes, wanted = numbers(book, "weights"), numbers(changes, "weights"), levels_of(levels).ravel()
    if book.shape != (len(forecast.assets),) or changes.shape[1:] != book.shape:
        raise InputError("invalid-weights", "The book and each change must hold one weight for each asset.")
    if isinstance(forecast, ForecastPart):
        wide = np.zeros((1 + len(changes), len(forecast._whole.assets)))
        wide[:, forecast._columns] = np.vstack([book, changes])
        return losses_after(forecast._whole, wide[0], wide[1:], wanted)
    after = book + changes
    held = np.flatnonzero(check_sizes(after))
    losses, source = np.zeros((2, len(changes), len(wanted))), forecast._calibrate
    if isinstance(forecast, GivenForecast):
        # What holds given assets alone has a certain return, and no record.
        losses[:] = -(after @ forecast.mean)[:, None]
        held = np.flatnonzero((after * forecast.volatility).any(axis=1))
    if isinstance(source, _FromRows):
        check_sizes(book[None])
        for batch in batches(len(held), len(source.rows)):
            losses[:, held[batch]] = _calibrated(forecast, source, book, changes[held[batch]], wanted)
    elif len(held):
        losses[:, held] = forecast._portfolios(after[held]).losses(wanted)
    return losses[0], losses[1]


def _calibrated(
    forecast: Forecast, source: _FromRows, book: Array, changes: Array, levels: Array
) -> tuple[Array, Array]:
    weights = book + changes
    if isinstance(forecast, GivenForecast):
        hedged = forecast._unexplained(np.vstack([book, changes]))
        book, changes = hedged[0], hedged[1:]
    standardised = source.standardised_after(book, changes)
    state = calibrate_returns(standardised, source.rows.before.model, source.window, recent=0)[0]
    variances = forecast._correlation.variance(weights * forecast.volatility) * state.variances
    law, scale = SemiparametricLaw(state.shapes, source.window), np.sqrt(variances)
    mean = (weights * forecast.mean).sum(axis=1) + scale * law.mean
    return law.losses(mean, scale * law.deviation, levels)
