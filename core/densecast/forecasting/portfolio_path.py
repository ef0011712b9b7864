"""One portfolio through many rows: what it returned, and the law that was served just before."""

from typing import Any, NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.forecasting.calibration.portfolios import CalibratedPortfolios
from densecast.forecasting.calibration.semiparametric import SemiparametricLaw
from densecast.forecasting.calibration.state import batches, calibrate, direction
from densecast.forecasting.filtering.history import ReturnHistory
from densecast.forecasting.inputs import weight_matrix, weight_vector
from densecast.forecasting.portfolio import Portfolios
from densecast.risk.risks import with_stand_ins


class PortfolioPath(NamedTuple):
    """A portfolio's returns, with the law served before each. VaR and ES have a column a level.

    A row covers the holdings that are present in it, and is flat if none is.
    A flat row's return is 0 for certain. Its PIT is 0.5, the middle of that jump, and all else is 0.
    """

    returns: Array
    mean: Array
    volatility: Array
    pit: Array
    log_density: Array
    var: Array
    es: Array
    cdf: Array  # at each row's point, or else at its return


@np.errstate(all="ignore")
def trace_portfolio(
    rows: ReturnHistory, first: int, weights: Any, levels: Array, points: Array | None, window: int | None
) -> PortfolioPath:
    """The rows from `first` on. With the length of a `window`, the laws are calibrated on it."""
    held, flat = with_stand_ins(_weights_by_row(weights, rows.before.model.assets, len(rows) - first))
    if not len(held):
        nothing, no_losses = np.empty(0), np.empty((0, len(levels)))
        return PortfolioPath(nothing, nothing, nothing, nothing, nothing, no_losses, no_losses, nothing)
    if window is not None:
        shapes, variances = _calibration_by_row(rows, first, held, window)
    parts, span = [], slice(0, 0)
    flat = np.zeros(len(held), dtype=bool) if flat is None else flat
    for block in rows.blocks(first):
        span = slice(span.stop, span.stop + len(block.returns))
        present, returns, unseen = block.holdings(held[span])
        flat[span] |= False if unseen is None else unseen
        own = block.portfolios(present)
        served = (
            own
            if window is None
            else CalibratedPortfolios(own, SemiparametricLaw(shapes[span], window), variances[span])
        )
        parts.append(_measure(served, returns, levels, None if points is None else points[span]))
    path = PortfolioPath(*map(np.concatenate, zip(*parts, strict=True)))
    for column in path:
        column[flat] = 0.0
    path.pit[flat] = path.cdf[flat] = 0.5
    return path


def _measure(served: Portfolios, returns: Array, levels: Array, points: Array | None) -> PortfolioPath:
    pit = served.cdf(returns)
    log_density = served.law.log_pdf(served.standardise(returns[:, None]))[:, 0] - np.log(served.volatility)
    var, es = served.losses(levels)
    cdf = pit if points is None else served.cdf(points)
    return PortfolioPath(returns, served.mean, served.volatility, pit, log_density, var, es, cdf)


def _weights_by_row(weights: Any, assets: tuple[str, ...], count: int) -> Array:
    if not (isinstance(weights, np.ndarray) and weights.ndim == 2):
        return weight_vector(weights, assets, may_be_flat=True)[None].repeat(count, axis=0)
    if len(weights) != count:
        raise InputError(
            "invalid-weights", f"There are {len(weights)} rows of weights for {count} of returns."
        )
    return weight_matrix({f"row {k + 1}": row for k, row in enumerate(weights.tolist())}, assets)


def _calibration_by_row(rows: ReturnHistory, first: int, held: Array, window: int) -> tuple[Array, Array]:
    """Each row's shape and v, from the whole record of the weights that are held in that row."""
    directions, which = np.unique(direction(held), axis=0, return_inverse=True)
    shapes, variances = [], np.empty(len(held))
    for batch in batches(len(directions), len(rows)):
        calibration_state, paths = calibrate(rows, window, directions[batch])
        covered = np.flatnonzero((which >= batch.start) & (which < batch.stop))
        shapes.append(calibration_state.shapes)
        own = which[covered] - batch.start
        variances[covered] = np.maximum(paths[own, first + covered], calibration_state.floors[own])
    return np.concatenate(shapes)[which], variances
