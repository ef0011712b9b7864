"""The service's read path and appends, over loopback. Needs `wrk`, and takes about two minutes."""

import contextlib
import json
import shutil
import socket
import statistics
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import httpx
import numpy as np
import pandas as pd
from fastapi import FastAPI, Response

from benchmarks.common import frame, print_table
from densecast.spec import PRESETS
from tests.running import Service

ROOT = Path(__file__).resolve().parents[1]
ASSETS = 10
CONNECTIONS, SECONDS, ROUNDS, APPENDS = 16, 2, 3, 51
WAIT = {"Prefer": "wait=600"}
UNCALIBRATED = PRESETS["default"].to_dict() | {"calibrate": False}

REPORT = """
done = function(summary, latency)
  local errors = summary.errors
  print(summary.requests / summary.duration * 1e6, latency:percentile(50) / 1e3, latency:percentile(99) / 1e3,
        errors.status + errors.connect + errors.read + errors.write + errors.timeout)
end
"""
NEW_WEIGHTS = """
math.randomseed(os.time())
request = function()
  local weights = {}
  for asset = 1, %d do weights[asset] = string.format("%%.6f", math.random()) end
  return wrk.format("POST", nil, nil, '{"weights":[' .. table.concat(weights, ",") .. '],"levels":[0.99]}')
end
"""


class Load(NamedTuple):
    rate: float
    p50_ms: float
    p99_ms: float


def main() -> None:
    if not shutil.which("wrk"):
        print("The read benchmark needs wrk. Install it, as with `apt-get install wrk`.")
        return
    returns = frame("dji30_daily_returns")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        service = Service(folder / "data", folder / "serve.log")
        try:
            client = service.start().client
            _make_model(client, "reads", returns.iloc[-2500:, :ASSETS], UNCALIBRATED)
            _make_model(client, "calibrated", returns.iloc[-2500:, :ASSETS])
            _make_model(client, "busy", returns)
            _print_loads(service, folder)
            _print_portfolios(service, folder)
            _print_calibration(service, folder)
            _print_appends(client, returns.iloc[:, :ASSETS])
        finally:
            service.stop()


def empty_app() -> FastAPI:
    """The ceiling: the same server and framework, with nothing to do."""
    app = FastAPI()

    @app.get("/")
    async def empty() -> Response:
        return Response()

    return app


def _make_model(client: httpx.Client, name: str, returns: pd.DataFrame, spec: Any = None) -> None:
    table = returns.to_csv(index=False)
    client.put(f"/v1/datasets/{name}?kind=returns", content=table).raise_for_status()
    client.put(f"/v1/models/{name}", json={"dataset": name, "spec": spec}, headers=WAIT).raise_for_status()
    client.get(f"/v1/models/{name}/forecast").raise_for_status()


def _print_loads(service: Service, folder: Path) -> None:
    model = f"{service.url}/v1/models/reads"
    reads = {
        "cached forecast": (f"{model}/forecast", ""),
        "uncalibrated risk, new weights": (f"{model}/risk", NEW_WEIGHTS % ASSETS),
        "calibrated risk, new weights": (f"{service.url}/v1/models/calibrated/risk", NEW_WEIGHTS % ASSETS),
    }
    rounds: list[dict[str, Load]] = []
    with _empty_server() as url:
        # In turns, so that other load on the machine falls on all alike.
        for _ in range(ROUNDS):
            loads = {name: _wrk(folder, *read) for name, read in {"empty route": (url, ""), **reads}.items()}
            with _refitting(service.url):
                loads |= {f"{name}, while a fit runs": _wrk(folder, *read) for name, read in reads.items()}
            rounds.append(loads)
    rows = []
    for name in rounds[0]:
        rate, p50, p99 = np.median([loads[name] for loads in rounds], axis=0)
        share = statistics.median(loads[name].rate / loads["empty route"].rate for loads in rounds)
        rows.append([name, f"{rate:,.0f}", f"{share:.2f}", f"{p50:.1f}", f"{p99:.1f}"])
    title = f"Reads of {ASSETS} assets: one API process, {CONNECTIONS} connections, median of {ROUNDS} rounds"
    _print_table(title, ["request", "a second", "share of empty", "p50, ms", "p99, ms"], rows)


