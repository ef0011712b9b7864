"""A past period, replayed on today's book."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from densecast.arrays import Array, Flags, Indices
from densecast.errors import InputError
from densecast.numerics.linalg.covariance import Covariance
from densecast.risk.positions import Valuation, gains
from densecast.tables import Returns
from densecast.tables.periods import Label, row_labels, rows_before
from densecast.tables.quality.moves import Measure, Moves
from densecast.tables.quality.notes import summarise
from densecast.tables.quality.suspects import distinct, find_suspects
from densecast.tables.return_kinds import ColumnKinds, column_kinds, is_relative
from densecast.tables.returns import row_keys
from densecast.warnings import FitWarning
from densecast.wording import counted, listed

_STRESSED_ROWS, _STRESSED_LEVEL = 250, 0.975


@dataclass(frozen=True, eq=False)
class Stress:
    """What the rows of `dates` would do to a book. VaR and ES are their historical ones, by level.

    `path` holds each row's return at the book's weights, and `total` is their sum. `worst` is the lowest, on
    `worst_date`. `drawdown` is the running sum's largest fall, as a loss. `contributions` splits `total` by
    asset. `proxied` names the held assets that lacked some row, which their regression stood in for.

    With a value, `gains` is the money that each row makes on today's positions, and `var_loss` and `es_loss`
    are of those. `total_gain` and `drawdown_loss` are for positions that are held from the first row on.
    """

    weights: Array
    dates: tuple[Label, ...]
    path: Array
    total: float
    worst: float
    worst_date: Label
    drawdown: float
    var: Array
    es: Array
    contributions: Array
    proxied: tuple[str, ...]
    notes: tuple[str, ...]
    gains: Array | None = None
    total_gain: float | None = None
    drawdown_loss: float | None = None
    var_loss: Array | None = None
    es_loss: Array | None = None
    warnings: tuple[FitWarning, ...] = ()


def stress(
    sample: Returns,
    weights: Array,
    levels: Array,
    period: tuple[Any, Any],
    volatility: Array,
    correlation: Covariance,
    valuation: Valuation | None,
) -> Stress:
    """`period` is the first and last row. With neither, it is the book's 250 rows of highest ES."""
    held, searching = np.flatnonzero(weights), period == (None, None)
    rows, kinds = _rows(sample, *period), column_kinds(sample.returns, sample.assets)[held]
    returns = _completed(sample, held, kinds, rows, volatility, correlation)
    notes = []
    if searching and len(rows) > _STRESSED_ROWS:
        first = _worst_start(returns @ weights[held])
        rows, returns = rows[first : first + _STRESSED_ROWS], returns[first : first + _STRESSED_ROWS]
        notes.append(
            f"These are the {len(rows)} rows in which this book's ES at {_STRESSED_LEVEL} is highest."
        )
    lacking = np.isnan(sample.values[rows.start : rows.stop, held]).sum(axis=0)
    proxied = tuple(sample.assets[column] for column in held[lacking > 0])
    if proxied:
        notes.append(
            f"There is no return of {listed(proxied)} in up to {counted(lacking.max(), 'row')} of these. "
            "Today's regression on the other assets stands in, which leaves out an asset's own moves."
        )
    if len(rows) * (1.0 - levels.max(initial=0.5)) < 1.0:
        notes.append(
            f"In {counted(len(rows), 'row')}, VaR and ES at {levels.max():g} are just the worst row."
        )
    path, dates, contributions = returns @ weights[held], row_labels(sample, rows), np.zeros(len(weights))
    contributions[held] = weights[held] * returns.sum(axis=0)
    found = Stress(
        weights,
        dates,
        path,
        float(path.sum()),
        float(path.min()),
        dates[path.argmin()],
        _drawdown(path.cumsum()),
        *historical_risk(path, levels),
        contributions,
        proxied,
        (*notes, *_suspects(sample, held, rows)),
    )
    if valuation is None:
        return found
    valuation.check_held(weights[None])
    return _in_money(found, valuation.size * returns, valuation.value * weights[held], kinds, levels)


def historical_risk(outcomes: Array, levels: Array) -> tuple[Array, Array]:
    """The VaR and ES of the outcomes' own law, along their last axis. Neither exceeds the worst loss."""
    losses, count = -np.sort(outcomes), outcomes.shape[-1]
    in_tail = np.round(count * (1.0 - levels), 9)
    shares = np.clip(in_tail[:, None] - np.arange(count), 0.0, 1.0) / np.maximum(in_tail, 1e-9)[:, None]
    return losses[..., np.maximum(np.ceil(in_tail).astype(int), 1) - 1], losses @ shares.T


