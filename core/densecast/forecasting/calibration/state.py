"""Each portfolio's calibration after the rows seen, and a bounded cache of it."""

import threading
from collections import OrderedDict, defaultdict
from typing import NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast.forecasting.calibration.semiparametric import fit_shapes
from densecast.forecasting.filtering.history import ReturnHistory
from densecast.model import Model
from densecast.numerics.kernels import kernel
from densecast.numerics.linalg.covariance import DenseCovariance

LEAST_ROWS = 250  # in the window, to calibrate; and the length of the recent record
_MOST_REMEMBERED, _BYTES_A_PORTFOLIO = 2048, 4000
_CELLS_AT_ONCE = 1 << 21  # portfolios x rows

_MEMORY, _NEWS = 0.97, 0.02
_MOST_NEWS = 16.0  # times v: one wild row moves the scale no more than a move of 4 standard deviations does


@kernel
def track_scale(standardised: Array, first: Array) -> Array:
    """v_{t+1} = 0.01 + 0.97 v_t + 0.02 min(z_t^2, 16 v_t), along each row and one step beyond.

    Where z is NaN, v stays.
    """
    variances = np.empty((len(standardised), standardised.shape[1] + 1))
    for which in range(len(standardised)):
        v = variances[which, 0] = first[which]
        for row in range(standardised.shape[1]):
            z = standardised[which, row]
            if not np.isnan(z):
                v = (1.0 - _MEMORY - _NEWS) + _MEMORY * v + _NEWS * min(z**2, _MOST_NEWS * v)
            variances[which, row + 1] = v
    return variances


class CalibrationState(NamedTuple):
    """The calibration of some portfolios after the rows seen. Each field has one row a portfolio."""

    deviations: Array  # s: the root of the window's mean of z^2
    shapes: Array
    tracked: Array  # v for the next row, before the floor
    floors: Array  # the least v that is served
    recent: Array  # z / sqrt(v) for the latest rows

    @property
    def variances(self) -> Array:
        return np.maximum(self.tracked, self.floors)


def calibrate(rows: ReturnHistory, window: int, directions: Array) -> tuple[CalibrationState, Array]:
    """One pass over all the rows. Also returns v for each of them."""
    standardised, model = rows.standardised(0, directions), rows.before.model
    deviations = np.sqrt((_filled(standardised[:, :window], model) ** 2).mean(axis=1))
    tracked = track_scale(standardised / deviations[:, None], np.ones(len(directions)))
    samples = _filled(standardised[:, :window] / np.sqrt(tracked[:, :window]), model)
    floors = np.zeros(len(directions))
    if model.floors_calibration:
        # Weights that were chosen on these rows look calm in them, so a calm record is not believed.
        sizes = np.sqrt((samples**2).mean(axis=1))
        samples, floors = samples / np.minimum(sizes, 1.0)[:, None], np.maximum(sizes, 1.0) ** -2
    served = np.maximum(tracked[:, :-1], floors[:, None])
    recent = (standardised / np.sqrt(served))[:, -LEAST_ROWS:]
    return CalibrationState(deviations, fit_shapes(samples), tracked[:, -1], floors, recent), served


def _filled(samples: Array, model: Model) -> Array:
    """Evenly spread quantiles of the model's own law stand in for the rows that a portfolio lacks."""
    if not model.spec.advances or not (absent := np.isnan(samples)).any():
        return samples
    law = model.density.joint(model.density_point, DenseCovariance(np.ones((1, 1, 1)))).marginals()
    samples, counts = samples.copy(), absent.sum(axis=1)
    for which in np.flatnonzero(counts):
        samples[which, absent[which]] = law.quantile((np.arange(counts[which])[None] + 0.5) / counts[which])[
            0
        ]
    return samples


def batches(count: int, rows: int) -> list[slice]:
    """Runs of portfolios that are few enough to calibrate at once."""
    length = max(_CELLS_AT_ONCE // rows, 1)
    return [slice(start, start + length) for start in range(0, count, length)]


def direction(weights: Array) -> Array:
    """Weights without their size, on which calibration does not depend."""
    return np.asarray(weights / np.abs(weights).max(axis=1, keepdims=True) + 0.0)


class CalibrationCache:
    """An LRU cache of calibration states, by portfolio.

    Shared by a chain of appends, in which each set of rows is the start of the next.
    """

    def __init__(self, length: int) -> None:
        self._length = length
        self._known: OrderedDict[bytes, tuple[int, CalibrationState]] = OrderedDict()
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type["CalibrationCache"], tuple[int]]:
        """A lock cannot be copied, so a copy starts with nothing remembered."""
        return CalibrationCache, (self._length,)

    @property
    def nbytes(self) -> int:
        return _BYTES_A_PORTFOLIO * len(self._known)

    def after_append(self, before: int, after: int) -> "CalibrationCache":
        """The cache for the longer history. A second branch gets a new one."""
        with self._lock:
            if before != self._length:
                return CalibrationCache(after)
            self._length = after
            return self

    def state(self, rows: ReturnHistory, window: int, weights: Array) -> CalibrationState:
        """A portfolio that is remembered costs only the rows appended since."""
        directions = direction(weights)
        keys = [each.tobytes() for each in directions]
        with self._lock:
            known = [self._known.get(key) for key in keys]
        found: dict[int, CalibrationState] = {}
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
                    now = _advance(before, rows.standardised(length, directions[chosen]))
                else:
                    now = calibrate(rows, window, directions[chosen])[0]
                found |= {index: _one_of(now, place) for place, index in enumerate(chosen)}
        self._remember(len(rows), {key: found[index] for index, key in enumerate(keys)})
        return _joined([found[index] for index in range(len(keys))])

    def _remember(self, length: int, states: dict[bytes, CalibrationState]) -> None:
        with self._lock:
            for key, state in states.items():
                if key not in self._known or self._known[key][0] < length:
                    self._known[key] = length, state
                self._known.move_to_end(key)
            while len(self._known) > _MOST_REMEMBERED:
                self._known.popitem(last=False)


def _advance(before: CalibrationState, standardised: Array) -> CalibrationState:
    tracked = track_scale(standardised / before.deviations[:, None], before.tracked)
    served = np.maximum(tracked[:, :-1], before.floors[:, None])
    recent = np.hstack([before.recent, standardised / np.sqrt(served)])[:, -LEAST_ROWS:]
    return before._replace(tracked=tracked[:, -1], recent=recent)


def _one_of(state: CalibrationState, place: int) -> CalibrationState:
    """A copy, so that remembering one portfolio does not hold on to the others."""
    return CalibrationState(*(field[place : place + 1].copy() for field in state))


def _joined(states: list[CalibrationState]) -> CalibrationState:
    if len(states) == 1:
        return states[0]
    return CalibrationState(*map(np.concatenate, zip(*states, strict=True)))
