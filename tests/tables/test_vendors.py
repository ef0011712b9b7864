"""Long files as other vendors write them: each gives the one right price, or asks."""

import json

import numpy as np
import pandas as pd
import pytest

from densecast.tables import date_texts, read_table
from tests.refusals import refused

DAYS = pd.bdate_range("2021-01-04", periods=90)
CHANCE = np.random.default_rng(8)
PRICE, OTHER = (100 * np.exp(CHANCE.normal(0, 0.01, (2, len(DAYS))).cumsum(axis=1))).round(2)
VOLUME = np.exp(CHANCE.normal(14, 0.3, len(DAYS))).astype(int)
ISO, COUNT = DAYS.strftime("%Y-%m-%d"), np.arange(len(DAYS))
FRENCH = ["janv.", "févr.", "mars", "avr.", "mai"]


def file(header, *columns, footer=""):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([header, *rows, footer]).encode()


def melted(header, **series):
    rows = [(day, name, values[row]) for row, day in enumerate(ISO) for name, values in series.items()]
    return file(header, *zip(*rows, strict=True))


READ = {
    "turnover": file("Datum,Kurs,Umsatz", ISO, PRICE, VOLUME),
    "a fund": file("As Of,NAV per Share,Shares Outstanding", ISO, PRICE, VOLUME),
    "no space before a field": file("Date,SPYClose,SPYVolume", ISO, PRICE, VOLUME),
    "adjusted, in brackets": file("Date,Close,Close (adjusted)", ISO, OTHER, PRICE),
    "adjusted, spelled out": file("Date,Close,Adjusted Closing Price", ISO, OTHER, PRICE),
    "adjusted, but empty": file("Date,Close,Adj Close", ISO, PRICE, [""] * len(DAYS)),
    "a counter last": file("Date,A,Seq", ISO, PRICE, 900 - COUNT),
    "a weekday": file("Date,weekday,A", ISO, DAYS.day_of_week + 1, PRICE),
    "R's short header": file('"A"', ISO, PRICE),
    "summaries": file("Date,A", ISO, PRICE, footer="Mean,100.1\nSharpe ratio,0.4"),
    "French months": file("Date,A", [f"{d.day} {FRENCH[d.month - 1]} {d.year}" for d in DAYS], PRICE),
    "a named offset": file("Local time,A", DAYS.strftime("%d.%m.%Y 00:00:00.000 GMT+0100"), PRICE),
    "a compact clock": file("<DATE>,<TIME>,A", DAYS.strftime("%Y%m%d"), ["000000"] * len(DAYS), PRICE),
    "json columns": json.dumps({"day": list(ISO), "A": list(PRICE)}).encode(),
    "wrapped records": json.dumps(
        {"symbol": "A", "bars": [{"t": day, "close": x} for day, x in zip(ISO, PRICE, strict=True)]}
    ).encode(),
}
ASKED = {
    "a volume under any name": (
        file("Date,A,Qty", ISO, PRICE, VOLUME),
        "quote-fields",
        "'Qty' behaves",
        {"columns": ["A"]},
    ),
    "fields that run down": (
        melted("date,variable,value", Close=PRICE, Volume=VOLUME),
        "quote-fields",
        "fields of one quote",
        {"asset_column": "variable", "columns": ["Close"]},
    ),
    "serials last": (
        file("A,Day", PRICE, (DAYS - pd.Timestamp("1899-12-30")).days),
        "bad-date",
        "time",
        {"date_column": "Day"},
    ),
    "a short year first": (
        file("Date,A", DAYS.strftime("%y-%b-%d"), PRICE),
        "ambiguous-date",
        "2021-01-04",
        {"date_order": "ymd"},
    ),
    "yields": (file("Date,A", ISO, [f"{x}%" for x in PRICE]), "ambiguous-kind", "yield", {"kind": "prices"}),
}


def assert_is_the_price(table):
    assert date_texts(table.dates) == list(ISO)
    np.testing.assert_array_equal(table.values, PRICE[:, None])


@pytest.mark.parametrize("case", READ)
def test_the_price_is_found(case):
    assert_is_the_price(read_table(READ[case]))


@pytest.mark.parametrize("case", ASKED)
def test_a_doubt_is_refused_until_its_options_are_given(case):
    content, code, cause, options = ASKED[case]
    with refused(code, cause) as refusal:
        read_table(content)
    assert [name for name in options if f"{name}=" not in str(refusal.value)] == []
    assert_is_the_price(read_table(content, **options))


@pytest.mark.parametrize(
    ("content", "code", "cause"),
    [
        (file("Date,A", DAYS.strftime("%b %d"), PRICE), "bad-date", "'Jan 04' has no year"),
        (file("t,A", 1991.5 + COUNT / 260, PRICE), "bad-date", "'t' counts from 1991.5"),
        (file("Tag,A", ISO, COUNT, PRICE), "ragged-row", "Line 2 has 3 cells"),
    ],
    ids=["no year", "fractional years", "a comma in thousands"],
)
def test_what_would_be_misread_is_refused(content, code, cause):
    with refused(code, cause):
        read_table(content)


@pytest.mark.parametrize("names", [("NA", "NAN"), ("7203", "AAPL"), ("LOW", "OPEN")])
def test_symbols_that_look_like_something_else(names):
    table = read_table(melted("date,ticker,close", **dict(zip(names, (PRICE, OTHER), strict=True))))
    assert table.assets == names


def test_tickers_named_like_fields_among_many_others():
    names = ["LOW", "NAV", *(f"A{number}" for number in range(20))]
    assert read_table(file(",".join(["date", *names]), ISO, *[PRICE] * 22)).assets == tuple(names)


def test_whole_prices_are_not_a_volume():
    assert read_table(file("date,A,B", ISO, PRICE, (OTHER * 1000).astype(int))).assets == ("A", "B")


def test_the_order_of_undated_rows_can_be_named():
    content = file("A", PRICE[::-1])
    assert "row_order=newest_first" in read_table(content).notes[0]
    np.testing.assert_array_equal(read_table(content, row_order="newest_first").values[:, 0], PRICE)


def test_a_gap_code_can_be_named():
    content = file("A", [-999, 0, 5])
    guessed = read_table(content, kind="returns")
    assert "gap_code=" in guessed.notes[-1]
    np.testing.assert_array_equal(guessed.values[:, 0], [np.nan, 0, 5])
    np.testing.assert_array_equal(read_table(content, gap_code=0).values[:, 0], [-999, np.nan, 5])


@pytest.mark.parametrize("names", ["7203,6758,9984", "1,2,3"])
def test_numbers_for_names_need_the_headers_line(names):
    content = f"{names}\n0.01,-0.02,0.03\n".encode()
    with refused("ambiguous-header", "first_line=1"):
        read_table(content)
    assert read_table(content, first_line=1).assets == tuple(names.split(","))
