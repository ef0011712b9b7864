"""A table whose dates run across would be read as many assets with few rows, so it is refused."""

from collections.abc import Sequence
from itertools import takewhile

from densecast.errors import InputError
from densecast.tables.date_forms import looks_like_date
from densecast.tables.numbers import is_gap, is_number
from densecast.tables.reading import SAMPLE_CELLS
from densecast.tables.wording import quoted

_TELLING_DATES, _TELLING_COUNTS = 3, 5


def refuse_dates_as_names(names: Sequence[str]) -> None:
    """For a table with no dates of its own."""
    dates = [name for name in names[:SAMPLE_CELLS] if looks_like_date(name)]
    if len(dates) >= _TELLING_DATES:
        raise _transposed(dates[0])


def refuse_dates_across(above: list[str], row: list[str]) -> None:
    """A row of times, above one that holds a name and then numbers."""
    if len(above) <= _TELLING_DATES or is_number(row[0]) or is_gap(row[0]):
        return
    if any(map(looks_like_date, (above[0], *row[:_TELLING_DATES]))):
        return
    last = [cell.strip() for cell in above[1:][-SAMPLE_CELLS:] if cell.strip()][::-1]
    dates = list(takewhile(looks_like_date, last))
    # Years, yyyymm and Excel's serials.
    counts = list(takewhile(lambda cell: cell.isdecimal() and 4 <= len(cell) == len(last[0]), last))
    for times, telling in ((dates, _TELLING_DATES), (counts, _TELLING_COUNTS)):
        ordered = times is dates or sorted(times) in (times, times[::-1])
        if ordered and telling <= len(times) == len(set(times)) and any(map(is_number, row[-len(times) :])):
            raise _transposed(times[0])


def _transposed(date: str) -> InputError:
    return InputError(
        "bad-date",
        f"The dates, such as {quoted(date)}, run across the table. Transpose it, to one row a date and one "
        "column an asset. If these are assets, name them with columns=.",
    )
