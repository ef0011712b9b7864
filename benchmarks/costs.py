"""What other models, standard errors and longer histories cost, against `dcc` on the same data."""

import tracemalloc
from collections.abc import Sequence

import numpy as np

import densecast
from benchmarks.common import best_seconds, dow, frame, ms, print_table
from densecast.arrays import Array


def main() -> None:
    weekly = np.array(frame("dji30_weekly_returns").iloc[-710:, :17], order="C")
    cases = [
        ("default", True, dow(10)),
        ("snp-dcc", False, dow(10)),
        ("t-dcc", False, weekly),
        ("mme-deco", False, dow(10, 4717)),
        ("mbl-garch", False, dow(3, 1543)),
    ]
    print_table(
        ["preset", "standard errors", "assets", "rows", "time", "times dcc"], (_cost(*c) for c in cases)
    )
    print_table(["preset", "rows", "time", "peak memory", "append of one row"], _growth())


def _cost(preset: str, std_errors: bool, returns: Array) -> Sequence[object]:
    own, base = best_seconds(
        lambda: densecast.fit(returns, preset, std_errors=std_errors),
        lambda: densecast.fit(returns, "dcc", std_errors=False),
        budget=2,
    )
    return preset, "yes" if std_errors else "no", *returns.shape[::-1], ms(own), f"{own / base:.1f}"


def _growth() -> list[Sequence[object]]:
    rows = []
    for preset in ("dcc", "default"):
        samples = dow(10, 552), dow(10, 5520)
        times = best_seconds(*(lambda r=r, p=preset: densecast.fit(r, p) for r in samples), budget=2)
        for returns, seconds in zip(samples, times, strict=True):
            tracemalloc.start()
            fit = densecast.fit(returns, preset)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            (append,) = best_seconds(lambda fit=fit, row=returns[0]: fit.append(row), budget=0.2)
            rows.append((preset, len(returns), ms(seconds), f"{peak / 1e6:.1f} MB", f"{1e6 * append:.0f} µs"))
    return rows
