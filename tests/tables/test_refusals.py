"""What cannot be read for sure is refused, by a message that names the place and the remedy."""

import gzip

import numpy as np
import pandas as pd
import pytest

from densecast.errors import InputError
from densecast.tables import Limits, read_table
from tests.refusals import refused

SERIALS = "t,A\n" + "".join(f"{45000 + 7 * week},{100.5 + week}\n" for week in range(30))

REFUSALS = {
    "nothing": (b" \n", "not-a-table", "empty"),
    "prose": (b"hello world", "not-a-table", "no rows of numbers"),
    "only gaps": (b"date,A\n2024-01-02,\n", "not-a-table", "no numbers"),
    "only dates": (b"date\n2024-01-02\n", "not-a-table", "no column of numbers"),
    "cut gzip": (gzip.compress(b"A\n1\n")[:-6], "not-a-table", "damaged"),
    "cut parquet": (b"PAR1\x15\x04", "not-a-table", "Parquet"),
    "picture": (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not-a-table", "CSV in UTF-8"),
    "web page": (b"<!DOCTYPE html><p>1,2", "not-a-table", "web page"),
    "two marks": (b"A;B\n1,5;2,5\n1,6;2.6\n", "not-a-number", "line 3, column 'B' holds '2.6'.*comma"),
    "broken groups": (b'A\n"1,234.5"\n"12,34.5"\n', "not-a-number", "'12,34.5'"),
    "a multiplier": (b"date,A\n2024-01-02,1.5\n2024-01-03,1.5K\n", "not-a-number", "'1.5K'"),
    "a power": ("A\n1.5\n10²\n".encode(), "not-a-number", "line 3"),
    "spreadsheet error": (b"date,A\n2024-01-02,#REF!\n2024-01-03,1.5\n", "not-a-number", "#REF!"),
    "text in the first row": (b"A,B\nabc,2\n1.5,2.5\n1.6,2.6\n", "not-a-number", "line 2"),
    "text in the last row": (b"A,B\n1.5,2.5\n1.6,2.6\nabc,def\n", "not-a-number", "line 4"),
    "text first in a lone column": (b"A\nabc\n1.5\n1.6\n", "not-a-number", "line 2"),
    "text last in a lone column": (b"A\n1.5\n1.6\nabc\n", "not-a-number", "line 4"),
    "a bad first date": (b"date,A\nabc,1.5\n2024-01-03,1.6\n2024-01-04,1.7\n", "bad-date", "line 2"),
    "a bad last date": (b"date,A\n2024-01-02,1.5\n2024-01-03,1.6\nabc,1.7\n", "bad-date", "line 4"),
    "a second table": (b"date,A\n2024-01-02,1.5\ndate,B\n2024-01-03,1.6\n", "bad-date", "line 3"),
    "a cut last line": (b"date,A,B\n2024-01-02,1.5,2.5\n2024-01-03,1", "ragged-row", "Line 3"),
    "two currencies": ("A\n$1.5\n€1.6\n".encode(), "mixed-units", "line 2.*line 3"),
    "some percent": (b"A\n1.5%\n-0.016\n", "mixed-units", "one unit"),
    "one column in percent": (b"A,B\n1.5%,-0.016\n", "mixed-units", "'A' is in percent"),
    "bare decimal comma": (b"A\n1,5\n1,6\n", "ragged-row", "Line 2.*decimal=comma"),
    "dated bare decimal comma": (b"date,A\n2024-01-02,1,5\n2024-01-03,1,6\n", "ragged-row", "Line 2"),
    "half-converted dates": (b"date,A\n2024-12-01,1.5\n13/01/2024,1.6\n", "bad-date", "two ways"),
    "both orders": (b"date,A\n13/01/2024,1.5\n01/14/2024,1.6\n", "bad-date", "line 3"),
    "date in parts": (b"year,month,A\n2024,1,1.5\n", "bad-date", "spread over"),
    "long with no dates": (b"symbol,price\nA,1.5\nB,20.5\n", "bad-date", "long table"),
    "json with dates for names": (
        {"assets": ["2024-01-02", "2024-01-03", "2024-01-04"], "values": [[1.5, 1.6, 1.7]]},
        "bad-date",
        "Transpose",
    ),
    "two calendars of serials": (
        b"Date,A,Date,B\n45000,1.5,45003,2.5\n",
        "ambiguous-date",
        "different dates",
    ),
    "spaces for commas": (b"A B\n100 300.5\n", "ambiguous-number", "one number or two"),
    "a gap between spaces": (b"A   B\n1.5 2.5\n    2.6 \n1.7 2.7\n", "ragged-row", "Line 3"),
    "spaces in thousands": (b"Close Price\n1 234.5\n1 235.5\n", "ambiguous-number", "one number or two"),
    "xls": (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "not-a-table", r"\.xls.*as CSV or xlsx"),
    "xz": (b"\xfd7zXZ\0", "not-a-table", "xz archive"),
    "no close": (b"Open,High,Low\n1,2,1\n", "quote-fields", "field="),
    "long with a clash": (b"ticker,date,p\nA,2024-01-02,1.5\nA,2024-01-02,1.6\n", "repeated-date", "'A'"),
    "frame day first": (pd.DataFrame({"A": [1.5]}, index=["01/02/2024"]), "ambiguous-date", "date_order"),
    "open quote": (b'A,B\n1,2\n3,"4\n', "not-a-table", "Line 3.*quotation"),
    "text": (b"A,B\n1,2\n\n3,abc\n", "not-a-number", "line 4, column 'B' holds 'abc'"),
    "underscore": (b"A\n1_0\n", "not-a-number", "'1_0'"),
    "decimal comma with no header": (b"1,51\n1,62\n1,55\n1,57\n1,53\n", "ambiguous-number", "'1,51'"),
    "short row": (b"A,B\n1,2\n3\n", "ragged-row", "Line 3 has 1 cell, but line 1 has 2"),
    "no such day": (b"date,A\n2023-02-29,1.5\n", "bad-date", "'2023-02-29'"),
    "no date": (b"date,A\n2024-01-02,1.5\n,1.6\n", "bad-date", "line 3, the date is missing"),
    "serial dates": (SERIALS.encode(), "bad-date", "45000 to 45203"),
    "decimal years": (b"year,A\n2001.25,1.5\n", "bad-date", "'2001.25'"),
    "some zones": (b"date,A\n2024-01-02T10:00Z,1\n2024-01-02T11:00,2\n", "bad-date", "line 3 has no zone"),
    "repeated date": (
        b"date,A\n2024-01-02,1\n2024-01-02,2\n",
        "repeated-date",
        "'A'.*2024-01-02: 1.0 and 2.0",
    ),
    "repeated name": (b"A,B, A\n1,2,3\n", "repeated-asset", "'A'"),
    "no name": (b"A,,B\n1,2,3\n", "bad-asset-name", "Asset 2"),
    "control characters": (b"A\x1b[2J\n1\n", "bad-asset-name", r"\\x1b"),
    "numbers for names": (b"7203,6758\n0.01,-0.02\n", "ambiguous-header", "7203"),
    "volume": (b"SPY,SPY.Volume\n1,2\n", "quote-fields", "'SPY.Volume'"),
    "infinity": (b"date,A\n2024-01-02,1e999\n", "not-finite", "'A' on 2024-01-02"),
    "broken json": (b'{"values": [[1', "not-a-table", "not valid"),
    "deep json": (b"[" * 100_000, "not-a-table", "not valid"),
    "json list": (b"[1, 2]", "not-a-table", "not an object"),
    "json field": (b'{"date": ["2024-01-02"], "values": [[1]]}', "not-a-table", "no field 'date'"),
    "json field twice": (b'{"values": [[1]], "values": [[2]]}', "not-a-table", "twice"),
    "json nan": (b'{"values": [[NaN]]}', "not-finite", "NaN.*null"),
    "json huge": (b'{"values": [[1' + b"0" * 400 + b"]]}", "not-finite", "too large"),
    "json text": (b'{"assets": ["A"], "values": [[1], ["2"]]}', "not-a-number", "row 2, column 'A'"),
    "json boolean": (b'{"values": [[true]]}', "not-a-number", "row 1"),
    "json ragged": (b'{"values": [[1, 2], [3]]}', "ragged-row", "Row 2 has 1 value for 2 assets"),
    "json dates": (b'{"dates": [], "values": [[1]]}', "not-a-table", "0 dates for 1 row"),
    "json name": (b'{"assets": ["a\\u0000"], "values": [[1]]}', "bad-asset-name", "Asset 1"),
    "frame text": (pd.DataFrame({"A": [1, "x"]}), "not-a-number", "row 2, column 'A'"),
    "frame booleans": (pd.DataFrame({"A": [True, False]}), "not-a-number", "'True'"),
    "frame no date": (pd.DataFrame({"A": [1.5]}, index=pd.DatetimeIndex([None])), "bad-date", "row 1"),
    "cube": (np.ones((2, 2, 2)), "not-a-number", "row 1"),
    "complex": (np.array([1j]), "not-a-number", "row 1"),
    "none": (None, "not-a-table", "NoneType"),
    "no home": ("~$book.xlsx", "unreadable-file", "book.xlsx"),
    "no file": ("no-such-file.csv", "unreadable-file", "no-such-file.csv"),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_bad_tables_are_refused(case):
    source, code, message = REFUSALS[case]
    with pytest.raises(InputError, match=message) as refusal:
        read_table(source)
    assert refusal.value.code == code


@pytest.mark.parametrize("corner", ["", "ticker", "date"])
@pytest.mark.parametrize("form", ["%Y-%m-%d", "%m/%d/%Y", "%Y%m%d", "%Y%m", "%Y"])
@pytest.mark.parametrize("count", [6, 30])
def test_a_transposed_table_is_refused_as_such(corner, form, count):
    dates = pd.date_range("1990", periods=count, freq="YE").strftime(form)
    content = pd.DataFrame(1.5, pd.Index(["A", "B"], name=corner), dates).to_csv().encode()
    with refused("bad-date", r"run across the table\. Transpose it"):
        read_table(content, limits=Limits(assets=20))


@pytest.mark.parametrize(
    "names", [["2024-03", "2024-06", "2024-09"], ["1301", "1332", "1333", "1605", "1721"]]
)
def test_assets_may_be_named_like_dates(names):
    frame = pd.DataFrame(1.5, pd.date_range("2024", periods=3, name="date"), names)
    assert read_table(frame.to_csv().encode()).assets == tuple(names)


@pytest.mark.parametrize("price", [0, -3])
def test_a_price_at_or_below_zero_needs_differences(price):
    text = f"date,A,B\n2024-01-02,1,2\n2024-01-03,1,{price}\n".encode()
    with refused("non-positive-price", rf"'B' on 2024-01-03 is {price}.*returns=difference"):
        read_table(text, kind="prices")
    assert read_table(text, kind="prices", returns="difference").values[1, 1] == price


@pytest.mark.parametrize(
    "options",
    [
        {"kind": "levels"},
        {"unit": "bp"},
        {"returns": "gross"},
        {"kind": "prices", "unit": "percent"},
        {"encoding": "klingon"},
        {"encoding": "base64"},
        {"date_order": "ydm"},
        {"decimal": "dot"},
        {"first_line": 0},
        {"columns": ["B"]},
        {"columns": "A"},
        {"date_column": "B"},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError) as refusal:
        read_table(b"A\n1.5\n", **options)
    assert refusal.value.code == "bad-option"
