"""One table, written in a random mix of the forms that people use, comes back clean."""

import csv
import gzip
import io
import random
import warnings
import zipfile
from datetime import date, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest

from densecast.errors import InputError
from densecast.tables import date_texts, read_table, to_returns

ASSETS = ("Nestlé", "=1+1", "BRK.B")
DATE_FORMS = [
    "%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%b %d, %Y", "%d-%b-%y",
    "%A, %d %B %Y", "%Y-%m-%d 00:00:00-05:00", "%m/%d/%Y 12:00 AM", "serial",
]  # fmt: skip


def clean_table(chance):
    start = date(chance.randint(1975, 2030), chance.randint(1, 12), chance.randint(1, 28))
    days = [day for step in range(90) if (day := start + timedelta(step)).weekday() < 5]
    moves = np.random.default_rng(chance.getrandbits(32)).normal(0, 0.01, (len(days), 3))
    prices = np.round(np.exp(moves.cumsum(axis=0)) * [1000, 50, 20000], 2)
    prices[chance.randrange(len(days)), chance.randrange(3)] = np.nan
    return days, prices


def lay_out(chance, stamps, cells):
    """The rows of the header, and those of the body."""
    rows = list(zip(stamps, cells, strict=True))[:: chance.choice([1, -1])]
    pairs = [(asset, field) for asset in ASSETS for field in ("Close", "Adj Close", "Volume")]
    quotes = [[day, *(x for cell in row for x in (7, cell, 900))] for day, row in rows]
    long = [(day, asset, cell) for day, row in rows for asset, cell in zip(ASSETS, row, strict=True)]
    return chance.choice(
        [
            ([["Date", *ASSETS]], [[day, *row] for day, row in rows]),
            ([["", "date", *ASSETS]], [[count, day, *row] for count, (day, row) in enumerate(rows)]),
            ([["Date", *ASSETS, "Seq"]], [[day, *row, 500 + n] for n, (day, row) in enumerate(rows)]),
            ([["Date", *(str(pair[::-1]) for pair in pairs)]], quotes),
            ([["Date", *ASSETS, "Retired", "Source"]], [[day, *row, "N/A", "feed"] for day, row in rows]),
            ([["Date", *(f"{asset}.{field}" for asset, field in pairs)]], quotes),
            ([["Ticker", *(a for a, _ in pairs)], ["Price", *(f for _, f in pairs)], ["Date"]], quotes),
            (
                [["", *(a if f == "Close" else "" for a, f in pairs)], ["Date", *(f for _, f in pairs)]],
                quotes,
            ),
            ([["date", "symbol", "value"]], [list(row) for row in long]),
            ([["Name", "Date", "Open", "Close", "Volume"]], [[a, day, 7, x, 900] for day, a, x in long]),
        ]
    )


def surround(chance, header, body):
    titles = chance.choice([[], [["Prices of 3 stocks"], []], [["Exported", "2024-05-01"], ["Rows", 64], []]])
    footer = chance.choice([[], [[], ["Source: our desk, 2024"]], [["Past prices"], ["are no guide"]]])
    body.insert(chance.randrange(len(body)), [])
    return [*titles, *header, *body, *footer]


def as_text(chance, days, prices):
    delimiter, point, group = chance.choice(
        [
            (",", ".", ""),
            (",", ".", ","),
            (";", ",", "."),
            (";", ",", "\xa0"),
            ("\t", ",", ""),
            ("|", ".", "'"),
        ]
    )
    form, money = chance.choice(DATE_FORMS), chance.choice(["{}", "{}", "${}", "{} €", " {} "])
    gap = chance.choice(["", "NA", "#N/A", "null", "-"])
    marks = str.maketrans({",": group, ".": point})
    stamps = [(day - date(1899, 12, 30)).days if form == "serial" else day.strftime(form) for day in days]
    cells = [
        [gap if np.isnan(x) else money.format(f"{x:,.2f}".translate(marks)) for x in row] for row in prices
    ]
    rows = surround(chance, *lay_out(chance, stamps, cells))
    if chance.random() < 0.3:
        width = max(map(len, rows)) + chance.randrange(2)
        rows = [row + [""] * (width - len(row)) for row in rows]
    text = io.StringIO()
    ending, quoting = chance.choice(["\n", "\r\n"]), chance.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(text, delimiter=delimiter, lineterminator=ending, quoting=quoting).writerows(rows)
    return text.getvalue().encode(chance.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]))


def as_workbook(chance, days, prices):
    book, content = openpyxl.Workbook(), io.BytesIO()
    cells = [[None if np.isnan(x) else float(x) for x in row] for row in prices]
    for row in surround(chance, *lay_out(chance, days, cells)):
        book.active.append(row)
    for cell in (cell for row in book.active for cell in row if cell.data_type == "f"):
        cell.data_type = "s"
    book.save(content)
    return content.getvalue()


def as_typed(chance, days, prices):
    frame = pd.DataFrame(prices, pd.DatetimeIndex(days, name="date"), ASSETS)[:: chance.choice([1, -1])]
    stamps = chance.choice(["iso", "epoch"]) if days[0].year > 2001 else "iso"
    form = chance.choice(["parquet", "columns", "records", "table"])
    if form == "parquet":
        return chance.choice([frame, frame.reset_index()]).to_parquet()
    frame = frame.reset_index() if form == "records" else frame
    with warnings.catch_warnings(action="ignore"):  # pandas still writes Unix times, but warns of them
        return frame.to_json(orient=form, date_format="iso" if form == "table" else stamps).encode()


def zipped(content):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("prices", content)
    return packed.getvalue()


def written(seed):
    chance = random.Random(seed)
    days, prices = clean_table(chance)
    content = chance.choices([as_text, as_workbook, as_typed], [8, 1, 1])[0](chance, days, prices)
    return chance.choice([bytes, bytes, bytes, gzip.compress, zipped])(content), days, prices


@pytest.mark.parametrize("batch", range(4))
def test_any_mix_of_forms_gives_the_clean_table(batch):
    for seed in range(100 * batch, 100 * (batch + 1)):
        content, days, prices = written(seed)
        table = read_table(content)
        assert (table.assets, table.kind) == (ASSETS, "prices"), seed
        assert date_texts(table.dates) == [day.isoformat() for day in days], seed
        np.testing.assert_array_equal(table.values, prices, err_msg=f"seed {seed}")


def damaged(seed):
    chance, content = random.Random(seed), bytearray(written(seed % 50)[0])
    for _ in range(chance.randint(1, 4)):
        at = chance.randrange(min(len(content), chance.choice([200, 10**6])) or 1)
        content[at : at + chance.choice([0, 1, 30, 10**6])] = chance.choices(
            b',;\n"0.-/e% \xe9', k=chance.randrange(3)
        )
    return bytes(content)


def test_a_damaged_file_gives_finite_returns_or_an_input_error():
    for seed in range(300):
        try:
            returns = to_returns(read_table(damaged(seed)))
        except InputError:
            continue
        assert np.isfinite(returns.values).all(), seed
