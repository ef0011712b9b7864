"""All 471 stocks under the default, against multigarch on 100 of them."""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import densecast
from benchmarks.common import print_table, stocks

_RUNS = (("densecast", 471, 1), ("densecast", 471, 2), ("multigarch", 100, 1))


def main() -> None:
    results: dict[tuple[str, int, int], list[tuple[float, int]]] = {run: [] for run in _RUNS}
    for run in _RUNS * 3:
        # A process of its own, so that its peak memory is its own.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            results[run].append(pool.submit(_measure, *run).result())
    rows = [
        (*run, f"{min(each)[0]:.1f} s", f"{max(kb for _, kb in each) / 1024:.0f} MB")
        for run, each in results.items()
    ]
    print_table(["package", "assets", "threads", "best of three", "peak memory of the process"], rows)


def _measure(name: str, assets: int, threads: int) -> tuple[float, int]:
    from benchmarks.peers import fit_multigarch

    def fit(assets: int) -> None:
        if name == "multigarch":
            fit_multigarch(stocks(assets))
        else:
            densecast.fit(stocks(assets), threads=threads).forecast()

    fit(3)
    started = time.perf_counter()
    fit(assets)
    return time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