def _rows(sample: Returns, start: Any, end: Any) -> range:
    count = len(sample.values)
    first = 0 if start is None else rows_before(sample, start, "start")
    stop = count if end is None else rows_before(sample, end, "end")
    if stop <= first:
        earliest, latest = (row_labels(sample, range(row, row + 1))[0] for row in (0, count - 1))
        raise InputError(
            "no-rows",
            f"There is no return from start to end. The stored ones run from {earliest} to {latest}.",
        )
    return range(first, stop)


def _completed(
    sample: Returns,
    held: Indices,
    kinds: ColumnKinds,
    rows: range,
    volatility: Array,
    correlation: Covariance,
) -> Array:
    """The held assets' returns, with gaps filled. A price's next return loses what was filled before it."""
    absent, first = np.isnan(sample.values[: rows.stop]), rows.start
    if not absent[max(first - 1, 0) :, held].any():
        return sample.values[first : rows.stop, held]
    owing = absent & np.logical_or.accumulate(~absent) & (sample.kind == "prices")
    owing &= column_kinds(sample.returns, sample.assets) != "level"
    # A gap that is open at the start is filled from its own, unless it outlasts the period.
    closing = held[~absent[first:, held].all(axis=0)]
    while first and owing[first - 1, closing].any():
        first -= 1
    known = ~absent[first:]
    known[not first :] &= ~owing[max(first - 1, 0) : -1]
    returns = _regressed(sample.values[first : rows.stop], known, held, volatility, correlation)
    owed, size = np.zeros(len(held)), np.where(kinds == "simple", 1.0, 0.0)
    for row, is_owing in zip(returns, owing[first:, held], strict=True):
        row[~is_owing] = ((row - owed) / (1.0 + size * owed))[~is_owing]
        owed = is_owing * (owed + row + size * owed * row)
    return returns[rows.start - first :]


def _regressed(
    values: Array, known: Flags, held: Indices, volatility: Array, correlation: Covariance
) -> Array:
    """The held columns, with each absent value as its regression on those that are `known` in its row."""
    returns, alike = values[:, held], dict[bytes, list[int]]()
    for row in np.flatnonzero(np.isnan(returns).any(axis=1)).tolist():
        alike.setdefault(known[row].tobytes(), []).append(row)
    for rows in alike.values():
        columns, solved = np.flatnonzero(known[rows[0]]), np.zeros((len(rows), values.shape[1]))
        if len(columns):
            solved[:, columns] = correlation.subset(columns).solve(
                values[rows][:, columns] / volatility[columns]
            )
        expected = (correlation.times(solved) * volatility)[:, held]
        returns[rows] = np.where(np.isnan(returns[rows]), expected, returns[rows])
    return returns


def _worst_start(path: Array) -> int:
    """Of the runs that share the worst tail, the one with the lowest sum."""
    runs, level = sliding_window_view(path, _STRESSED_ROWS), np.array([_STRESSED_LEVEL])
    es = np.concatenate(
        [historical_risk(some, level)[1][:, 0] for some in np.array_split(runs, 1 + len(runs) // 4096)]
    )
    return int(np.where(np.isclose(es, es.max(), rtol=1e-12, atol=0.0), runs.sum(axis=1), np.inf).argmin())


def _drawdown(running: Array) -> float:
    return float((np.maximum.accumulate(np.maximum(running, 0.0)) - running).max())


def _in_money(found: Stress, returns: Array, positions: Array, kinds: ColumnKinds, levels: Array) -> Stress:
    by_row = gains(returns, kinds)
    grown = np.where(is_relative(kinds), np.cumprod(1.0 + by_row, axis=0) - 1.0, by_row.cumsum(axis=0))
    made, running = by_row @ positions, grown @ positions
    if not np.isfinite(running).all():
        raise InputError("not-finite", "The positions are too extreme to give finite numbers. Check them.")
    var, es = historical_risk(made, levels)
    return replace(
        found,
        gains=made,
        total_gain=float(running[-1]),
        drawdown_loss=_drawdown(running),
        var_loss=var,
        es_loss=es,
    )


def _suspects(sample: Returns, held: Indices, rows: range) -> list[str]:
    """Notes on splits and wrong ticks, for the period may lie before the rows that the model has checked."""
    first = max(rows.start - 60, 0)
    values, keys = (
        sample.values[first : rows.stop],
        row_keys(sample.dates, sample.positions)[first : rows.stop],
    )
    measure = Measure.of(sample.kind, sample.returns, sample.unit, values)
    found = distinct(
        find_suspects(
            Moves(sample.assets, values, keys, sample.dates is not None, measure), rows.start - first
        )
    )
    names = {sample.assets[column] for column in held}
    return list(summarise([each for each in found if each.lasts is None and each.asset in names]))
