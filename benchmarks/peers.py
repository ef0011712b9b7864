"""DCC against multigarch and multiarch, over seeded windows of real, dated frames.

CPU time, on one thread and without standard errors. If DENSECAST_RELEASE names a checkout of another version,
each likelihood is compared with that version's.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import multiarch
import multigarch
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import densecast
from benchmarks.common import frame, ms, print_table

WINDOWS = 20
_DOW, _STOCKS = "dji30_daily_returns", "sp500_471stocks_prices"
# The file, assets, rows, and turns at each window.
_CASES = [(_DOW, 2, 2500, 5), (_DOW, 10, 2500, 2), (_DOW, 20, 2500, 2), (_STOCKS, 50, 1400, 2)]
_BEHIND = 1.25  # a peer that is this much slower than the other loses its later turns
_OF_LIKELIHOODS = ["least gain in likelihood", "windows with shrunk rows", "least gain in those"]

_OF_RELEASE = """
import json, sys, densecast, pandas
fits = (densecast.fit(each, "dcc", std_errors=False) for each in pandas.read_pickle(sys.argv[1]))
print(json.dumps([each.log_likelihood for each in fits]))
"""


def fit_ours(returns: Any) -> densecast.Fit:
    return densecast.fit(returns, "dcc", std_errors=False)


def fit_multigarch(returns: Any, density: str = "normal") -> Any:
    return multigarch.DCC(mean="constant", method="full", n_jobs=1, low_memory=True, dist=density).fit(
        returns
    )


def fit_multiarch(returns: Any) -> Any:
    return multiarch.DCC(returns, dist="normal", corr_dist="normal", convention="tsmarch").fit(se=None)


def window(name: str, assets: int, rows: int, seed: int) -> pd.DataFrame:
    """A random choice of assets, from a random day on."""
    table, rng = frame(name), np.random.default_rng([assets, seed])
    first = rng.integers(len(table) - rows + 1)
    return table.iloc[first : first + rows, rng.choice(table.shape[1], assets, replace=False)].copy()


def main() -> None:
    times = ["densecast", "on the array", "multigarch", "multiarch"]
    header = ["assets", "rows", *times, "median lead", "least lead", *_OF_LIKELIHOODS]
    with threadpool_limits(1):
        print_table(header, (_compare(*case) for case in _CASES))


def _compare(name: str, assets: int, rows: int, turns: int) -> Sequence[object]:
    windows = [window(name, assets, rows, seed) for seed in range(WINDOWS)]
    _race(windows[0], 1)  # to warm up
    seconds = np.array([_race(each, turns) for each in windows])
    leads = seconds[:, 2:].min(axis=1) / seconds[:, 0]
    medians = map(ms, np.median(seconds, axis=0))
    return assets, rows, *medians, f"{np.median(leads):.1f}", f"{leads.min():.1f}", *_gains(windows)


def _race(returns: pd.DataFrame, turns: int) -> list[float]:
    """Each contender's best time. The peers are given the array, which spares them any reading."""
    array = np.array(returns, order="C")
    calls = [
        partial(fit_ours, returns),
        *(partial(f, array) for f in (fit_ours, fit_multigarch, fit_multiarch)),
    ]
    best = [_cpu_seconds(call) for call in calls]
    for _ in range(turns - 1):
        for index, call in enumerate(calls):
            if index < 2 or best[index] < _BEHIND * min(best[2:]):
                best[index] = min(best[index], _cpu_seconds(call))
    return best


def _cpu_seconds(call: Callable[[], Any]) -> float:
    """The best of the calls that start within 20 ms, so that a short one is timed on warm caches too."""
    best, end = np.inf, time.process_time() + 0.02
    while (started := time.process_time()) < end:
        call()
        best = min(best, time.process_time() - started)
    return best


def _gains(windows: list[pd.DataFrame]) -> tuple[str, int, str]:
    """Over the release. A fit that shrank extreme rows does not maximise the real rows' likelihood."""
    fits = list(map(fit_ours, windows))
    shrunk = np.array([any(each.code == "rows-down-weighted" for each in fit.warnings) for fit in fits])
    if not (release := os.environ.get("DENSECAST_RELEASE")):
        return "", shrunk.sum(), ""
    gains = np.subtract([fit.log_likelihood for fit in fits], _likelihoods_in(release, windows))
    plain, others = (f"{gains[own].min():+.3g}" if own.any() else "" for own in (~shrunk, shrunk))
    return plain, shrunk.sum(), others


def _likelihoods_in(release: str, windows: list[pd.DataFrame]) -> list[float]:
    core = Path(release).resolve() / "core"
    if not (core / "densecast").is_dir():
        raise SystemExit(f"DENSECAST_RELEASE must name a checkout of densecast, and {release} is none.")
    with tempfile.TemporaryDirectory() as folder:
        pd.to_pickle(windows, path := Path(folder) / "windows")
        command = [sys.executable, "-c", _OF_RELEASE, str(path)]
        return list(json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(core)})))
