"""Time and memory to read the 471-stock file, and the same with up to ten times its rows."""

import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd

from benchmarks.common import DATA, print_table
from densecast.tables import Limits, read_table

_MULTIPLES = (1, 3, 10)
_FORMS = {
    "CSV": lambda frame, path: frame.to_csv(path),
    "CSV, decimal commas": lambda frame, path: frame.to_csv(path, sep=";", decimal=","),
    "CSV, long": lambda frame, path: frame.rename_axis(columns="ticker").stack().rename("price").to_csv(path),
    "Parquet": lambda frame, path: frame.to_parquet(path),
}


def main() -> None:
    prices = pd.read_csv(DATA / "sp500_471stocks_prices.csv", index_col="date")
    with tempfile.TemporaryDirectory() as folder:
        rows = (
            (form, *(_cost(prices, multiple, form, Path(folder, "table")) for multiple in _MULTIPLES))
            for form in _FORMS
        )
        print_table(["form", *(f"{multiple * len(prices):,} rows" for multiple in _MULTIPLES)], rows)


def _cost(prices: pd.DataFrame, multiple: int, form: str, path: Path) -> str:
    # Forth and back, so that the prices never leap.
    frame = pd.concat([prices[:: (-1) ** turn] for turn in range(multiple)])
    _FORMS[form](frame.set_axis(pd.bdate_range("1960", periods=len(frame), name="date")), path)
    # A process of its own, so that its peak memory is its own.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        seconds, megabytes = pool.submit(_measure, path).result()
    return f"{seconds:.1f} s, {megabytes:,.0f} MB"


def _measure(path: Path) -> tuple[float, float]:
    """CPU time, and the growth of peak memory."""
    before, started = _peak_megabytes(), time.process_time()
    read_table(path, limits=Limits(rows=10_000_000, bytes=2**30))
    return time.process_time() - started, _peak_megabytes() - before


def _peak_megabytes() -> float:
    """From Linux. `getrusage` would count the parent's peak too."""
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024
