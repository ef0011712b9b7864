"""Each portfolio's calibration after the rows seen, and a bounded cache of it."""

import threading
from collections import OrderedDict, defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast.forecasting.calibration.semiparametric import fit_shapes
from densecast.forecasting.filtering.history import ReturnHistory
from densecast.model import Model
from densecast.numerics.kernels import kernel, subroutine
from densecast.numerics.linalg.covariance import DenseCovariance
from densecast.numerics.order_statistics import root_mean_squares

LEAST_ROWS = 250  # in the window, to calibrate; and the length of the recent record
_MOST_REMEMBERED, _BYTES_A_PORTFOLIO = 2048, 4000
_CELLS_AT_ONCE = 1 << 19  # portfolios x rows

_MEMORY, _NEWS = 0.97, 0.02
_MOST_NEWS = 16.0  # times v: one wild row moves the scale no more than a move of 4 standard deviations does


@kernel
def track_scale(standardised: Array, deviations: Array, first: Array) -> Array:
    """v_{t+1} = 0.01 + 0.97 v_t + 0.02 min(z_t^2 / s^2, 16 v_t), along each row and one step beyond.

    Where z is NaN, v stays. Each step waits for the last, so two portfolios go at once.
    """
    variances = np.empty((len(standardised), standardised.shape[1] + 1))
    for one in range(0, len(standardised), 2):
        two = min(one + 1, len(standardised) - 1)
        v, w, news_one, news_two = (
            first[one],
            first[two],
            _NEWS / deviations[one] ** 2,
            _NEWS / deviations[two] ** 2,
        )
        for row in range(standardised.shape[1]):
            variances[one, row], variances[two, row] = v, w
            v, w = (
                _tracked(v, standardised[one, row], news_one),
                _tracked(w, standardised[two, row], news_two),
            )
        variances[one, -1], variances[two, -1] = v, w
    return variances


@subroutine
def _tracked(v: float, z: float, weight: float) -> float:
    news, rest = weight * z * z, 1.0 - _MEMORY - _NEWS
    if news <= _NEWS * _MOST_NEWS * v:
        return (rest + news) + _MEMORY * v
    return v if np.isnan(z) else rest + (_MEMORY + _NEWS * _MOST_NEWS) * v


@kernel
def _rescale(standardised: Array, tracked: Array, floors: Array, start: int, stop: int) -> Array:
    """z / sqrt(max(v, floor)), in these columns."""
    results = np.empty((len(standardised), stop - start))
    for which in range(len(results)):
        z, v, result, floor = (
            standardised[which, start:stop],
            tracked[which, start:stop],
            results[which],
            floors[which],
        )
        for row in range(len(result)):
            result[row] = z[row] / np.sqrt(floor if v[row] < floor else v[row])
    return results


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
    """One pass over all the rows. Also returns v, before the floor, for each of them and the next."""
    return calibrate_returns(rows.standardised(0, directions), rows.before.model, window)


def calibrate_returns(
    standardised: Array, model: Model, window: int, recent: int = LEAST_ROWS
) -> tuple[CalibrationState, Array]:
    """The same, from the standardised returns. The state's record covers `recent` rows."""
    length, floors = standardised.shape[1], np.zeros(len(standardised))
    fill = _filling(standardised[:, :window], model)
    deviations = root_mean_squares(
        standardised if fill is None else fill(standardised[:, :window].copy()), window
    )
    tracked = track_scale(standardised, deviations, floors + 1.0)
    samples = _rescale(standardised, tracked, floors, 0, window)
    samples = samples if fill is None else fill(samples)
    if model.floors_calibration:
        # Weights that were chosen on these rows look calm in them, so a calm record is not believed.
        sizes = root_mean_squares(samples, window)
        samples /= np.minimum(sizes, 1.0)[:, None]
        floors = 1.0 / np.square(np.maximum(sizes, 1.0))
    record = _rescale(standardised, tracked, floors, max(length - recent, 0), length)
    return CalibrationState(deviations, fit_shapes(samples), tracked[:, -1].copy(), floors, record), tracked


def _filling(standardised: Array, model: Model) -> Callable[[Array], Array] | None:
    """What writes evenly spread quantiles of the model's own law in the rows that portfolios lack."""
    if not model.spec.advances or not (absent := np.isnan(standardised)).any():
        return None
    law = model.density.joint(model.density_point, DenseCovariance(np.ones((1, 1, 1)))).marginals()
    counts = [count for count in absent.sum(axis=1).tolist() if count]
    quantiles = {count: law.quantile((np.arange(count)[None] + 0.5) / count)[0] for count in set(counts)}
    stand_ins = np.concatenate([quantiles[count] for count in counts])

    def fill(samples: Array) -> Array:
        samples[absent] = stand_ins
        return samples

    return fill


def batches(count: int, rows: int) -> list[slice]:
    """Runs of portfolios that are few enough to calibrate at once."""
    length = max(_CELLS_AT_ONCE // rows, 1)
    return [slice(start, start + length) for start in range(0, count, length)]


def direction(weights: Array) -> Array:
    """Weights without their size, on which calibration does not depend."""
    return np.asarray(weights / np.maximum.reduce(np.abs(weights), axis=1, keepdims=True) + 0.0)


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
        if len(keys) == 1 and known[0] is None:
            # The usual read has nothing to sort out, split or join.
            state = calibrate(rows, window, directions)[0]
            self._remember(len(rows), {keys[0]: state})
            return state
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
    tracked = track_scale(standardised, before.deviations, before.tracked)
    latest = _rescale(standardised, tracked, before.floors, 0, standardised.shape[1])
    return before._replace(tracked=tracked[:, -1], recent=np.hstack([before.recent, latest])[:, -LEAST_ROWS:])


def _one_of(state: CalibrationState, place: int) -> CalibrationState:
    """A copy, so that remembering one portfolio does not hold on to the others."""
    return CalibrationState(*(field[place : place + 1].copy() for field in state))


def _joined(states: list[CalibrationState]) -> CalibrationState:
    if len(states) == 1:
        return states[0]
    return CalibrationState(*map(np.concatenate, zip(*states, strict=True)))
