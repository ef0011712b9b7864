"""Each form that the reader takes gives the same table."""

import io
import json
import subprocess
import sys
import types

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from densecast.errors import InputError
from densecast.tables import date_texts, read_table, to_returns

CSV = "date,A,B\n2024-01-02,100.5,20.25\n2024-01-03,,20.5\n2024-01-04,101.5,20.125\n"
DATES = ["2024-01-02", "2024-01-03", "2024-01-04"]
VALUES = [[100.5, 20.25], [np.nan, 20.5], [101.5, 20.125]]
DOCUMENT = {"dates": DATES, "assets": ["A", "B"], "values": [[100.5, 20.25], [None, 20.5], [101.5, 20.125]]}
FRAME = pd.DataFrame(VALUES, index=pd.to_datetime(DATES), columns=["A", "B"])
HEADER, *ROWS = CSV.splitlines()

FORMS = {
    "csv": CSV.encode(),
    "tabs": CSV.replace(",", "\t").encode(),
    "semicolons": CSV.replace(",", ";").encode(),
    "byte-order mark": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "windows line ends": CSV.replace("\n", "\r\n").encode(),
    "old mac line ends": CSV.replace("\n", "\r").encode(),
    "blank lines": ("\n" + CSV.replace("\n", "\n,,\n\n")).encode(),
    "padding": CSV.replace(",", " , ").encode(),
    "trailing commas": CSV.replace("\n", ",\n").encode(),
    "trailing comma in the header alone": CSV.replace("B\n", "B,\n").encode(),
    "quotes": "\n".join('"' + line.replace(",", '","') + '"' for line in CSV.splitlines()).encode(),
    "spelled gap": CSV.replace(",,", ",#N/A,").encode(),
    "unnamed dates": CSV.replace("date", "").encode(),
    "compact dates": CSV.replace("-", "").encode(),
    "slashed dates": CSV.replace("-0", "/").encode(),
    "local midnights": FRAME.tz_localize("Asia/Tokyo").to_csv().encode(),
    "row numbers": FRAME.reset_index().to_csv().encode(),
    "newest first": "\n".join([HEADER, *ROWS[::-1]]).encode(),
    "shuffled": "\n".join([HEADER, ROWS[1], ROWS[2], ROWS[0]]).encode(),
    "a row twice": "\n".join([HEADER, *ROWS, ROWS[1]]).encode(),
    "json": json.dumps(DOCUMENT).encode(),
    "json records": FRAME.rename_axis("date")
    .reset_index()
    .to_json(orient="records", date_format="iso")
    .encode(),
    "utf-16 with no mark": CSV.encode("utf-16-le"),
    "declared delimiter": ("sep=;\n" + CSV.replace(",", ";")).encode(),
    "title in brackets": f"[Export]\n{CSV}".encode(),
    "year beside the date": FRAME.assign(year=2024).to_csv().encode(),
    "code fence": f"```csv\n{CSV}```".encode(),
    "export details": f"Exported,2024-05-01,\nRows:,3,\n\n{CSV}".encode(),
    "units row": CSV.replace("B\n", "B\n,USD,EUR\n").encode(),
    "group row": f",Prices,\n{CSV}".encode(),
    "total row": f"{CSV}Total,202,60.875\n".encode(),
    "dates last": FRAME.assign(day=DATES).to_csv(index=False).encode(),
    "gap code": CSV.replace(",,", ",-99.99,").encode(),
    "parquet": FRAME.to_parquet(),
    "frame of fields": pd.concat({"Close": FRAME, "Volume": FRAME * 9}, axis=1),
    "long frame": FRAME.stack().to_frame("value"),
    "mapping": DOCUMENT,
    "frame": FRAME,
    "frame with dates as text": FRAME.set_axis(DATES),
    "frame with a date column": FRAME.reset_index(),
    "frame with zones": FRAME.tz_localize("Asia/Tokyo"),
    "frame with periods": FRAME.to_period("D"),
    "frame with nullable numbers": FRAME.astype("Float64"),
    "frame of objects": FRAME.astype(object),
}


def assert_is_the_table(table):
    assert (table.assets, table.kind, table.unit) == (("A", "B"), "prices", "decimal")
    assert date_texts(table.dates) == DATES
    np.testing.assert_array_equal(table.values, VALUES)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_table(form):
    assert_is_the_table(read_table(FORMS[form]))


def test_paths_and_open_files(tmp_path):
    path = tmp_path / "prices.csv"
    path.write_text(CSV)
    for source in (path, str(path), io.StringIO(CSV), io.BytesIO(CSV.encode())):
        assert_is_the_table(read_table(source))


def test_a_table_survives_a_frame():
    assert_is_the_table(read_table(read_table(CSV.encode()).to_frame()))


@pytest.mark.parametrize(
    ("form", "note"),
    [
        ("csv", "taken as prices"),
        ("newest first", "newest first"),
        ("shuffled", "out of order"),
        ("a row twice", "1 repeated row, the first on 2024-01-03"),
        ("row numbers", "only counts the rows"),
        ("local midnights", "local date"),
        ("export details", "2 other lines above"),
        ("total row", "1 line below the table, from line 5"),
        ("gap code", "-99.99 was taken to mean a missing value, first for 'A' on 2024-01-03"),
        ("frame of fields", "those of 'Close', not 'Volume'"),
        ("long frame", "is long"),
    ],
)
def test_each_guess_is_noted(form, note):
    assert note in " ".join(read_table(FORMS[form]).notes)


