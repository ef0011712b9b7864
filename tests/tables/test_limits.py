"""A table past a limit is refused before its memory is spent."""

import gzip
import io
import json
import os
import subprocess
import sys
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest

from densecast.tables import Limits, read_table
from tests.refusals import refused
from tests.tables.test_mixed_forms import zipped

FRAME = pd.DataFrame(np.linspace(1, 2, 12_000).reshape(400, 30)).add_prefix("A")


def workbook(frame=FRAME):
    content = io.BytesIO()
    frame.to_excel(content, index=False)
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
        with refused("too-large", f"more than {limit:,} {name}"):
            read_table(content, limits=Limits(**{name: limit}))
    assert read_table(content, limits=Limits(rows=400, assets=30)).values.shape == (400, 30)


def workbook_of(rows):
    """One whose sheet is this XML."""
    packed = io.BytesIO()
    plain = io.BytesIO(workbook(FRAME[:1]))
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in source.namelist():
            head, opening, _ = source.read(name).partition(b"<sheetData>")
            archive.writestr(name, head + opening + rows + b"</sheetData></worksheet>" if opening else head)
    return packed.getvalue()


def ones(rows, columns):
    return pd.DataFrame(np.broadcast_to(np.int8(1), (rows, columns))).add_prefix("A").to_parquet()


def long_texts():
    texts = [f"{row:>{2**20}}" for row in range(80)]
    return pd.DataFrame({"A": texts}, dtype=object).to_parquet(compression="zstd")


def diagonal():
    days = pd.date_range("1990-01-01", periods=20_000).date
    return "\n".join(["date,ticker,price", *(f"{d},A{i % 2000},1.5" for i, d in enumerate(days))]).encode()


# Scaled down, with the cap, from the defaults.
LIMITS = {"bytes": 12 * 2**20, "rows": 50_000, "assets": 2_000, "cells": 3_000_000}
SPARE_MEMORY = 64 * 2**20

TOO_LARGE = {
    "file": (lambda: b"1" * 80 * 2**20, "bytes"),
    "gzip": (lambda: gzip.compress(b"1\n" * 2**19) * 80, "bytes"),
    "zip": (lambda: zipped(b"1\n" * 40 * 2**20), "bytes"),
    "xlsx": (lambda: workbook_of(b"<row><c t='str'><v>%b</v></c></row>" % (b"1" * 80 * 2**20)), "bytes"),
    "parquet": (long_texts, "bytes"),
    "csv rows": (lambda: b"1.5\n" * 2_000_000, "rows"),
    "json rows": (lambda: b'{"values": [' + b"[1.5]," * 1_900_000 + b"[1.5]]}", "rows"),
    "xlsx rows": (lambda: workbook_of(b"<row r='90000000'><c><v>1</v></c></row>"), "rows"),
    "parquet rows": (lambda: ones(10_000_000, 1), "rows"),
    "csv assets": (lambda: (b"1.5," * 3000 + b"\n") * 900, "assets"),
    "one line": (lambda: b"1.5," * 2_900_000, "assets"),
    "one line of spaces": (lambda: b"1.5 " * 2_900_000, "assets"),
    "xlsx assets": (lambda: workbook_of(b"<row>%b</row>" % (b"<c><v>1</v></c>" * 3000) * 250), "assets"),
    "csv cells": (lambda: (b"15," * 100 + b"\n") * 40_000, "cells"),
    "json cells": (lambda: b'{"values": [[' + b"15," * 4_000_000 + b"1]]}", "cells"),
    "xlsx cells": (lambda: workbook_of(b"<row><c r='ZZ1'><v>1</v></c></row>" * 40_000), "cells"),
    "parquet cells": (lambda: ones(40_000, 300), "cells"),
    "a sparse long table": (diagonal, "cells"),
}

CAPPED = """
import json, resource, sys
import openpyxl, pandas, psutil, pyarrow.parquet
from densecast.errors import InputError
from densecast.tables import Limits, read_table

spare, runs = json.load(sys.stdin)
read_table(pandas.DataFrame({"A": [1.5]}).to_parquet())  # loads the rest of the libraries
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + spare, -1))
for path, limits in runs:
    try:
        print(read_table(path, limits=Limits(**limits)).values.shape)
    except InputError as error:
        print(error)
    except MemoryError:
        print("out of memory")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces RLIMIT_AS")
@pytest.mark.slow
def test_a_refusal_comes_before_the_memory_is_spent(tmp_path):
    for case, (build, _) in TOO_LARGE.items():
        (tmp_path / case).write_bytes(build())
    runs = {case: (str(tmp_path / case), LIMITS) for case in TOO_LARGE}
    runs["with no limits"] = (str(tmp_path / "csv rows"), dict.fromkeys(LIMITS, 10**9))
    done = subprocess.run(
        [sys.executable, "-c", CAPPED],
        input=json.dumps([SPARE_MEMORY, list(runs.values())]),
        env=os.environ | {"ARROW_DEFAULT_MEMORY_POOL": "system", "MALLOC_ARENA_MAX": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    said = dict(zip(runs, (line.partition(". ")[0] for line in done.stdout.splitlines()), strict=True))
    assert said.pop("with no limits") == "out of memory"
    assert said == {
        case: f"The table has more than {LIMITS[limit]:,} {limit}" for case, (_, limit) in TOO_LARGE.items()
    }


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
