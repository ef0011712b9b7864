"""Warnings about the rows that a model drops because some asset has no value."""

import math
from collections.abc import Iterator

import numpy as np

from densecast.arrays import Array, Indices
from densecast.tables.quality.moves import ROWS_BEFORE, Finding, Moves, place_of, usual_sizes
from densecast.tables.returns import LeftOut
from densecast.warnings import FitWarning
from densecast.wording import counted, listed, quoted

# A move of z standard deviations adds z^2 to a variance, which forgets so much of it a row.
_FORGETTING, _NEGLIGIBLE_SIZE = 0.03, 2.0
# A price's move is not lost but joins the next, which hides only the part that is undone by then.
_LEAST_HIDDEN_SIZE = 3.0
_LONG_GAP = 5
_MANY_ROWS = 0.25


@np.errstate(all="ignore")
def find_gaps(moves: Moves, first: int, left_out: LeftOut) -> Iterator[Finding]:
    """Gaps that are long, or hide a large move. `left_out.before` counts the moves from `first`."""
    taken = left_out.before < len(moves.values) - first
    rows, lost = left_out.before[taken] + first, left_out.values[taken]
    if not len(rows):
        return
    of_prices = moves.measure.kind == "prices"
    squares = (lost**2 - of_prices * moves.values[rows] ** 2) / usual_sizes(moves.values)[rows] ** 2
    squares[~np.isfinite(squares)] = 0.0
    ends, starts, lengths = np.unique(rows, return_index=True, return_counts=True)
    largest = np.maximum.reduceat(squares.max(axis=1), starts)
    hiding = largest > (_LEAST_HIDDEN_SIZE if of_prices else _NEGLIGIBLE_SIZE) ** 2
    # Before the first row, a gap is only a late start.
    for gap in np.flatnonzero((hiding | (lengths >= _LONG_GAP)) & (ends + moves.start > 0)).tolist():
        span, end = slice(starts[gap], starts[gap] + lengths[gap]), int(ends[gap])
        absent = int(np.isnan(lost[span]).sum(axis=0).argmax())
        row, column = np.unravel_index(squares[span].argmax(), squares[span].shape)
        key = int(left_out.keys[span][row if hiding[gap] else 0])
        name, when = quoted(moves.assets[absent]), place_of(moves.label(key))
        lasts = ROWS_BEFORE if lengths[gap] >= _LONG_GAP else 0
        if hiding[gap]:
            lasts = max(lasts, math.ceil(math.log(largest[gap] / _NEGLIGIBLE_SIZE**2) / _FORGETTING))
            message = (
                f"{name} has no value {when}, so the model left out that row, in which "
                f"{quoted(moves.assets[column])} moved {math.sqrt(largest[gap]):.0f} times as far as usual."
            )
        else:
            message = f"{name} has no value for {lengths[gap]} rows, first {when}, which were left out."
        if of_prices:
            message += f" The return {moves.when(end)} spans {lengths[gap] + 1} rows, yet counts as one."
        message += f" Send the missing values, or leave {name} out of the model."
        at = moves.start + end
        yield Finding("gap", moves.assets[absent], (at, at), (key, key), moves.label(key), lasts, message)


def count_absences(left_out: LeftOut, returns: int) -> Array:
    """How many rows with a value were left out before the last return: for want of each asset, and in all."""
    absent = left_out.absent[(left_out.before < returns) & ~left_out.absent.all(axis=1)]
    return np.append(absent.sum(axis=0), len(absent)).astype(float)


def many_rows_lost(assets: tuple[str, ...], absences: Array, taken: int) -> FitWarning | None:
    lost = int(absences[-1])
    if lost < _MANY_ROWS * (lost + taken):
        return None
    worst = assets[absences[:-1].argmax()]
    message = (
        f"The model uses {taken} of {lost + taken} rows, because it needs every asset in each, and "
        f"{quoted(worst)} is absent from {int(absences[:-1].max())}. That changes the figures of the other "
        f"assets too, whatever the weights. To use all of their rows, leave {quoted(worst)} out."
    )
    return FitWarning("history-cut", message, asset=worst)


def stale(moves: Moves, left_out: LeftOut, returns: int) -> FitWarning | None:
    """The warning for rows after the last whole one. `moves` end with that row."""
    waiting: Indices = np.flatnonzero(left_out.before == returns)
    if not len(waiting):
        return None
    names = [moves.assets[column] for column in np.flatnonzero(left_out.absent[waiting[-1]])]
    last = moves.label(left_out.keys[waiting[-1]])
    message = (
        f"The data run to {last}, but this forecast stands at {moves.label(moves.keys[-1])}, "
        f"{counted(len(waiting), 'row')} earlier. The model waits for {listed(names)}. Send the missing "
        f"values, or leave {'it' if len(names) == 1 else 'them'} out of the model."
    )
    return FitWarning("stale", message, asset=names[0] if len(names) == 1 else None, date=last)
