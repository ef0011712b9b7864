"""Data, timing and tables."""

import time
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from densecast.arrays import Array

DATA = Path(__file__).resolve().parents[2] / "shared/data"


@cache
def frame(name: str) -> pd.DataFrame:
    """A data file as percent returns. Rows in which a price is missing or not positive are NaN."""
    table = pd.read_csv(DATA / f"{name}.csv")
    table = table.set_index(pd.to_datetime(table.pop("date"))) if "date" in table else table
    if name.endswith("prices"):
        return 100 * np.log(table.where(table > 0)).diff()[1:]
    return table if table.std().mean() > 0.2 else 100 * table


def whole_rows(name: str) -> pd.DataFrame:
    """A file of prices as percent returns, between the rows in which every asset has a price."""
    prices = pd.read_csv(DATA / f"{name}.csv", index_col="date", parse_dates=True).dropna()
    return 100 * np.log(prices).diff()[1:]


def dow(assets: int, rows: int = 2500) -> Array:
    """The latest rows of the first Dow stocks."""
    return np.array(frame("dji30_daily_returns").iloc[-rows:, :assets], order="C")


def stocks(assets: int) -> Array:
    return np.array(frame("sp500_471stocks_prices").iloc[:, :assets], order="C")


def best_seconds(*calls: Callable[[], Any], budget: float = 4.0) -> list[float]:
    """Each call's best time, warm. They take turns of 0.1 s, so that a busy machine slows them alike."""
    for call in calls:
        call()
    best, rounds, deadline = [np.inf] * len(calls), 0, time.perf_counter() + budget
    while rounds < 3 or time.perf_counter() < deadline:
        rounds += 1
        for index, call in enumerate(calls):
            turn_ends = time.perf_counter() + 0.1
            while (started := time.perf_counter()) < turn_ends:
                call()
                best[index] = min(best[index], time.perf_counter() - started)
    return best


def ms(seconds: float) -> str:
    return f"{1000 * seconds:,.{1 if seconds < 0.1 else 0}f} ms"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Each row is printed as it comes."""
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()
