"""Header detection: which of the rows above a table name its columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from densecast.tables.columns.quotes import is_price_field

_DATE_HEADING = re.compile(
    r"(?:(?:trade|trading|observation|value|open|as[ _]?of)[ _]?)?"
    r"(?:dates?|date[ _/]?time|timestamp|time|year|month|week|period|datum|fecha|日付|日期)",
    re.IGNORECASE,
)
_ASSET_HEADING = re.compile(
    r"symbol|sym|ticker|tic|asset|instrument|security|stock|name|series|variable|code|id|isin|cusip|ric|permno"
    r"|pair|contract|company|aktie|wertpapier",
    re.IGNORECASE,
)
_MOST_HEADER_ROWS = 5


@dataclass(frozen=True)
class Header:
    """A table's column names.

    `rows` are the positions of the rows used. With `tickers`, the names are fields such as Close.
    """

    rows: tuple[int, ...]
    names: list[str]
    tickers: list[str] | None = None


def is_date_heading(heading: str) -> bool:
    return _DATE_HEADING.fullmatch(heading.strip(" <>")) is not None


def is_asset_heading(heading: str) -> bool:
    return _ASSET_HEADING.fullmatch(heading.strip(" <>")) is not None


def find_header(rows: Sequence[list[str]], values: Sequence[int], *, topmost: bool = False) -> Header | None:
    """`rows` are stripped and of one width, and `values` are the columns that hold numbers."""
    # Dates may be written as numbers.
    values = [column for column in values if not any(is_date_heading(row[column]) for row in rows)] or values
    if header := _fields_by_ticker(rows, values):
        return header
    # The first column may be an index, which has no name.
    named = [column for column in values if column] or values
    full = [index for index, row in enumerate(rows) if all(row[column] for column in named)]
    if not full:
        return None

    def merit(index: int) -> tuple[bool, ...]:
        row = rows[index]
        return (
            len({row[column] for column in named}) == len(named),
            topmost and index == 0,
            is_asset_heading(row[0]) and 0 not in values,
            any(map(is_date_heading, row)),
            bool(row[0]),
        )

    best = max(reversed(full), key=merit)
    return Header((best,), rows[best])


def _fields_by_ticker(rows: Sequence[list[str]], values: Sequence[int]) -> Header | None:
    """A row of fields next to a row of tickers, in either order. A merged cell names all that it spans."""
    if len(values) < 2:
        return None
    for upper in reversed(range(max(len(rows) - _MOST_HEADER_ROWS, 0), len(rows) - 1)):
        for field_row, ticker_row in ((upper, upper + 1), (upper + 1, upper)):
            fields, tickers = rows[field_row], rows[ticker_row]
            spans = not all(tickers[column] for column in values)
            if field_row == upper:
                fields = _spread(fields)
            else:
                tickers = _spread(tickers)
            pairs = {(tickers[column], fields[column]) for column in values}
            names = {ticker for ticker, _ in pairs}
            priced = {ticker for ticker, field in pairs if is_price_field(field)}
            # A title would span every column, and a row of units would leave 'shares' with no price.
            sound = names == priced and not (spans and len(names) == 1)
            if sound and len(pairs) == len(values) and all(map(all, pairs)):
                return Header((upper, upper + 1), fields, tickers)
    return None


def _spread(row: list[str]) -> list[str]:
    spread: list[str] = []
    for cell in row:
        spread.append(cell or "".join(spread[-1:]))
    return spread
