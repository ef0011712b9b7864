"""With no spec: the 471 stocks beside `default`, and simulated tables of 200 to 2,000 assets."""

import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import densecast
from benchmarks.common import frame, ms, print_table
from densecast.storage import dump_model, dump_state

_ROWS, _FACTORS = 1000, 10
_RUNS = (("default", 471), ("auto", 471), ("auto", 200), ("auto", 630), ("auto", 2000))


def main() -> None:
    rows = []
    for run in _RUNS:
        # A process of its own, so that its peak memory is its own.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            rows.append((*run, *pool.submit(_measure, *run).result()))
    print_table(["spec", "assets", "fit", "append", "new weights", "peak memory", "stored"], rows)


def simulated(assets: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    loadings = rng.normal(0.0, 0.003, (assets, _FACTORS)) + 0.01 * (np.arange(_FACTORS) == 0)
    specific = rng.uniform(0.008, 0.025, assets) * rng.standard_t(6, (_ROWS, assets))
    values = rng.standard_t(6, (_ROWS, _FACTORS)) @ loadings.T + specific
    return pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=_ROWS)).add_prefix("S")


def _measure(spec: str, assets: int) -> tuple[str, ...]:
    returns = frame("sp500_471stocks_prices") / 100 if assets == 471 else simulated(assets)
    rng, row = np.random.default_rng(1), returns.iloc[5].to_numpy()
    densecast.fit(returns.iloc[:, :40], spec).append(row[:40]).risk(np.ones(40))
    fits: list[densecast.Fit] = []

    def refit() -> None:
        fits[:] = [densecast.fit(returns, spec)]
        fits[0].forecast()

    fitting, fit = _least_seconds(refit, 3), fits[0]
    appending = _least_seconds(lambda: fit.append(row).forecast(), 20)
    reading = _least_seconds(lambda: fit.risk(rng.random(assets)), 20)
    stored = len(dump_model(fit._filtered.model)) + len(dump_state(fit._filtered.state))
    # getrusage would give the parent's peak, if that is higher.
    memory = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
    return f"{fitting:.2f} s", ms(appending), ms(reading), f"{memory:.0f} MB", f"{stored / 1e6:.2f} MB"


def _least_seconds(call: Callable[[], Any], times: int) -> float:
    """Of CPU."""
    spent = []
    for _ in range(times):
        started = time.process_time()
        call()
        spent.append(time.process_time() - started)
    return min(spent)
