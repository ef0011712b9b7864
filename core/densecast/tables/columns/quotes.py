"""Recognise OHLCV quotes by their headings, and choose one field for each asset.

Open, high, low, close and volume describe one asset, and must not be fitted as five.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from densecast.errors import InputError
from densecast.tables.cells.numbers import is_empty
from densecast.tables.reading import Column, Reading
from densecast.wording import listed, quoted

# The prices, best first, and then what else a quote holds.
_PRICES = {
    "adjusted close": (
        r"adj(?:usted)?[ ._]*(?:close|closing|price)|close[ ._]*adj(?:usted)?|adjusted|調整後終値"
    ),
    "close": r"clos(?:e|ing)(?:/last)?|schluss(?:kurs)?|cl[oô]ture|cierre|chiusura|fechamento|終値|收盘价?",
    "last": r"last|settle(?:ment)?|zuletzt|dernier|[uú]ltimo",
    "price": r"price|prc|nav(?: per share)?|kurs|cours",
}
_FIELDS = _PRICES | {
    "open": r"open(?:ing)?|er[oö]ffn(?:ung)?|erster|ouv(?:erture)?|apertura|abertura|始値|开盘价?",
    "high": r"high|hoch|(?:plus )?haut|m[aá]xim[oa]|massimo|高値|最高价?",
    "low": r"low|tief|(?:plus )?bas|m[ií]nim[oa]|安値|最低价?",
    "volume": r"[vw]olumen?|turnover|umsatz|出来高|成交量",
    "size": r"shares[ _]outstanding|market[ _]?cap|(?:total )?net assets|open[ _]interest",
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
# Other spellings of the forms above: Close (adjusted), pandas' ('Close', 'SPY'), and SPYClose.
_RESPELLINGS = (
    (re.compile(r"\((adj)(?:usted|\.)?\)$", re.IGNORECASE), r"\1"),
    (re.compile(r"^\('([^']*)', '([^']*)'\)$"), r"\1 \2"),
    (re.compile(r"(?<=[A-Z]{2})(?<!ADJ)(?=(?:Open|High|Low|Close|AdjClose|Volume)$)"), " "),
)
# Beyond so many other columns, LOW and LAST are more likely tickers than fields.
_MOST_EXTRAS = 10
_LONGEST_HEADING = 200


@dataclass(frozen=True)
class _Quote:
    """A column whose heading names a ticker and a field of its quote."""

    column: Column
    ticker: str
    field: str


@lru_cache(maxsize=1024)
def _split_heading(heading: str) -> tuple[str, str]:
    """The ticker and the field in 'SPY.Close', 'Close_SPY' or '<CLOSE>'. Either may be empty."""
    if len(heading) > _LONGEST_HEADING:
        return heading, ""
    heading = " ".join(heading.split())
    for spelling, plain in _RESPELLINGS:
        heading = spelling.sub(plain, heading)
    heading = _ORNAMENTS.sub("", heading).strip(" <>*.%")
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


def are_fields(names: Sequence[str]) -> bool:
    """Whether the symbols of a long table are mostly the fields of one quote."""
    fields = {field for ticker, field in map(_split_heading, names) if not ticker} - {""}
    return _describe_a_quote(fields) and 2 * len(fields) > len(names)


def _describe_a_quote(fields: set[str]) -> bool:
    """OPEN and LOW are also tickers, and sorted portfolios are called high and low."""
    return (
        "volume" in fields
        or {"open", "high"} <= fields
        or (len(fields) > 1 and bool(fields & _PRICES.keys()))
    )


def _are_quotes(tickers: dict[str, list[_Quote]], columns: Sequence[Column]) -> bool:
    fields = [{quote.field for quote in quotes} - {""} for quotes in tickers.values()]
    telling = any(map(_describe_a_quote, fields))
    extras = len(columns) - sum(map(len, fields))
    if telling and extras > max(_MOST_EXTRAS, 2 * sum(map(len, fields))):
        if not any(own & {"volume", "close", "adjusted close"} for own in fields):
            return False  # LOW and NAV, among a market's stocks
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
    ranks = ("return", *_PRICES) if reading.kind == "returns" else _PRICES
    ranked = [found for field in ranks if (found := [quote for quote in quotes if quote.field == field])]
    # Some vendors leave the adjusted close of an index empty. In an append, an empty cell is only a gap.
    filled = (found for found in ranked if reading.inherited is not None or not is_empty(found[0].column))
    return next(filled, ranked[0] if ranked else [])


def _record(chosen: list[_Quote], columns: Sequence[Column], reading: Reading) -> None:
    fields = list(dict.fromkeys(quote.field or quote.column.name for quote in chosen))
    if len(fields) == 1:
        reading.found["field"] = fields[0]
    if not reading.hints.get("field"):
        used = list(dict.fromkeys(quote.column.name for quote in chosen))
        unused = list(dict.fromkeys(column.name for column in columns if column.name not in used))
        rest = f", not {listed(unused)}" if unused else ""
        reading.notes.append(
            f"The values are those of {listed(used)}{rest}. For others, use field= or columns=."
        )
    tickers = dict.fromkeys(column.ticker for column in columns if column.ticker)
    if lost := [ticker for ticker in tickers if all(quote.ticker != ticker for quote in chosen)]:
        reading.notes.append(f"Left out {listed(lost)}, for want of that field.")
