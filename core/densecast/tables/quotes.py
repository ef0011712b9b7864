"""Open, high, low, close and volume describe one asset, and must not be fitted as five."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.tables.reading import Column, Reading
from densecast.tables.wording import listed, quoted

# The prices, best first, and then what else a quote holds.
_PRICES = {
    "adjusted close": r"adj(?:usted)?[ ._]*close|close[ ._]*adj(?:usted)?|adjusted|adj[ ._]*price",
    "close": r"clos(?:e|ing)(?:/last)?|schluss(?:kurs)?|cl[oô]ture|cierre|chiusura|fechamento|終値|收盘价?",
    "last": r"last|settle(?:ment)?|zuletzt|dernier|[uú]ltimo",
    "price": r"price|prc|nav",
}
_FIELDS = _PRICES | {
    "open": r"open(?:ing)?|er[oö]ffn(?:ung)?|erster|ouv(?:erture)?|apertura|abertura|始値|开盘价?",
    "high": r"high|hoch|(?:plus )?haut|m[aá]xim[oa]|massimo|高値|最高价?",
    "low": r"low|tief|(?:plus )?bas|m[ií]nim[oa]|安値|最低价?",
    "volume": r"volumen?|出来高|成交量",
    "vol": r"vol",
    "bid": r"bid",
    "ask": r"ask",
    "change": r"change|chg",
    "return": r"returns?|ret",
}
_ANY = "|".join(f"(?P<f{index}>{pattern})" for index, pattern in enumerate(_FIELDS.values()))
_FIELD = rf"(?:px[_ ])?(?:{_ANY})(?:[ _]price)?"
_JOIN = r"[ ._:|/-]{1,3}"
_SHAPES = [
    re.compile(shape, re.IGNORECASE)
    for shape in (
        rf"(?:\d\. )?{_FIELD}(?P<ticker>)",
        rf"(?P<ticker>.+?){_JOIN}{_FIELD}",
        rf"{_FIELD}{_JOIN}(?P<ticker>.+)",
    )
]
_ORNAMENTS = re.compile(r"\([^()]*\)$")
# Beyond so many other columns, LOW and LAST are more likely tickers than fields.
_MOST_EXTRAS = 10
_LONGEST_HEADING = 200
_TELLING_ROWS = 20
_OFTEN, _NARROW = 0.2, 0.75


@dataclass(frozen=True)
class _Quote:
    column: Column
    ticker: str
    field: str


def _split_heading(heading: str) -> tuple[str, str]:
    """The ticker and the field in 'SPY.Close', 'Close_SPY' or '<CLOSE>'. Either may be empty."""
    if len(heading) > _LONGEST_HEADING:
        return heading, ""
    heading = _ORNAMENTS.sub("", " ".join(heading.split())).strip(" <>*.%")
    for shape in _SHAPES:
        if match := shape.fullmatch(heading):
            return match["ticker"], next(name for i, name in enumerate(_FIELDS) if match[f"f{i}"])
    return heading, ""


def is_price_field(heading: str) -> bool:
    ticker, field = _split_heading(heading)
    return not ticker and field in _PRICES


def mentions_price_field(headings: Iterable[str]) -> bool:
    return any(_split_heading(heading)[1] in _PRICES for heading in headings if not heading[-1:].isdigit())


def choose_prices(columns: Sequence[Column], reading: Reading) -> list[Column] | None:
    """One column a ticker, named after it; or None, if the columns are not the fields of quotes."""
    tickers: dict[str, list[_Quote]] = {}
    for column in columns:
        ticker, field = _split_heading(column.name)
        if column.ticker:
            ticker, field = column.ticker, "" if ticker else field
        tickers.setdefault(ticker, []).append(_Quote(column, ticker, field))
    stated = reading.hints.get("field")
    if stated and (named := [c for c in columns if c.name.casefold() == stated.casefold()]):
        reading.found["field"] = stated
        return [replace(column, name=column.ticker or column.name) for column in named]
    if not (stated or any(column.ticker for column in columns) or _are_quotes(tickers, columns)):
        return None
    if "" in tickers:  # beside a bare Close, Prev Close is no ticker
        tickers = {ticker: quotes for ticker, quotes in tickers.items() if not ticker or len(quotes) > 1}
    chosen = [quote for quotes in tickers.values() for quote in _best(quotes, reading)]
    if not chosen:
        wanted = stated or reading.habit("field")
        raise InputError(
            "quote-fields",
            f"There is no {quoted(wanted) if wanted else 'close'} among the fields "
            f"{listed(list(dict.fromkeys(column.name for column in columns)))}. Name the price with field=, "
            "or the columns that are assets with columns=.",
        )
    _record(chosen, columns, reading)
    return [replace(quote.column, name=quote.ticker or quote.column.name) for quote in chosen]


def refuse_unnamed_quotes(names: Sequence[str], values: Array) -> None:
    """In any language, open and close keep changing places, in a narrow band between low and high."""
    if not 4 <= len(names) <= _MOST_EXTRAS:
        return
    rows = values[: _TELLING_ROWS * 10]
    for start in range(len(names) - 3):
        four = rows[:, start : start + 4]
        four = four[(four > 0).all(axis=1)]
        highs, lows = ((four == edge(four, axis=1, keepdims=True)).all(axis=0) for edge in (np.max, np.min))
        if len(four) < _TELLING_ROWS or highs.sum() != 1 or lows.sum() != 1 or (highs & lows).any():
            continue
        one, other = four[:, ~(highs | lows)].T
        swaps = np.diff(one > other).mean()
        if swaps > _OFTEN and np.median(four[:, lows] / four[:, highs]) > _NARROW:
            raise InputError(
                "quote-fields",
                f"The columns {listed(names[start : start + 4])} behave like the open, high, low and close "
                "of one asset. Name the close, or the columns that are assets, with columns=.",
            )


def _are_quotes(tickers: dict[str, list[_Quote]], columns: Sequence[Column]) -> bool:
    fields = [{quote.field for quote in quotes} - {""} for quotes in tickers.values()]
    # OPEN and LOW are also tickers, and sorted portfolios are called high and low.
    telling = any(
        "volume" in own or {"open", "high"} <= own or (len(own) > 1 and own & _PRICES.keys())
        for own in fields
    )
    extras = len(columns) - sum(map(len, fields))
    if telling and extras > max(_MOST_EXTRAS, 2 * sum(map(len, fields))):
        names = [quote.column.name for quotes in tickers.values() for quote in quotes if quote.field]
        raise InputError(
            "quote-fields",
            f"The columns {listed(names)} look like fields of a quote, but the others like assets. "
            "Name the price with field=, or the columns that are assets with columns=.",
        )
    return telling


def _best(quotes: list[_Quote], reading: Reading) -> list[_Quote]:
    """More than one only if a heading is repeated, which is refused later."""
    if wanted := reading.hints.get("field") or reading.habit("field"):
        field = _split_heading(wanted)[1]
        return [q for q in quotes if q.column.name.casefold() == wanted.casefold() or q.field == field != ""]
    for field in ("return", *_PRICES) if reading.kind == "returns" else _PRICES:
        if found := [quote for quote in quotes if quote.field == field]:
            return found
    return []


def _record(chosen: list[_Quote], columns: Sequence[Column], reading: Reading) -> None:
    fields = list(dict.fromkeys(quote.field or quote.column.name for quote in chosen))
    if len(fields) == 1:
        reading.found["field"] = fields[0]
    if not reading.hints.get("field"):
        used = list(dict.fromkeys(quote.column.name for quote in chosen))
        unused = list(dict.fromkeys(column.name for column in columns if column.name not in used))
        rest = f", not {listed(unused)}" if unused else ""
        reading.notes.append(f"The values are those of {listed(used)}{rest}. For another field, use field=.")
    tickers = dict.fromkeys(column.ticker for column in columns if column.ticker)
    if lost := [ticker for ticker in tickers if all(quote.ticker != ticker for quote in chosen)]:
        reading.notes.append(f"Left out {listed(lost)}, for want of that field.")
