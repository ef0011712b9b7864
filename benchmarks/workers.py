"""A backtest through the service, on one worker and on two. Needs two idle cores, and about a minute."""

import contextlib
import statistics
import time
from typing import Any

import httpx

from benchmarks.common import frame, print_table
from benchmarks.serving import ASSETS, WAIT, keyed_service, store

WINDOW, REFIT_EVERY, ROUNDS = 2000, 7, 3


def main() -> None:
    returns = frame("dji30_daily_returns").iloc[:, :ASSETS]
    with contextlib.ExitStack() as stack:
        clients = {}
        for workers in (1, 2):
            client = clients[workers] = stack.enter_context(keyed_service(workers)).client
            store(client, "dow", returns)
            # Each worker loads its libraries in its first backtest.
            for _ in range(2 * workers):
                _run(client, 20 * REFIT_EVERY)
        # In turns, so that other load on the machine falls on both alike.
        rounds = [
            {workers: _run(client, REFIT_EVERY) for workers, client in clients.items()} for _ in range(ROUNDS)
        ]
    summaries = [summary for runs in rounds for _, summary in runs.values()]
    if any(summary != summaries[0] for summary in summaries):
        raise RuntimeError("The results differ.")
    rows = [
        [
            str(workers),
            f"{statistics.median(runs[workers][0] for runs in rounds):.1f}",
            f"{statistics.median(runs[1][0] / runs[workers][0] for runs in rounds):.2f}",
        ]
        for workers in clients
    ]
    refits = summaries[0]["specs"][0]["refits"]["count"]
    print(f"{refits} refits of dcc at {ASSETS} assets, from the POST to the statistics. The target is 1.7:\n")
    print_table(["workers", "seconds", "speed"], rows)


def _run(client: httpx.Client, refit_every: int) -> tuple[float, dict[str, Any]]:
    asked = {"dataset": "dow", "specs": ["dcc"], "window": WINDOW, "refit_every": refit_every}
    started = time.perf_counter()
    answer = client.post("/v1/backtests", json=asked, headers=WAIT).raise_for_status()
    return time.perf_counter() - started, answer.json()["summary"]


if __name__ == "__main__":
    main()
