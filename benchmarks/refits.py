"""A backtest of 100 refits of DCC at 10 assets, against the same loop on multigarch."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import densecast
from benchmarks.common import best_seconds, dow, print_table
from benchmarks.peers import fit_multigarch
from densecast.arrays import Array

_REFITS, _WINDOW, _STEP = 100, 2500, 21


def main() -> None:
    returns = dow(10, _WINDOW + _REFITS * _STEP)
    windows = [returns[first : first + _WINDOW] for first in range(0, _REFITS * _STEP, _STEP)]

    def ours(workers: int) -> densecast.Backtest:
        return densecast.backtest(returns, "dcc", window=_WINDOW, refit_every=_STEP, workers=workers)

    calls = {
        "densecast, one worker": partial(ours, 1),
        "densecast, two workers": partial(ours, 2),
        "densecast, two workers, with every statistic": lambda: ours(2).summary,
        "multigarch, a loop": lambda: [_refit(window) for window in windows],
    }
    seconds = dict(zip(calls, best_seconds(*calls.values()), strict=True))
    # multigarch's OpenMP cannot be forked. This pool comes last, or its thread would keep ours from forking.
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        [split] = best_seconds(lambda: list(pool.map(_refit, windows)))
    seconds["multigarch, the loop split over two processes"] = split
    loop = seconds["multigarch, a loop"]
    print_table(
        [f"{_REFITS} refits on {_WINDOW:,} rows", "seconds", "against multigarch's loop"],
        ((name, f"{taken:.2f}", f"{loop / taken:.1f}") for name, taken in seconds.items()),
    )


def _refit(window: Array) -> Array:
    """multigarch cannot take in rows without a refit, so it forecasts one row for each 21 of ours."""
    return fit_multigarch(window).forecast()
