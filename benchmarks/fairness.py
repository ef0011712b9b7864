"""Short reads beside long ones, identical reads together, and callers who leave. Takes about two minutes."""

import contextlib
import itertools
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import httpx
import psutil

from benchmarks.common import frame, ms, print_table
from benchmarks.serving import ASSETS, ROWS, api_of, cpu_seconds, keyed_service, make_model, repeating

LONG, IDENTICAL, ROUNDS = 4, 70, 3

_seeds, _lengths = itertools.count(), itertools.count(1)


def main() -> None:
    stocks = frame("sp500_471stocks_prices")
    with keyed_service() as service:
        client, api = service.client, api_of(service)
        make_model(client, "small", frame("dji30_daily_returns").iloc[-ROWS:, :ASSETS])
        make_model(client, "wide", stocks)

        def ten_days(seed: int | None = None, timeout: float = 660) -> httpx.Response:
            seed = next(_seeds) if seed is None else seed
            body = {"weights": [1] * stocks.shape[1], "horizon": 10, "seed": seed}
            return client.post("/v1/models/wide/risk", json=body, timeout=timeout)

        ten_days().raise_for_status()
        _print_overtaking(client, ten_days)
        _print_costs(api, ten_days)


def _print_overtaking(client: httpx.Client, ten_days: Callable[..., httpx.Response]) -> None:
    def pit_seconds(path: str) -> float:
        """Each asks for another `last`, beyond the rows that there are, so that none is cached."""
        times = []
        for _ in range(15):
            time.sleep(0.1)
            answer = client.get(f"/v1/models/small/{path}{next(_lengths)}").raise_for_status()
            times.append(answer.elapsed.total_seconds())
        return statistics.median(times)

    latest = client.get("/v1/models/small/forecast").json()["as_of"]
    paths = {"the last row": f"pit?start={latest}&last=", "every row": "pit?last=10000"}
    idle = [pit_seconds(path) for path in paths.values()]
    with repeating(*[ten_days] * LONG):
        time.sleep(0.5)
        busy = [pit_seconds(path) for path in paths.values()]
    rows = [[name, ms(a), ms(b), f"{b / a:.1f}"] for name, a, b in zip(paths, idle, busy, strict=True)]
    print_table([f"PITs of {ASSETS} assets", "idle", f"beside {LONG} ten-day VaRs at 471", "ratio"], rows)


def _print_costs(api: psutil.Process, ten_days: Callable[..., httpx.Response]) -> None:
    def leave(_: int) -> None:
        with contextlib.suppress(httpx.ReadTimeout):
            ten_days(timeout=0.2)

    def cost(call: Callable[[int], object], count: int) -> float:
        """The API's CPU time for so many calls at once, until it is idle again."""
        before = cpu_seconds(api)
        with ThreadPoolExecutor(count) as pool:
            list(pool.map(call, [next(_seeds)] * count))
        while api.cpu_percent(0.3) > 10:
            pass
        return cpu_seconds(api) - before

    def stay(seed: int) -> None:
        ten_days(seed).raise_for_status()

    cases = {
        "one": (stay, 1),
        f"{IDENTICAL} identical ones at once, all answered": (stay, IDENTICAL),
        f"{LONG} different ones, whose callers leave after 0.2 s": (leave, LONG),
    }
    rounds = [[cost(*case) for case in cases.values()] for _ in range(ROUNDS)]
    costs = [statistics.median(each) for each in zip(*rounds, strict=True)]
    rows = [[name, f"{each:.2f}", f"{each / costs[0]:.2f}"] for name, each in zip(cases, costs, strict=True)]
    print_table(["ten-day VaRs at 471 assets", "CPU of the API, s", "times one"], rows)
