"""A real service with keys on, and load on it from wrk."""

import contextlib
import json
import shutil
import subprocess
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import httpx
import pandas as pd
import psutil

from densecast.spec import PRESETS
from tests.running import Service, run_densecast

ASSETS, ROWS, CONNECTIONS = 10, 2500, 16
WAIT = {"Prefer": "wait=600"}
UNCALIBRATED = PRESETS["default"].to_dict() | {"calibrate": False}

NEW_WEIGHTS = f"""
math.randomseed(os.time())
request = function()
  local weights = {{}}
  for asset = 1, {ASSETS} do weights[asset] = string.format("%.6f", math.random()) end
  return wrk.format("POST", nil, nil, '{{"weights":[' .. table.concat(weights, ",") .. '],"levels":[0.99]}}')
end
"""
_REPORT = """
done = function(summary, latency)
  local errors = summary.errors
  print(summary.requests, summary.requests / summary.duration * 1e6,
        latency:percentile(50) / 1e3, latency:percentile(99) / 1e3,
        errors.status + errors.connect + errors.read + errors.write + errors.timeout)
end
"""


class Load(NamedTuple):
    """What one run of the load generator measured."""

    requests: float
    rate: float
    p50_ms: float
    p99_ms: float


@contextlib.contextmanager
def keyed_service(workers: int = 1) -> Iterator[Service]:
    """Each request's key is checked, and counted against a limit that is never reached."""
    with tempfile.TemporaryDirectory() as name:
        data, limit = Path(name, "data"), {"DENSECAST_KEY_REQUESTS_PER_MINUTE": str(10**9)}
        made = run_densecast("keys", "create", "--scope", "write", "--data-dir", data, check=True)
        service = Service(data, Path(name, "serve.log"), ["--workers", str(workers)], limit)
        try:
            service.start().client.headers["Authorization"] = f"Bearer {made.stdout.strip()}"
            service.client.timeout = 660
            yield service
        finally:
            service.stop()


def api_of(service: Service) -> psutil.Process:
    [api] = service.children("densecast api")
    return api


def cpu_seconds(process: psutil.Process) -> float:
    return float(sum(process.cpu_times()[:2]))


def store(client: httpx.Client, name: str, returns: pd.DataFrame) -> None:
    client.put(f"/v1/datasets/{name}?kind=returns", content=returns.to_csv(index=False)).raise_for_status()


def make_model(client: httpx.Client, name: str, returns: pd.DataFrame, **definition: Any) -> None:
    store(client, name, returns)
    client.put(f"/v1/models/{name}", json={"dataset": name, **definition}, headers=WAIT).raise_for_status()
    client.get(f"/v1/models/{name}/forecast").raise_for_status()


def append(client: httpx.Client, name: str, rows: pd.DataFrame) -> httpx.Response:
    return client.post(f"/v1/datasets/{name}/observations", content=rows.to_csv(index=False))


def posting(body: dict[str, Any]) -> str:
    return f"wrk.method = 'POST'\nwrk.body = '{json.dumps({**body, 'levels': [0.99]})}'"


def wrk(
    client: httpx.Client, path: str, script: str = "", connections: int = CONNECTIONS, seconds: int = 2
) -> Load:
    """Load the client's server, with the client's key. `script` is Lua."""
    if not shutil.which("wrk"):
        raise FileNotFoundError(None, None, "wrk")
    key = f"Authorization: {client.headers.get('Authorization', 'none')}"
    with tempfile.NamedTemporaryFile("w", suffix=".lua") as file:
        print(_REPORT + script, file=file, flush=True)
        options = ["-t1", f"-c{connections}", f"-d{seconds}s", "--timeout", "30s", "-H", key, "-s", file.name]
        command = ["wrk", *options, str(client.base_url.join(path))]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    *figures, errors = map(float, output.splitlines()[-1].split())
    if errors:
        raise RuntimeError(f"Some requests failed:\n{output}")
    return Load(*figures)


@contextlib.contextmanager
def repeating(*calls: Callable[[], httpx.Response]) -> Iterator[None]:
    """Make each call over and over, in a thread of its own, while the block runs."""
    done, failures = threading.Event(), []

    def repeat(call: Callable[[], httpx.Response]) -> None:
        try:
            while not done.is_set():
                call().raise_for_status()
        except httpx.HTTPError as error:
            failures.append(error)

    callers = [threading.Thread(target=repeat, args=[call]) for call in calls]
    for caller in callers:
        caller.start()
    try:
        yield
    finally:
        done.set()
        for caller in callers:
            caller.join()
    if failures:
        raise failures[0]
