"""The service's read path and appends, over loopback and with keys on. Takes about three minutes."""

import contextlib
import itertools
import socket
import statistics
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import pandas as pd
from fastapi import FastAPI, Response

from benchmarks.common import frame, print_table
from benchmarks.serving import (
    ASSETS,
    CONNECTIONS,
    NEW_WEIGHTS,
    ROWS,
    UNCALIBRATED,
    WAIT,
    Load,
    append,
    keyed_service,
    make_model,
    posting,
    repeating,
    wrk,
)

ROOT = Path(__file__).resolve().parents[1]
ROUNDS, APPENDS = 5, 51

_READS = {
    "cached forecast": ("/v1/models/reads/forecast", ""),
    "uncalibrated risk, new weights": ("/v1/models/reads/risk", NEW_WEIGHTS),
    "calibrated risk, new weights": ("/v1/models/calibrated/risk", NEW_WEIGHTS),
    "calibrated risk, repeated": ("/v1/models/calibrated/risk", posting({"weights": [0.1] * ASSETS})),
}


def main() -> None:
    returns = frame("dji30_daily_returns")
    with keyed_service() as service:
        client = service.client
        make_model(client, "reads", returns.iloc[-ROWS:, :ASSETS], spec=UNCALIBRATED)
        make_model(client, "calibrated", returns.iloc[-ROWS:, :ASSETS])
        make_model(client, "busy", returns)
        _print_loads(client)
        _print_portfolios(client)
        _print_calibration(client)
        _print_appends(client, returns.iloc[:, :ASSETS])


def empty_app() -> FastAPI:
    """The ceiling: the same server and framework, with nothing to do."""
    app = FastAPI()

    @app.get("/")
    async def empty() -> Response:
        return Response()

    return app


def _print_loads(client: httpx.Client) -> None:
    seeds = itertools.count()

    def refit() -> httpx.Response:
        return client.post("/v1/models/busy/fits", headers=WAIT)

    def simulate() -> httpx.Response:
        body = {"weights": [1] * ASSETS, "horizon": 10, "seed": next(seeds)}
        return client.post("/v1/models/calibrated/risk", json=body)

    rounds: list[dict[str, Load]] = []
    with _empty_server() as empty:
        # In turns, so that other load on the machine falls on all alike.
        for _ in range(ROUNDS):
            loads = {"empty route": wrk(empty, "/")}
            loads |= {name: wrk(client, *read) for name, read in _READS.items()}
            with repeating(refit, refit):  # The next job is always queued.
                loads |= {f"{name}, while a fit runs": wrk(client, *read) for name, read in _READS.items()}
            with repeating(*[simulate] * 4):
                loads["cached forecast, beside four ten-day VaRs"] = wrk(client, *_READS["cached forecast"])
            rounds.append(loads)
    rows = []
    for name in rounds[0]:
        _, rate, p50, p99 = np.median([loads[name] for loads in rounds], axis=0)
        share = statistics.median(loads[name].rate / loads["empty route"].rate for loads in rounds)
        rows.append([name, f"{rate:,.0f}", f"{share:.2f}", f"{p50:.1f}", f"{p99:.1f}"])
    title = f"Reads of {ASSETS} assets: one API process, {CONNECTIONS} connections, median of {ROUNDS} rounds"
    _print_table(title, ["request", "a second", "share of empty", "p50, ms", "p99, ms"], rows)


@contextlib.contextmanager
def _empty_server() -> Iterator[httpx.Client]:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        options = ["--factory", "--no-access-log", "--log-level=warning", f"--fd={listener.fileno()}"]
        command = [sys.executable, "-m", "uvicorn", "benchmarks.reads:empty_app", *options]
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        with (
            subprocess.Popen(command, cwd=ROOT, pass_fds=[listener.fileno()]) as server,
            httpx.Client(base_url=url, timeout=60, trust_env=False) as client,
        ):
            try:
                client.get("/").raise_for_status()
                yield client
            finally:
                server.terminate()


def _print_portfolios(client: httpx.Client) -> None:
    weights = np.random.default_rng(1).random((1000, ASSETS)).round(6).tolist()

    def cost(body: dict[str, Any]) -> float:
        return wrk(client, "/v1/models/reads/risk", posting(body), connections=1).p50_ms

    one, many = cost({"weights": weights[0]}), cost({"portfolios": dict(enumerate(weights))})
    rows = [["1", f"{one:.2f}", "1"], ["1,000", f"{many:.2f}", f"{many / one:.1f}"]]
    _print_table(
        "Uncalibrated risk in one call, on one connection", ["portfolios", "p50, ms", "single calls"], rows
    )


def _print_calibration(client: httpx.Client) -> None:
    repeated = posting({"weights": [0.1] * ASSETS})
    requests = {
        "uncalibrated": ("reads", repeated),
        "calibrated, new weights": ("calibrated", NEW_WEIGHTS),
        "calibrated, repeated weights": ("calibrated", repeated),
    }
    times = [
        [wrk(client, f"/v1/models/{name}/risk", script, 1).p50_ms for name, script in requests.values()]
        for _ in range(ROUNDS)
    ]
    costs, ratios = np.median(times, axis=0), np.median(np.divide(times, np.array(times)[:, :1]), axis=0)
    rows = [
        [name, f"{cost:.2f}", f"{ratio:.2f}", most]
        for name, cost, ratio, most in zip(requests, costs, ratios, ["", "5", "1"], strict=True)
    ]
    title = f"Risk at {ASSETS} assets and {ROWS:,} rows, on one connection"
    _print_table(title, ["request", "p50, ms", "times uncalibrated", "target, at most"], rows)


def _print_appends(client: httpx.Client, returns: pd.DataFrame) -> None:
    times: dict[int, list[float]] = {500: [], 5000: [], 50_000: []}
    for length in times:
        make_model(client, f"rows-{length}", returns.iloc[np.arange(length) % len(returns)])
    for index in range(APPENDS):
        for length, taken in times.items():
            answer = append(client, f"rows-{length}", returns.iloc[[index]])
            taken.append(answer.raise_for_status().elapsed.total_seconds() * 1000)
    rows = [[f"{length:,}", f"{statistics.median(taken):.1f}"] for length, taken in times.items()]
    _print_table("Appending one row, with one model on the dataset", ["rows of history", "p50, ms"], rows)


def _print_table(title: str, header: list[str], rows: list[list[str]]) -> None:
    print(f"{title}:\n")
    print_table(header, rows)
