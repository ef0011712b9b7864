"""What one more model, read, append and refit cost each kind of process. Takes about two minutes."""

import contextlib
from collections.abc import Callable, Iterator

import psutil
import redis

from benchmarks.common import frame, print_table
from benchmarks.serving import ASSETS, ROWS, WAIT, append, keyed_service, make_model, posting, wrk
from tests.running import Service
from tests.service.calls import sql

MODELS, SECONDS = 200, 8

_PROCESSES = {"API": "densecast api", "worker": "densecast worker", "Postgres": "postgres", "Redis": "valkey"}
_ANY_MODEL = f"""
request = function()
  return wrk.format(nil, "/v1/models/m" .. math.random({MODELS}) .. wrk.path)
end
"""
_NEW_WEIGHTS_ON_ANY_MODEL = f"""
request = function()
  local weights = {{}}
  for asset = 1, {ASSETS} do weights[asset] = math.random() end
  local body = '{{"weights":[' .. table.concat(weights, ",") .. '],"levels":[0.99]}}'
  return wrk.format("POST", "/v1/models/m" .. math.random({MODELS}) .. wrk.path, nil, body)
end
"""


def main() -> None:
    returns = frame("dji30_daily_returns").iloc[-ROWS:, :ASSETS]
    names = [f"m{number}" for number in range(1, MODELS + 1)]
    with keyed_service() as service:
        client = service.client

        def price(name: str) -> None:
            body = {"weights": [0.1] * ASSETS, "levels": [0.99]}
            client.post(f"/v1/models/{name}/risk", json=body).raise_for_status()

        # The first use of each route loads libraries.
        make_model(client, "first", returns)
        price("first")
        append(client, "first", returns[:1]).raise_for_status()
        sizes = [_sizes(service)]
        for name in names:
            make_model(client, name, returns)
        sizes.append(_sizes(service))
        for name in names:
            price(name)
        sizes.append(_sizes(service))

        def each(call: Callable[[str], object]) -> float:
            for name in names:
                call(name)
            return MODELS

        def load(path: str, script: str, connections: int = 16) -> float:
            return wrk(client, path, script, connections, SECONDS).requests

        same_weights = posting({"weights": [0.1] * ASSETS}) + _ANY_MODEL
        operations: dict[str, Callable[[], float]] = {
            "cached forecast, 16 connections": lambda: load("/forecast", _ANY_MODEL),
            "cached forecast, one connection": lambda: load("/forecast", _ANY_MODEL, 1),
            "calibrated risk, repeated weights": lambda: load("/risk", same_weights),
            "calibrated risk, new weights": lambda: load("/risk", _NEW_WEIGHTS_ON_ANY_MODEL),
            "append of one row": lambda: each(lambda n: append(client, n, returns[:1]).raise_for_status()),
            "first calibrated risk after it": lambda: each(price),
            "refit": lambda: each(
                lambda name: client.post(f"/v1/models/{name}/fits", headers=WAIT).raise_for_status()
            ),
        }
        print(f"Milliseconds of CPU, over {MODELS} models of {ASSETS} assets and {ROWS:,} rows:\n")
        costs = ([name, *_cost(service, operation)] for name, operation in operations.items())
        print_table(["operation", *_PROCESSES], costs)
    print("Kilobytes a model:\n")
    print_table(
        ["once it has", *sizes[0]],
        (
            [state, *(f"{(after[place] - before) / MODELS / 1e3:,.0f}" for place, before in sizes[0].items())]
            for state, after in zip(("served a forecast", "served calibrated risk"), sizes[1:], strict=True)
        ),
    )


def _cost(service: Service, operation: Callable[[], float]) -> list[str]:
    before = list(_cpu_seconds(service))
    count = operation()
    spent = [1000 * (now - then) / count for now, then in zip(_cpu_seconds(service), before, strict=True)]
    return [f"{each:.3f}" if each < 1 else f"{each:.1f}" for each in spent]


def _cpu_seconds(service: Service) -> Iterator[float]:
    for name in _PROCESSES.values():
        [parent], seconds = service.children(name), 0.0
        for process in (parent, *parent.children()):
            with contextlib.suppress(psutil.NoSuchProcess):  # Its parent then counts it.
                seconds += sum(process.cpu_times()[:4])
        yield seconds


def _sizes(service: Service) -> dict[str, float]:
    with redis.Redis.from_url(service.redis_url) as cache:
        return {
            "Postgres, on disk": sql(service, "SELECT pg_database_size(current_database())")[0][0],
            "Redis": cache.info("memory")["used_memory"],
            "each API process": service.children(_PROCESSES["API"])[0].memory_info().rss,
        }