def _wrk(folder: Path, url: str, script: str, connections: int = CONNECTIONS) -> Load:
    (folder / "load.lua").write_text(REPORT + script)
    command = ["wrk", "-t1", f"-c{connections}", f"-d{SECONDS}s", "-s", str(folder / "load.lua"), url]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    *figures, errors = map(float, output.splitlines()[-1].split())
    if errors:
        raise RuntimeError(f"Some requests failed:\n{output}")
    return Load(*figures)


@contextlib.contextmanager
def _empty_server() -> Iterator[str]:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        options = ["--factory", "--no-access-log", "--log-level=warning", f"--fd={listener.fileno()}"]
        command = [sys.executable, "-m", "uvicorn", "benchmarks.reads:empty_app", *options]
        with subprocess.Popen(command, cwd=ROOT, pass_fds=[listener.fileno()]) as server:
            try:
                url = f"http://127.0.0.1:{listener.getsockname()[1]}/"
                httpx.get(url, timeout=60, trust_env=False).raise_for_status()
                yield url
            finally:
                server.terminate()


@contextlib.contextmanager
def _refitting(url: str) -> Iterator[None]:
    """Keep the worker fitting, with the next job always queued."""
    done = threading.Event()

    def refit() -> None:
        with httpx.Client(base_url=url, timeout=600, trust_env=False) as client:
            while not done.is_set():
                client.post("/v1/models/busy/fits", headers=WAIT).raise_for_status()

    callers = [threading.Thread(target=refit) for _ in range(2)]
    for caller in callers:
        caller.start()
    try:
        yield
    finally:
        done.set()
        for caller in callers:
            caller.join()


def _print_portfolios(service: Service, folder: Path) -> None:
    weights = np.random.default_rng(1).random((1000, ASSETS)).round(6).tolist()

    def cost(body: dict[str, Any]) -> float:
        return _wrk(folder, f"{service.url}/v1/models/reads/risk", _posting(body), connections=1).p50_ms

    one, many = cost({"weights": weights[0]}), cost({"portfolios": dict(enumerate(weights))})
    rows = [["1", f"{one:.2f}", "1"], ["1,000", f"{many:.2f}", f"{many / one:.1f}"]]
    _print_table(
        "Uncalibrated risk in one call, on one connection", ["portfolios", "p50, ms", "single calls"], rows
    )


def _print_calibration(service: Service, folder: Path) -> None:
    repeated, new = _posting({"weights": [0.1] * ASSETS}), NEW_WEIGHTS % ASSETS
    requests = {
        "uncalibrated": ("reads", repeated),
        "calibrated, new weights": ("calibrated", new),
        "calibrated, repeated weights": ("calibrated", repeated),
    }
    times = [
        [
            _wrk(folder, f"{service.url}/v1/models/{name}/risk", script, 1).p50_ms
            for name, script in requests.values()
        ]
        for _ in range(ROUNDS)
    ]
    costs, ratios = np.median(times, axis=0), np.median(np.divide(times, np.array(times)[:, :1]), axis=0)
    rows = [
        [name, f"{cost:.2f}", f"{ratio:.2f}", most]
        for name, cost, ratio, most in zip(requests, costs, ratios, ["", "5", "1"], strict=True)
    ]
    title = f"Risk at {ASSETS} assets and 2,500 rows, on one connection"
    _print_table(title, ["request", "p50, ms", "times uncalibrated", "target, at most"], rows)


def _posting(body: dict[str, Any]) -> str:
    return f"wrk.method = 'POST'\nwrk.body = '{json.dumps({**body, 'levels': [0.99]})}'"


def _print_appends(client: httpx.Client, returns: pd.DataFrame) -> None:
    times: dict[int, list[float]] = {500: [], 5000: [], 50_000: []}
    for length in times:
        _make_model(client, f"rows-{length}", returns.iloc[np.arange(length) % len(returns)])
    for index in range(APPENDS):
        row = returns.iloc[[index]].to_csv(index=False)
        for length, taken in times.items():
            answer = client.post(f"/v1/datasets/rows-{length}/observations", content=row)
            taken.append(answer.raise_for_status().elapsed.total_seconds() * 1000)
    rows = [[f"{length:,}", f"{statistics.median(taken):.1f}"] for length, taken in times.items()]
    _print_table("Appending one row, with one model on the dataset", ["rows of history", "p50, ms"], rows)


def _print_table(title: str, header: list[str], rows: list[list[str]]) -> None:
    print(f"{title}:\n")
    print_table(header, rows)


if __name__ == "__main__":
    main()
