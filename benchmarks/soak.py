"""Each process's memory under every kind of request, minute by minute.

An API process fills its stores of answers and of models' rows up to their limits, and must then stay level.
"""

import itertools
import time
from collections.abc import Iterator

import httpx

from benchmarks.common import frame, print_table
from benchmarks.serving import (
    ASSETS,
    NEW_WEIGHTS,
    ROWS,
    UNCALIBRATED,
    WAIT,
    append,
    keyed_service,
    make_model,
    repeating,
    wrk,
)
from tests.running import Service

MINUTES = 10

_PROCESSES = {"API": "densecast api", "worker": "densecast worker", "Redis": "valkey"}
_READS = [
    ("/v1/models/live/forecast", ""),
    ("/v1/models/plain/risk", NEW_WEIGHTS),
    ("/v1/models/live/risk", NEW_WEIGHTS),
]


def main() -> None:
    returns = frame("dji30_daily_returns").iloc[:, :ASSETS]
    table, turns = returns.iloc[:500, :3].to_csv(index=False), itertools.count()
    with keyed_service() as service:
        client = service.client
        make_model(client, "plain", returns[-ROWS:], spec=UNCALIBRATED)
        make_model(client, "live", returns[-ROWS:], window=ROWS, refit_every=20)

        def feed() -> httpx.Response:
            time.sleep(0.2)
            return append(client, "live", returns.iloc[[next(turns) % len(returns)]])

        def study() -> httpx.Response:
            time.sleep(2)
            client.post("/v1/forecasts?kind=returns", content=table, headers=WAIT).raise_for_status()
            asked = {"dataset": "plain", "specs": ["dcc"], "window": ROWS - 250}
            backtest = client.post("/v1/backtests", json=asked, headers=WAIT).raise_for_status().json()["id"]
            client.get(f"/v1/backtests/{backtest}/report").raise_for_status()
            client.delete(f"/v1/backtests/{backtest}").raise_for_status()
            client.post("/v1/models/live/scenarios", json={"count": 1000}).raise_for_status()
            client.get("/v1/models/live/pit?last=250").raise_for_status()
            return client.get("/metrics")

        with repeating(feed, study):
            print_table(["minute", "reads so far", *(f"{name}, MB" for name in _PROCESSES)], _rows(service))


def _rows(service: Service) -> Iterator[list[str]]:
    processes = [service.children(name)[0] for name in _PROCESSES.values()]  # One that restarts raises.
    reads = 0.0
    for minute in range(1, MINUTES + 1):
        reads += sum(wrk(service.client, *read, seconds=60 // len(_READS)).requests for read in _READS)
        yield [str(minute), f"{reads:,.0f}", *(f"{each.memory_info().rss / 1e6:,.0f}" for each in processes)]
