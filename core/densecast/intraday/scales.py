"""Estimate each slot's scale, and find the assets that the common scales do not suit. NaN is an absence."""

import math
from typing import NamedTuple

import numpy as np

from densecast.arrays import Array, Flags, Indices
from densecast.intraday.learning import CannotScale
from densecast.intraday.timetable import HOUR, Timetable

_LEVEL_DAYS = 5  # the span of the running level, which takes out calm and wild weeks
_CAP = 9.0  # times a slot's ninth decile of squares: about five standard deviations
_ENOUGH_ROWS = 250  # A slot with fewer is averaged with those within half an hour.
_NOISE = 2.0  # the standard error of a log variance, times the root of its rows, at a kurtosis of 5
_APART = 3.0  # standard errors, beyond which a slot borrows nothing
_PRIOR_ROWS, _LEAST_WEEKENDS = 20, 10
_LEAST_VARIANCE = 0.05**2  # of the median slot's
_PARTS_OF_DAY, _MARKED = 6, math.log(1.25)


class Scales(NamedTuple):
    """A scale for each slot; about how many free numbers they amount to; and whether they differ at all."""

    values: Array
    parameter_count: int
    matter: bool


def estimate_scales(values: Array, slots: Indices, timetable: Timetable) -> Scales:
    size, weekend = timetable.weekend + 1, timetable.weekend
    rows = np.bincount(slots, minlength=size)
    if timetable.night is None and weekend in timetable.slots and rows[weekend] < _LEAST_WEEKENDS:
        raise CannotScale(f"the window has fewer than {_LEAST_WEEKENDS} weekends")
    squares = _mean_squares(values)
    raw = _capped_means(squares, slots, rows)
    ordinary = rows > 0
    ordinary[[*timetable.breaks, weekend]] = False
    if not ordinary.any() or not np.median(raw[ordinary]) > 0.0:
        raise CannotScale("prices hardly move at some times of day")
    floor = _LEAST_VARIANCE * np.median(raw[ordinary])
    level = _running_mean(_capped(squares / np.maximum(raw, floor)[slots]), _LEVEL_DAYS * weekend // 2)
    raw = _capped_means(squares / np.maximum(level, _LEAST_VARIANCE), slots, rows)

    variances = np.where(rows > 0, raw, np.median(raw[ordinary]))
    half = int(min(_ENOUGH_ROWS / np.median(rows[ordinary]), HOUR / timetable.step) // 2)
    count = 0.0
    for run in _runs(ordinary):
        variances[run], free = _smoothed(raw[run], rows[run], half)
        count += free
    if timetable.night is not None:
        variances[weekend] = _weekend(raw, rows, timetable.night)
    elif weekend not in timetable.slots:
        variances[weekend] = variances[ordinary].mean()
    if not variances.min() >= _LEAST_VARIANCE * np.median(variances[ordinary]):
        raise CannotScale("prices hardly move at some times of day")
    variances /= variances[slots].mean()
    count += np.count_nonzero(rows[~ordinary]) - 1
    # Twice what noise alone would give, and more where there are few slots.
    matter = np.sum(np.log(variances[slots]) ** 2) / _NOISE**2 > 2.0 * count + _APART**2
    return Scales(np.sqrt(variances), max(round(count), 1), bool(matter))


def misfits(divided: Array, slots: Indices, timetable: Timetable) -> Flags:
    """The assets whose scaled returns are, beyond chance, still a quarter off in some part of the day."""
    parts = slots * _PARTS_OF_DAY // timetable.weekend
    parts[slots == timetable.night] = _PARTS_OF_DAY  # with the weekends
    sizes, present = _relative_sizes(divided), ~np.isnan(divided)
    sizes = np.minimum(np.nan_to_num(sizes), _CAP)
    masks = [parts == part for part in np.unique(parts)]
    rows = np.array([present[mask].sum(axis=0) for mask in masks])
    means = np.array([sizes[mask].sum(axis=0) for mask in masks]) / rows
    # Against the asset's other rows, and then against the typical asset, which shares the tails' shape.
    others = ((means * rows).sum(axis=0, where=rows > 0) - means * rows) / (rows.sum(axis=0) - rows)
    logs = np.log(np.maximum(means, 1e-3) / np.maximum(others, 1e-3))
    if divided.shape[1] > 2:
        logs -= np.array([np.median(each[~np.isnan(each)]) for each in logs])[:, None]
    chance = math.sqrt(2.0 * math.log(2 * rows.size)) / np.sqrt(rows)
    return np.asarray((np.abs(logs) > _MARKED + chance).any(axis=0) & (divided.shape[1] > 1))


def _relative_sizes(values: Array) -> Array:
    """Absolute returns over their asset's mean, which a wild value hardly moves."""
    sizes, rows = np.abs(values), np.count_nonzero(~np.isnan(values), axis=0)
    mean = np.nansum(sizes, axis=0) / rows
    return np.asarray(sizes / (np.nansum(np.minimum(sizes, _CAP * mean), axis=0) / rows))


def _mean_squares(values: Array) -> Array:
    """Each row's, over its assets."""
    squares = _relative_sizes(values) ** 2
    return np.asarray(np.nansum(squares, axis=1) / np.maximum((~np.isnan(squares)).sum(axis=1), 1))


def _capped(squares: Array) -> Array:
    moves = squares[squares > 0.0]
    return np.minimum(squares, _CAP * np.quantile(moves, 0.9, method="lower")) if len(moves) else squares


def _capped_means(squares: Array, slots: Indices, rows: Indices) -> Array:
    by_slot = np.split(squares[np.argsort(slots, kind="stable")], rows.cumsum()[:-1])
    return np.array([_capped(each).mean() if len(each) else 0.0 for each in by_slot])


def _running_mean(values: Array, half: int) -> Array:
    sums, places = np.append(0.0, values.cumsum()), np.arange(len(values))
    first, end = np.maximum(places - half, 0), np.minimum(places + half + 1, len(values))
    return np.asarray((sums[end] - sums[first]) / (end - first))


def _runs(ordinary: Flags) -> list[Indices]:
    """The stretches of slots that no pause interrupts."""
    slots = np.flatnonzero(ordinary)
    return np.split(slots, np.flatnonzero(np.diff(slots) > 1) + 1)


def _smoothed(raw: Array, rows: Indices, half: int) -> tuple[Array, float]:
    """Running means, and their degrees of freedom. A spike, such as an auction's, stays as it is."""
    padded = np.pad(raw, half, mode="reflect")
    medians = np.median(np.lib.stride_tricks.sliding_window_view(padded, 2 * half + 1), axis=1)
    apart = np.log(raw / medians) > _APART * _NOISE / np.sqrt(rows)
    weights = np.where(apart, 0.0, rows)
    smooth = _running_mean(weights * raw, half) / _running_mean(weights, half)
    return np.where(apart, raw, smooth), apart.sum() + (~apart).sum() / (2 * half + 1)


def _weekend(raw: Array, rows: Indices, night: int) -> float:
    """A window has few weekends, so they lean on the nights unless they are clearly larger."""
    own, count = float(raw[-1]), int(rows[-1])
    if count > 2 and np.log(own / raw[night]) > _APART * _NOISE / math.sqrt(count):
        return own
    return float((count * own + _PRIOR_ROWS * raw[night]) / (count + _PRIOR_ROWS))