@pytest.mark.parametrize(
    "source",
    [
        b"0.5,-0.25\n0.125,1\n",
        b'{"values": [[0.5, -0.25], [0.125, 1]]}',
        [[0.5, -0.25], [0.125, 1]],
        np.array([[0.5, -0.25], [0.125, 1]], dtype=np.float32, order="F"),
        pd.DataFrame([[0.5, -0.25], [0.125, 1]]),
    ],
)
def test_assets_without_names_are_numbered(source):
    table = read_table(source)
    assert (table.assets, table.dates, table.kind) == (("asset_1", "asset_2"), None, "returns")
    assert table.values.tolist() == [[0.5, -0.25], [0.125, 1]]


@pytest.mark.parametrize("source", [b"0.5\n-1\n", [0.5, -1], np.array([0.5, -1]), pd.Series([0.5, -1])])
def test_one_asset_is_enough(source):
    assert read_table(source).values.tolist() == [[0.5], [-1]]


@pytest.mark.parametrize("text", [b"date,A,B\n2024-01-02,100,\n", b"2024-01-02,100,", b"20240102,100,NA"])
def test_one_row_with_a_gap_is_enough(text):
    table = read_table(text, kind="prices")
    assert date_texts(table.dates) == ["2024-01-02"]
    np.testing.assert_array_equal(table.values, [[100, np.nan]])


@pytest.mark.parametrize(
    ("header", "assets"),
    [
        (",7203,6758", ("7203", "6758")),
        ("date,OPEN,LOW", ("OPEN", "LOW")),
        ("date,A_close,B_close", ("A_close", "B_close")),
        ('date,"=1+1","a; b, c"', ("=1+1", "a; b, c")),
        ("date,NA,Nestlé", ("NA", "Nestlé")),
    ],
)
def test_unusual_names_are_kept(header, assets):
    assert read_table("\n".join([header, *ROWS]).encode()).assets == assets


def test_a_header_of_positions_is_not_a_row():
    assert read_table(b"0,1\n0.5,-0.25\n").values.tolist() == [[0.5, -0.25]]


def test_a_first_row_of_round_prices_is_not_a_header():
    assert read_table(b"100,200\n100.5,199.5\n").values.tolist() == [[100, 200], [100.5, 199.5]]


def test_masked_values_are_gaps():
    table = read_table(np.ma.masked_equal([0.5, -99, -0.25], -99))
    np.testing.assert_array_equal(table.values[:, 0], [0.5, np.nan, -0.25])


def test_times_with_zones_become_utc():
    table = read_table(b"time,A\n2024-03-08T09:30-05:00,1.5\n2024-03-11T09:30:00.25-04:00,1.6\n")
    assert date_texts(table.dates) == ["2024-03-08T14:30:00", "2024-03-11T13:30:00.250000"]


def test_reading_a_file_loads_no_heavy_library():
    script = "import sys, densecast.tables as t; t.read_table(b'A\\n1.5'); print(*sorted(sys.modules))"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert not {"pandas", "numba", "scipy"} & set(loaded.split())


GAP_CODES = (-99.99, -999, -9999)
NUMBERS = st.floats(allow_nan=False, allow_infinity=False).filter(lambda number: number not in GAP_CODES)


@settings(derandomize=True, database=None, deadline=None)
@given(st.lists(NUMBERS, min_size=1, max_size=30))
def test_numbers_are_read_to_the_last_bit(numbers):
    text = "\n".join(["A", *map(repr, numbers)])
    assert read_table(text.encode(), kind="returns").values[:, 0].tolist() == numbers


COMMA_CELLS = st.from_regex(r"(-?[0-9]{1,3}(,[0-9]{1,17})?)?", fullmatch=True).filter(
    lambda cell: float(cell.replace(",", ".") or 0) not in GAP_CODES
)


@pytest.mark.parametrize("first", ["0,5", "+0,5"])  # The plus sign takes the column off the quick path.
@settings(derandomize=True, database=None, deadline=None, max_examples=50)
@given(st.lists(COMMA_CELLS, min_size=1, max_size=30))
def test_decimal_commas_are_read_to_the_last_bit(first, cells):
    text = "\n".join(["A;B", f"{first};0,25", *(f"{cell};0,25" for cell in cells)])
    expected = [0.5, *(float(cell.replace(",", ".") or "nan") for cell in cells)]
    np.testing.assert_array_equal(read_table(text.encode(), kind="returns").values[:, 0], expected)


PIECES = [
    *',,,;\t\n\n\n"-.e_ {[]}:',
    "date",
    "A",
    "1",
    "2.5",
    "1e308",
    "nan",
    "2024-01-02",
    "20240103",
    "T9+1",
    "01/02/03",
    "Jan",
    "Close",
    "Volume",
    "symbol",
    "%",
    "é",
]


@settings(derandomize=True, database=None, deadline=None, max_examples=500)
@given(st.lists(st.sampled_from(PIECES), max_size=30).map("".join).map(str.encode) | st.binary(max_size=30))
def test_any_bytes_give_finite_returns_or_an_input_error(content):
    try:
        returns = to_returns(read_table(content))
    except InputError:
        return
    assert np.isfinite(returns.values).all()


def test_a_file_is_read_while_another_thread_is_importing_pandas(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", types.ModuleType("pandas"))
    assert read_table(b"A\n1.5\n1.6\n").values.tolist() == [[1.5], [1.6]]
