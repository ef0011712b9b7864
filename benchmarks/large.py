"""All 471 stocks under the default, against multigarch on 100 of them."""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import densecast
from benchmarks.common import print_table, stocks


def main() -> None:
    rows = []
    for name, threads in (("densecast", 1), ("densecast", 2), ("multigarch", 1)):
        # A process of its own, so that its peak memory is its own.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            rows.append(pool.submit(_measure, name, threads).result())
    print_table(["package", "assets", "threads", "time", "peak memory of the process"], rows)


def _measure(name: str, threads: int) -> tuple[object, ...]:
    from benchmarks.peers import fit_multigarch

    def fit(assets: int) -> None:
        if name == "multigarch":
            fit_multigarch(stocks(assets))
        else:
            densecast.fit(stocks(assets), threads=threads).forecast()

    assets = 100 if name == "multigarch" else 471
    fit(3)
    started = time.perf_counter()
    fit(assets)
    seconds, peak = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return name, assets, threads, f"{seconds:.1f} s", f"{peak / 1024:.0f} MB"
