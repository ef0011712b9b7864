"""Detect OHLCV fields under unknown headings, by how their values behave."""

from collections.abc import Sequence

import numpy as np

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.wording import listed, quoted

_MOST_FIELDS = 12
_TELLING_ROWS, _SAMPLE_ROWS = 20, 200
_OFTEN, _NARROW = 0.2, 0.75
# Medians of the absolute change in logs. That of daily volume is near 0.25, and that of a price near 0.01.
_RESTLESS, _TIMES_A_PRICE = 0.1, 5
_SMALLEST_VOLUME = 1000


def refuse_unnamed_quotes(names: Sequence[str], values: Array) -> None:
    """In any language, open and close keep changing places, in a narrow band between low and high."""
    if not 4 <= len(names) <= _MOST_FIELDS:
        return
    rows = values[:_SAMPLE_ROWS]
    for start in range(len(names) - 3):
        four = rows[:, start : start + 4]
        four = four[(four > 0).all(axis=1)]
        highs, lows = ((four == edge(four, axis=1, keepdims=True)).all(axis=0) for edge in (np.max, np.min))
        if len(four) < _TELLING_ROWS or highs.sum() != 1 or lows.sum() != 1 or (highs & lows).any():
            continue
        one, other = four[:, ~(highs | lows)].T
        swaps = np.diff(one > other).mean()
        if swaps > _OFTEN and np.median(four[:, lows] / four[:, highs]) > _NARROW:
            raise InputError(
                "quote-fields",
                f"The columns {listed(names[start : start + 4])} behave like the open, high, low and close "
                "of one asset. Name the close, or the columns that are assets, with columns=.",
            )


def refuse_unnamed_volume(names: Sequence[str], values: Array) -> None:
    """Large whole numbers that move far more than the prices beside them."""
    moves, counts = {}, []
    for name, column in zip(names, values[-_SAMPLE_ROWS:].T, strict=True):
        filled = column[np.isfinite(column) & (column != 0)]
        if len(filled) >= _TELLING_ROWS and filled.min() > 0:
            moves[name] = np.median(np.abs(np.diff(np.log(filled))))
            if (filled % 1 == 0).all() and np.median(filled) > _SMALLEST_VOLUME:
                counts.append(name)
    prices = [move for name, move in moves.items() if name not in counts]
    for name in counts:
        if moves[name] > max(_RESTLESS, _TIMES_A_PRICE * np.median(prices or min(moves.values()))):
            raise InputError(
                "quote-fields",
                f"The column {quoted(name)} behaves like a volume, not a price: it holds whole numbers that "
                f"typically move by {moves[name]:.0%} a row. Name the columns that are assets with columns=.",
            )
