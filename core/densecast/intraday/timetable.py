"""A market's usual week of bars, and where rows fall in it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from densecast.arrays import Indices
from densecast.tables.quality.calendar import DAY

HOUR, WEEK = DAY // 24, 7 * DAY
UNDATED = np.iinfo(np.int64).min  # the key of a row that came with no date

_BREAK_STEPS = 1.5
_LONGEST_LUNCH = 4 * HOUR


class Clock(NamedTuple):
    """Where the last row fell."""

    bar: int  # counted along the timetable, week after week
    key: int
    shift: int  # how much later than the timetable the market runs, since a change of the clocks


class Placed(NamedTuple):
    """Some rows' slots, the slots that were expected just before each, and the clock after them."""

    slots: Indices
    expected: Indices
    clock: Clock


@dataclass(frozen=True, eq=False)
class Timetable:
    """The times of a usual week's bars, in microseconds.

    Each time of day is a slot. One more, the last, is for a bar that spans a weekend or a holiday.
    """

    times: Indices  # into the week, rising
    step: int
    opening: int  # the time of day of the first bar after a close; -1 if the market never closes

    @cached_property
    def times_of_day(self) -> Indices:
        return np.unique(self.times % DAY)

    @property
    def weekend(self) -> int:
        return len(self.times_of_day)

    @cached_property
    def breaks(self) -> Indices:
        """The slots that follow a daily pause, such as lunch. The longest pause comes last."""
        pauses = np.diff(self.times_of_day, prepend=self.times_of_day[-1] - DAY)
        return np.argsort(pauses, kind="stable")[np.count_nonzero(pauses <= _BREAK_STEPS * self.step) :]

    @property
    def night(self) -> int | None:
        return int(self.breaks[-1]) if len(self.breaks) else None

    @cached_property
    def slots(self) -> Indices:
        """Of each bar of the week."""
        pauses = np.diff(self.times, prepend=self.times[-1] - WEEK)
        return np.where(pauses > DAY, self.weekend, self._daily_slots)

    def following(self, clock: Clock, count: int) -> Indices:
        """The slots of the next rows, if they keep to the timetable."""
        return self.slots[(clock.bar + 1 + np.arange(count)) % len(self.times)]

    def before(self, key: int, shift: int) -> Clock:
        """The clock at the bar before that row's."""
        return self._at(int(self.bars(np.array([key - shift]))[0]) - 1, shift)

    def bars(self, keys: Indices) -> Indices:
        """The nearest bar to each."""
        weeks, within = np.divmod(keys, WEEK)
        return np.asarray(weeks * len(self.times) + self._midpoints.searchsorted(within) - 1)

    def keys(self, bars: Indices) -> Indices:
        weeks, within = np.divmod(bars, len(self.times))
        return np.asarray(weeks * WEEK + self.times[within])

    def place(self, clock: Clock, keys: Indices) -> Placed:
        """At least one row. Those that are `UNDATED` keep to the timetable."""
        undated, first, parts = keys == UNDATED, clock.bar, []
        for run in np.split(keys, np.flatnonzero(undated[1:] != undated[:-1]) + 1):
            if run[0] == UNDATED:
                parts.append(clock.bar + 1 + np.arange(len(run)))
                clock = self._at(clock.bar + len(run), clock.shift)
            else:
                shifts = clock_shifts(run, clock.key, clock.shift, self.opening, self.step)
                parts.append(self.bars(run - shifts))
                clock = Clock(int(parts[-1][-1]), int(run[-1]), int(shifts[-1]))
        bars = np.concatenate([[first], *parts])
        return Placed(self._slots_of(bars), self.slots[(bars[:-1] + 1) % len(self.times)], clock)

    def _slots_of(self, bars: Indices) -> Indices:
        """Of all but the first. A row goes by the closes that it spans, and else by its time of day."""
        weeks, within = np.divmod(bars, len(self.times))
        nights = np.diff(weeks * self._nights[-1] + self._nights[within])
        slots = self._daily_slots[within[1:]]
        if self.night is not None:
            # After an early bar has taken the night, the usual first one is like its successor.
            slots = np.where(slots == self.night, (slots + 1) % self.weekend, slots)
            slots = np.where(nights == 1, self.night, slots)
        return np.where(nights > 1, self.weekend, slots)

    def _at(self, bar: int, shift: int) -> Clock:
        return Clock(bar, int(self.keys(np.array([bar]))[0]) + shift, shift)

    @cached_property
    def _daily_slots(self) -> Indices:
        return self.times_of_day.searchsorted(self.times % DAY)

    @cached_property
    def _nights(self) -> Indices:
        """How many the week has had by each bar. A weekend counts as two."""
        return np.cumsum(np.where(self.slots == self.weekend, 2, self.slots == self.night))

    @cached_property
    def _midpoints(self) -> Indices:
        times = np.concatenate([self.times[-1:] - WEEK, self.times, self.times[:1] + WEEK])
        return (times[:-1] + times[1:]) // 2


def closes_among(pauses: Indices, step: int) -> Indices:
    """The indices of the pauses that are longer than a bar or a lunch."""
    return np.flatnonzero(pauses > max(_LONGEST_LUNCH, _BREAK_STEPS * step))


def clock_shifts(keys: Indices, last: int, shift: int, opening: int, step: int) -> Indices:
    """Each row's shift. In UTC, a market opens an hour earlier or later once its clocks have changed."""
    shifts, pauses = np.full(len(keys), shift), np.diff(keys, prepend=last)
    for row in closes_among(pauses, step).tolist() if opening >= 0 else ():
        late = (int(keys[row]) - opening + DAY // 2) % DAY - DAY // 2
        found = HOUR * round(late / HOUR)
        whole_hour = abs(found) <= HOUR and 4 * abs(late - found) < min(step, HOUR)
        # Clocks change at weekends. On other days, a late start is a missing bar.
        if whole_hour and (found < shift or (found > shift and pauses[row] > DAY + HOUR)):
            shifts[row:] = shift = found
    return shifts
