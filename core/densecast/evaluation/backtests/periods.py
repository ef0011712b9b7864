"""The rows that a backtest forecasts, and their labels."""

from typing import Any

import numpy as np

from densecast.errors import InputError
from densecast.evaluation.backtests.summary import Label
from densecast.tables import Returns, date_texts
from densecast.tables.cells.dates import parse_dates
from densecast.wording import counted, quoted


def forecast_rows(sample: Returns, window: int, start: Any, end: Any) -> range:
    """From `start` to `end`, both included. By default, all the rows after the first window."""
    count = len(sample.values)
    if window >= count:
        raise InputError(
            "window-too-long",
            f"window is {window}, but the data has only {counted(count, 'whole row')} of returns, which "
            "leaves none to forecast. Shorten the window, or send a longer history.",
        )
    first = window if start is None else _rows_before(sample, start, "start")
    stop = count if end is None else _rows_before(sample, end, "end")
    earliest, latest = (row_labels(sample, range(row, row + 1))[0] for row in (window, count - 1))
    if first < window:
        raise InputError(
            "window-too-long",
            f"window is {window}, but only {counted(first, 'row')} of returns come before start, the first "
            f"row to forecast. Shorten the window, or start at {earliest} or later.",
        )
    if stop <= first:
        raise InputError(
            "no-rows",
            "There is no row to forecast between start and end. With this window, forecasts can run from "
            f"{earliest} to {latest}.",
        )
    return range(first, stop)


def row_labels(sample: Returns, rows: range) -> tuple[Label, ...]:
    if sample.dates is None:
        return tuple((sample.positions[rows.start : rows.stop] + 1).tolist())
    return tuple(date_texts(sample.dates[rows.start : rows.stop]))


def _rows_before(sample: Returns, given: Any, option: str) -> int:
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
