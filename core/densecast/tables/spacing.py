"""A model takes each row for one period, so rows that are not evenly spaced get a note."""

import numpy as np

from densecast.tables.dates import date_texts
from densecast.tables.table import Dates
from densecast.tables.wording import counted

_TELLING_ROWS = 20
# Longer than any holiday.
_HOLE_DAYS, _HOLE_STEPS = 14, 3
_STRETCH, _SPARSER = 10, 4


def describe_spacing(dates: Dates) -> list[str]:
    if len(dates) < _TELLING_ROWS:
        return []
    days = np.diff(dates) / np.timedelta64(1, "D")
    # The median of each stretch, which nights, weekends and holidays do not move.
    paces = np.median(days[: len(days) // _STRETCH * _STRETCH].reshape(-1, _STRETCH), axis=1)
    if (slow := np.flatnonzero(paces >= max(_SPARSER * paces.min(), 1))).size:
        first, last = date_texts(dates[[_STRETCH * slow[0], _STRETCH * (slow[-1] + 1)]])
        return [
            f"The rows are not of one frequency: between {first} and {last}, some lie {paces.max():.3g} days "
            f"apart, and elsewhere {paces.min():.3g}. Each counts as one period, so keep one frequency."
        ]
    holes = np.flatnonzero(days > max(_HOLE_DAYS, _HOLE_STEPS * np.median(days)))
    if not holes.size:
        return []
    first, last = date_texts(dates[days.argmax() :][:2])
    others = f", and in {counted(len(holes) - 1, 'shorter span')}" if len(holes) > 1 else ""
    return [
        f"There are no rows between {first} and {last}{others}. A move across that counts as one period's. "
        "Check for missing rows, or a mistyped date."
    ]
