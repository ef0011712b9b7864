"""The labels of rows of returns, and the rows that a caller's `start` and `end` name."""

from typing import Any

import numpy as np

from densecast.errors import InputError
from densecast.tables.cells.dates import date_texts, parse_dates
from densecast.tables.quality.moves import Label as Label
from densecast.tables.returns import Returns
from densecast.wording import quoted


def row_labels(sample: Returns, rows: range) -> tuple[Label, ...]:
    if sample.dates is None:
        return tuple((sample.positions[rows.start : rows.stop] + 1).tolist())
    return tuple(date_texts(sample.dates[rows.start : rows.stop]))


def rows_before(sample: Returns, given: Any, option: str) -> int:
    """The rows before `start`, or those up to and including `end`."""
    text = given.isoformat() if hasattr(given, "isoformat") else str(given)
    if sample.dates is None:
        if not (text.isdecimal() and len(text) < 18):
            raise InputError(
                "bad-date", f"The data has no dates, so give {option} as a row's number, not {quoted(text)}."
            )
        return int(np.searchsorted(sample.positions + 1, int(text) + (option == "end")))
    (moment,), _ = parse_dates([text], lambda _: option)
    if option == "end":
        moment += _length_of(text, moment)
    return int(np.searchsorted(sample.dates, moment))


def _length_of(text: str, moment: np.datetime64) -> np.timedelta64:
    """An end that names a month or a day takes in all of it."""
    if len(text) <= len("2024-01"):
        next_month = moment.astype("datetime64[M]") + np.timedelta64(1, "M")
        return np.timedelta64(next_month - moment, "us")
    return np.timedelta64(1, "D") if len(text) <= len("2024-01-31") else np.timedelta64(1, "us")
