"""Learn a market's timetable from the times of a window's rows."""

from typing import NamedTuple

import numpy as np

from densecast.arrays import Indices
from densecast.intraday.timetable import HOUR, WEEK, Clock, Timetable, clock_shifts, closes_among
from densecast.tables.quality.calendar import DAY

LEAST_DAYS = 20

_MINUTE = HOUR // 60
# Shares of the rows that fall on a bar, of those that directly follow another, and of the closes foreseen.
_ON_TIME, _IN_TURN, _FORESEEN = 0.95, 0.75, 0.8
_RECENT = 5  # closes. If most were not foreseen, the hours have just changed


class CannotScale(Exception):
    """The window gives no sound profile. The text says why, as a clause."""


class Schedule(NamedTuple):
    """A window's timetable, the clock before its first row, and each row's slot."""

    timetable: Timetable
    start: Clock
    slots: Indices


def bar_length(keys: Indices) -> int | None:
    """None unless the rows are bars within the day."""
    pauses = keys[1:] - keys[:-1]
    # With two bars a day, half the pauses are nights.
    if not len(pauses) or 3 * np.count_nonzero(pauses < DAY // 2) <= len(pauses):
        return None
    return int(np.quantile(pauses[pauses < DAY // 2], 0.5, method="lower"))


def learn_schedule(keys: Indices, step: int) -> Schedule:
    if len(np.unique(keys // DAY)) < LEAST_DAYS:
        raise CannotScale(f"the window has fewer than {LEAST_DAYS} days")
    # A feed may stamp its bars a little late.
    grain = _MINUTE if step >= 4 * _MINUTE else _MINUTE // 60 if step >= _MINUTE // 15 else 1
    rounded, step = (keys + grain // 2) // grain * grain, (step + grain // 2) // grain * grain
    opens = closes_among(np.diff(rounded), step) + 1
    opening = _usual_opening(rounded, opens)
    # The window's first rows take the shift of its first opening.
    first = int(clock_shifts(keys[opens[:1]], int(keys[0]) - WEEK, 0, opening, step).sum())
    shifts = clock_shifts(keys, int(keys[0]), first, opening, step)
    irregular = CannotScale("their times keep to no timetable")
    if len(times := _usual_week(rounded - shifts)) < 2:
        raise irregular
    timetable = Timetable(times, step, opening)
    start, bars = timetable.before(int(keys[0]), first), timetable.bars(keys - shifts)
    slots, expected, _ = timetable.place(start, keys)
    closing = [slot for slot in (timetable.night, timetable.weekend) if slot is not None]
    closes = np.union1d(opens, np.flatnonzero(np.isin(slots, closing)))
    foreseen = np.isin(expected[closes], [*timetable.breaks, timetable.weekend])
    if (
        np.mean(4 * np.abs(keys - shifts - timetable.keys(bars)) < step) < _ON_TIME
        or np.mean(np.diff(bars) == 1) < _IN_TURN
        or (opening >= 0 and foreseen.sum() < _FORESEEN * len(closes))
        or (opening >= 0 and 2 * np.count_nonzero(~foreseen[-_RECENT:]) > _RECENT)
    ):
        raise irregular
    return Schedule(timetable, start, slots)


def _usual_opening(keys: Indices, opens: Indices) -> int:
    """-1 if there is under one close a fortnight: those are outages."""
    if 2 * len(opens) * WEEK < keys[-1] - keys[0]:
        return -1
    times, counts = np.unique(keys[opens] % DAY, return_counts=True)
    return int(times[counts.argmax()])


def _usual_week(keys: Indices) -> Indices:
    """The usual times of day, between each weekday's usual first and last."""
    times, counts = np.unique(keys % DAY, return_counts=True)
    times = times[2 * counts > max(counts.max(), LEAST_DAYS // 2)]
    ordered = np.sort(keys)
    days, firsts = np.unique(ordered // DAY, return_index=True)
    starts, ends = ordered[firsts] % DAY, ordered[np.append(firsts[1:], len(keys)) - 1] % DAY
    week = [times[:0]]
    for weekday in range(7):
        # Holidays may take half of a short window's Mondays.
        if 3 * 7 * np.count_nonzero(these := days % 7 == weekday) > days[-1] - days[0]:
            start = np.quantile(starts[these], 0.5, method="lower")
            end = np.quantile(ends[these], 0.5, method="higher")
            week.append(weekday * DAY + times[(start <= times) & (times <= end)])
    return np.concatenate(week)
