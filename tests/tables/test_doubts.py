"""A doubt is refused with the option that settles it. Rows that continue a table follow its conventions."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from densecast.errors import InputError
from densecast.tables import date_texts, read_table
from tests.refusals import refused

QUOTES = b"Date,Open,Close,Adj Close,Volume\n2024-01-02,1.5,2.5,3.5,900\n"


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


def first_row(table):
    return date_texts(table.dates)[0], dict(zip(table.assets, table.values[0].tolist(), strict=True))


DAY = "2024-01-02"
DOUBTS = {
    "day or month": (b"date,A\n01/02/2024,1.5\n", "ambiguous-date", {"date_order": "mdy"}, {"A": 1.5}),
    "short year": (b"date,A\n24/01/02,1.5\n", "ambiguous-date", {"date_order": "ymd"}, {"A": 1.5}),
    "comma": (b'date,A\n2024-01-02,"1,234"\n', "ambiguous-number", {"decimal": "point"}, {"A": 1234}),
    "point": (
        b"date;A\n2024-01-02;1.002\n2024-01-03;998\n",
        "ambiguous-number",
        {"decimal": "comma"},
        {"A": 1002},
    ),
    "point among tabs": (
        b"date\tA\n2024-01-02\t1.002\n2024-01-03\t998\n",
        "ambiguous-number",
        {"decimal": "comma"},
        {"A": 1002},
    ),
    "two calendars": (
        b"traded,paid,A\n2024-01-02,2024-01-04,1.5\n",
        "ambiguous-date",
        {"date_column": "traded"},
        {"A": 1.5},
    ),
    "long, two values": (
        b"ticker,date,x,y\nA,2024-01-02,1.5,2.5\n",
        "ambiguous-field",
        {"field": "y"},
        {"A": 2.5},
    ),
    "a column of text": (b"date,A,B\n2024-01-02,1.5,3 kg\n", "not-a-number", {"columns": ["A"]}, {"A": 1.5}),
    "two tables": (b"date,A\n2024-01-02,1.5\nYearly\n2024,9\n", "ragged-row", {"last_line": 2}, {"A": 1.5}),
    "two sheets": (
        workbook(old=[["date", "A"], [DAY, 1.5]], new=[["date", "A"], [DAY, 2.5]]),
        "ambiguous-sheet",
        {"sheet": "new"},
        {"A": 2.5},
    ),
}


@pytest.mark.parametrize("case", DOUBTS)
def test_a_refusal_names_the_option_that_settles_it(case):
    content, code, option, values = DOUBTS[case]
    with refused(code, f"{next(iter(option))}="):
        read_table(content)
    assert first_row(read_table(content, **option)) == (DAY, values)


GUESSES = {
    "field": (QUOTES, {"field": "close"}, {"Close": 2.5}),
    "code page": ("date,Plzeň\n2024-01-02,1.5\n".encode("cp1250"), {"encoding": "cp1250"}, {"Plzeň": 1.5}),
    "header": (b"date,A\ndate,B\n2024-01-02,1.5\n", {"first_line": 1}, {"A": 1.5}),
    "row numbers": (b"date,N,A\n2024-01-02,1,1.5\n".replace(b"N", b"obs"), {"columns": ["obs"]}, {"obs": 1}),
    "symbols": (b"name,ticker,date,p\nAcme,A,2024-01-02,1.5\n", {"asset_column": "ticker"}, {"A": 1.5}),
}


@pytest.mark.parametrize("case", GUESSES)
def test_a_note_names_the_option_that_overrides_it(case):
    content, option, values = GUESSES[case]
    guessed = read_table(content)
    assert f"{next(iter(option))}=" in " ".join(guessed.notes)
    assert first_row(guessed) != first_row(read_table(content, **option)) == (DAY, values)


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%b %Y", "%Y%m", "%YM%m"])
def test_the_whole_column_shows_the_order_of_monthly_dates(form):
    months = pd.date_range("1962-03-01", "2003-01-01", freq="MS")
    table = read_table(pd.DataFrame({"date": months.strftime(form), "A": 1.5}).to_csv(index=False).encode())
    assert date_texts(table.dates) == months.strftime("%Y-%m-%d").tolist()


@pytest.mark.parametrize(
    ("text", "stamp"),
    [
        ("date,A\n1704186000,1.5", "2024-01-02T09:00:00"),
        ("date,A\n1704186000250,1.5", "2024-01-02T09:00:00.250000"),
        ("date,A\n45293.39583333,1.5", "2024-01-02T09:30:00"),
        ("date,time,A\n2024.01.02,21:30,1.5", "2024-01-02T21:30:00"),
        ('date,A\n"Jan 2, 2024 9:30 PM",1.5', "2024-01-02T21:30:00"),
        ("date,A\n2024Q3,1.5", "2024-07-01"),
        ("date,A\n02JAN2024,1.5", "2024-01-02"),
    ],
)
def test_other_forms_of_time(text, stamp):
    assert first_row(read_table(text.encode())) == (stamp, {"A": 1.5})


@pytest.mark.parametrize(
    ("cell", "value"),
    [("(1.5)", -1.5), ("-$1.5", -1.5), ("$(1.5)", -1.5), ("\u22121.5", -1.5), ("12,34,567.5", 1234567.5)],
)
def test_other_forms_of_numbers(cell, value):
    assert read_table(f'A\n"{cell}"\n'.encode(), kind="returns").values.tolist() == [[value]]


@pytest.mark.parametrize(
    ("header", "assets"),
    [
        ("Prev Close,Open Price,Last Price,Close Price", {"Close Price": 4}),
        ("A.Open,A.Adjusted,B.Adjusted,B.Volume", {"A": 2, "B": 3}),
        ("Close_A,Volume_A,Close_B,Volume_B", {"A": 1, "B": 3}),
        ("<OPEN>,<HIGH>,<CLOSE>,<VOL>", {"<CLOSE>": 3}),
        ("Erster,Hoch,Schlusskurs,Volumen", {"Schlusskurs": 3}),
        ("OPEN,LOW,BID,VOL", {"OPEN": 1, "LOW": 2, "BID": 3, "VOL": 4}),
    ],
)
def test_other_vendors_fields(header, assets):
    assert first_row(read_table(f"date,{header}\n{DAY},1,2,3,4\n".encode())) == (DAY, assets)


def test_fields_under_unknown_names_are_told_by_their_values():
    prices = 100 * np.exp(np.random.default_rng(4).normal(0, 0.01, 41).cumsum())
    day = np.column_stack([prices[:-1], prices[1:]])
    fields = {"o": day[:, 0], "h": day.max(axis=1) + 0.1, "l": day.min(axis=1), "c": day[:, 1]}
    content = pd.DataFrame(fields).to_csv(index=False).encode()
    with refused("quote-fields", r"'o', 'h', 'l', 'c' behave like.*columns="):
        read_table(content)
    np.testing.assert_array_equal(read_table(content, columns=["c"]).values[:, 0], prices[1:])


def test_percent_signs_set_the_unit():
    table = read_table(b"A\n1.5%\n-0.25 %\n0\n")
    assert (table.kind, table.unit, table.values[:, 0].tolist()) == ("returns", "percent", [1.5, -0.25, 0])


def test_a_decimal_mark_does_not_apply_to_a_stored_number():
    content = workbook(prices=[["A"], [1.234], ["1,5"]])
    assert read_table(content, decimal="comma").values.tolist() == [[1.234], [1.5]]


def test_names_in_another_script():
    names = ("Газпром", "Сбербанк", "Норильский никель")
    assert read_table(f"Дата;{';'.join(names)}\n{DAY};1,5;2,5;3,5\n".encode("cp1251")).assets == names


@pytest.mark.parametrize(
    ("table", "rows", "values"),
    [
        ("date;A\n13.01.2023;1.234,5", "date;A\n02.01.2024;1.235", {"A": 1235}),
        ("date;A\n13.01.2023;1,5", "date;A\n02.01.2024;1,235", {"A": 1.235}),
        ("date;A\n13.01.2023;1.234,5", "date,A\n2024-01-02,1.235", {"A": 1.235}),
        ('date,A\n01/13/2023,"1,234.5"', 'date,A\n01/02/2024,"1,235"', {"A": 1235}),
        ("date,A,B\n2023-01-13,1.5,2.5", "date,A,B,Retired\n2024-01-02,1.6,2.6,N/A", {"A": 1.6, "B": 2.6}),
        ("Date,Close,Volume\n2023-01-13,1.5,900", QUOTES.decode(), {"Close": 2.5}),
        ("date,A.Close,A.Open\n2023-01-13,1.5,1.4", "date,A\n2024-01-02,1.6", {"A": 1.6}),
    ],
)
def test_later_rows_follow_the_tables_conventions(table, rows, values):
    conventions = read_table(table.encode()).conventions
    assert first_row(read_table(rows.encode(), conventions=conventions)) == (DAY, values)


@pytest.mark.parametrize(
    ("table", "rows", "code"),
    [
        ("date,A\n13/01/2023,1.5", "date,A\n01/14/2024,1.5", "bad-date"),
        ("date;A\n2023-01-13;1,5", "date;A\n2024-01-02;1.235", "ambiguous-number"),
        ("A\n-0.015", "A\n-1.5%", "mixed-units"),
        ("A.Adjusted,A.Close\n1.5,2.5", "A.Open,A.Close\n1.5,2.5", "quote-fields"),
    ],
)
def test_later_rows_that_break_them_are_refused(table, rows, code):
    with pytest.raises(InputError) as refusal:
        read_table(rows.encode(), conventions=read_table(table.encode()).conventions)
    assert refusal.value.code == code


def test_an_undated_lone_column_of_decimal_commas():
    np.testing.assert_array_equal(read_table(b"A\n1,5\n1,6\n", decimal="comma").values, [[1.5], [1.6]])


@pytest.mark.parametrize(("first", "stamp"), [("00:00", "2026-01-05"), ("23:00", "2026-01-05T05:00:00")])
def test_a_later_midnight_follows_the_tables_rule_for_zones(first, stamp):
    table = read_table(f"date,A\n2026-01-04T{first}-05:00,1.5\n".encode())
    rows = read_table(b"date,A\n2026-01-05T00:00-05:00,1.6\n", conventions=table.conventions)
    assert date_texts(rows.dates) == [stamp]


@pytest.mark.parametrize("gap", [" ", "    "])
def test_spaces_part_cells(gap):
    text = 'Two prices\n\ndate_A_"B_C"\n2024-01-02_100.5_300.5_\n_2024-01-03_NA_301\n2024-01-04_99.5_302.5\n'
    table = read_table(text.replace("_", gap).encode())
    assert (table.assets, date_texts(table.dates)[1]) == (("A", "B C"), "2024-01-03")
    np.testing.assert_array_equal(table.values, [[100.5, 300.5], [np.nan, 301], [99.5, 302.5]])
