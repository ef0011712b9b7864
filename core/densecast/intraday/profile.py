"""The scale of each slot of the day, as a fit froze it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from densecast.arrays import Array
from densecast.intraday.timetable import Clock, Timetable


@dataclass(frozen=True, eq=False)
class Profile:
    """One scale a slot, common to all assets. Their mean square over the window's rows is 1."""

    timetable: Timetable
    scales: Array
    start: Clock  # just before the window

    def to_arrays(self) -> dict[str, Array]:
        """By the names under which they are stored. Doubles hold microseconds exactly until the year 2255."""
        timetable = self.timetable
        return {
            "profile.times": timetable.times.astype(float),
            "profile.step_and_opening": np.array([timetable.step, timetable.opening], float),
            "profile.scales": self.scales,
            "profile.start": np.array(self.start, float),
        }

    @staticmethod
    def from_arrays(arrays: Mapping[str, Array]) -> "Profile | None":
        """None for a fit that has none."""
        if "profile.scales" not in arrays:
            return None
        times, rest = arrays["profile.times"].astype(np.int64), map(int, arrays["profile.step_and_opening"])
        start = Clock(*map(int, arrays["profile.start"]))
        return Profile(Timetable(times, *rest), arrays["profile.scales"], start)
