"""The rows that a backtest forecasts."""

from typing import Any

from densecast.errors import InputError
from densecast.tables import Returns
from densecast.tables.periods import row_labels as row_labels
from densecast.tables.periods import rows_before
from densecast.wording import counted


def forecast_rows(sample: Returns, window: int, start: Any, end: Any) -> range:
    """From `start` to `end`, both included. By default, all the rows after the first window."""
    count = len(sample.values)
    if window >= count:
        raise InputError(
            "window-too-long",
            f"window is {window}, but the data has only {counted(count, 'whole row')} of returns, which "
            "leaves none to forecast. Shorten the window, or send a longer history.",
        )
    first = window if start is None else rows_before(sample, start, "start")
    stop = count if end is None else rows_before(sample, end, "end")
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
