"""A table past a limit is refused before its memory is spent."""

import gzip
import io
import json
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest

from densecast.errors import InputError
from densecast.tables import Limits, read_table

FRAME = pd.DataFrame(np.linspace(1, 2, 12_000).reshape(400, 30)).add_prefix("A")


def workbook():
    content = io.BytesIO()
    FRAME.to_excel(content, index=False)
    return content.getvalue()


FILES = {
    "csv": lambda: FRAME.to_csv(index=False).encode(),
    "json": lambda: json.dumps({"values": FRAME.to_numpy().tolist()}).encode(),
    "xlsx": workbook,
    "parquet": FRAME.to_parquet,
}


@pytest.mark.parametrize("form", FILES)
def test_every_limit_holds_for_every_format(form):
    content = FILES[form]()
    for name, limit in {"bytes": 9_999, "rows": 399, "assets": 29, "cells": 9_999}.items():
        with pytest.raises(InputError, match=f"more than {limit:,} {name}"):
            read_table(content, limits=Limits(**{name: limit}))
    assert read_table(content, limits=Limits(rows=400, assets=30)).values.shape == (400, 30)


def zipped(content):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("prices.csv", content)
    return packed.getvalue()


def diagonal():
    days = pd.date_range("1990-01-01", periods=20_000).date
    return "\n".join(["date,ticker,price", *(f"{d},A{i % 2000},1.5" for i, d in enumerate(days))]).encode()


TOO_LARGE = {
    "gzip": lambda: gzip.compress(b"1\n" * 30_000_000, 1),
    "zip": lambda: zipped(b"1\n" * 30_000_000),
    "rows": lambda: b"1.5\n" * 1_100_000,
    "assets": lambda: (b"1.5," * 3000 + b"\n") * 500,
    "a sparse long table": diagonal,
}


@pytest.mark.parametrize("case", TOO_LARGE)
def test_a_refusal_takes_little_memory(case):
    content = TOO_LARGE[case]()
    tracemalloc.start()
    try:
        with pytest.raises(InputError) as refusal:
            read_table(content, limits=Limits(bytes=8 * 2**20))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert refusal.value.code == "too-large"
    assert peak < 30 * 2**20


@pytest.mark.parametrize("form", ["wide", "long"])
def test_memory_grows_in_step_with_the_rows(form):
    def peak(rows):
        frame = FRAME.iloc[np.arange(rows) % len(FRAME), :10].set_axis(pd.date_range("1990", periods=rows))
        content = (frame if form == "wide" else frame.stack().rename("price")).to_csv().encode()
        tracemalloc.start()
        try:
            assert read_table(content).values.shape == (rows, 10)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(3000) < 11 * peak(300)
