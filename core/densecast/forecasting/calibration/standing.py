"""Where each portfolio's calibration stands after the rows seen, and a bounded memory of that."""

import threading
from collections import OrderedDict, defaultdict
from typing import NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast.forecasting.calibration.scale import track_scale
from densecast.forecasting.calibration.shape import fit_shapes
from densecast.forecasting.rows import Rows

LEAST_ROWS = 250  # in the window, to calibrate; and the length of the recent record
_MOST_REMEMBERED, _BYTES_A_PORTFOLIO = 2048, 4000
_CELLS_AT_ONCE = 1 << 21  # portfolios x rows


class Standing(NamedTuple):
    """Each field has one row a portfolio."""

    spreads: Array  # s: the root of the window's mean of z^2
    shapes: Array
    variances: Array  # v for the next row
    recent: Array  # z / sqrt(v) for the latest rows


def replay(rows: Rows, window: int, directions: Array) -> tuple[Standing, Array]:
    """One pass over all the rows. Also returns v for each of them."""
    surprises = rows.surprises(0, directions)
    spreads = np.sqrt((surprises[:, :window] ** 2).mean(axis=1))
    variances = track_scale(surprises / spreads[:, None], np.ones(len(directions)))
    adjusted = surprises / np.sqrt(variances[:, :-1])
    standing = Standing(
        spreads, fit_shapes(adjusted[:, :window]), variances[:, -1], adjusted[:, -LEAST_ROWS:]
    )
    return standing, variances[:, :-1]


def batches(count: int, rows: int) -> list[slice]:
    """Runs of portfolios that are few enough to replay at once."""
    length = max(_CELLS_AT_ONCE // rows, 1)
    return [slice(start, start + length) for start in range(0, count, length)]


def direction(weights: Array) -> Array:
    """Weights without their size, on which calibration does not depend."""
    return np.asarray(weights / np.abs(weights).max(axis=1, keepdims=True) + 0.0)


class Memory:
    """Shared by a chain of appends, in which each set of rows is the start of the next."""

    def __init__(self, length: int) -> None:
        self._length = length
        self._known: OrderedDict[bytes, tuple[int, Standing]] = OrderedDict()
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type["Memory"], tuple[int]]:
        """A lock cannot be copied, so a copy starts with nothing remembered."""
        return Memory, (self._length,)

    @property
    def nbytes(self) -> int:
        return _BYTES_A_PORTFOLIO * len(self._known)

    def after_append(self, before: int, after: int) -> "Memory":
        """Itself; or a new one, if other rows were already appended at that place."""
        with self._lock:
            if before != self._length:
                return Memory(after)
            self._length = after
            return self

    def standing(self, rows: Rows, window: int, weights: Array) -> Standing:
        """A portfolio that is remembered costs only the rows appended since."""
        directions = direction(weights)
        keys = [each.tobytes() for each in directions]
        with self._lock:
            known = [self._known.get(key) for key in keys]
        found: dict[int, Standing] = {}
        behind: dict[int, list[int]] = defaultdict(list)  # portfolios, by the rows that they have taken in
        for index, entry in enumerate(known):
            length = 0
            if entry is not None and entry[0] <= len(rows):
                length, found[index] = entry
            if length < len(rows):
                behind[length].append(index)
        for length, members in behind.items():
            for batch in batches(len(members), len(rows)):
                chosen = members[batch]
                if length:
                    before = _joined([found[index] for index in chosen])
                    now = _advance(before, rows.surprises(length, directions[chosen]))
                else:
                    now = replay(rows, window, directions[chosen])[0]
                found |= {index: _one_of(now, place) for place, index in enumerate(chosen)}
        self._remember(len(rows), {key: found[index] for index, key in enumerate(keys)})
        return _joined([found[index] for index in range(len(keys))])

    def _remember(self, length: int, standings: dict[bytes, Standing]) -> None:
        with self._lock:
            for key, standing in standings.items():
                if key not in self._known or self._known[key][0] < length:
                    self._known[key] = length, standing
                self._known.move_to_end(key)
            while len(self._known) > _MOST_REMEMBERED:
                self._known.popitem(last=False)


def _advance(before: Standing, surprises: Array) -> Standing:
    variances = track_scale(surprises / before.spreads[:, None], before.variances)
    recent = np.hstack([before.recent, surprises / np.sqrt(variances[:, :-1])])[:, -LEAST_ROWS:]
    return before._replace(variances=variances[:, -1], recent=recent)


def _one_of(standing: Standing, place: int) -> Standing:
    """A copy, so that remembering one portfolio does not hold on to the others."""
    return Standing(*(field[place : place + 1].copy() for field in standing))


def _joined(standings: list[Standing]) -> Standing:
    if len(standings) == 1:
        return standings[0]
    return Standing(*map(np.concatenate, zip(*standings, strict=True)))
