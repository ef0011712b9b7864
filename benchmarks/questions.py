"""The CPU that a desk's questions cost, against a plain call with new weights. Takes about four minutes."""

import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

import densecast
from benchmarks.common import DATA, frame, print_table
from benchmarks.serving import WAIT, keyed_service
from tests.running import Service

ROUNDS, CALLS, TRADES = 5, 60, 100
Body = dict[str, Any]

_RNG = np.random.default_rng(0)


def main() -> None:
    dow = 100 * np.exp(frame("dji30_daily_returns").iloc[-2501:, :10].cumsum() / 100)
    stocks = pd.read_csv(DATA / "sp500_471stocks_prices.csv", index_col="date")
    header = ["assets", "spec", "question", "library", "times plain", "over HTTP", "times plain"]
    with keyed_service() as service:
        cases = (dow, "default"), (stocks, "factor")
        print_table(header, itertools.chain(*(_rows(service, *case) for case in cases)))


def questions(last: "pd.Series[float]") -> dict[str, Callable[[], Body]]:
    """Each makes a body that is new, so that no answer is cached. The first is the plain one."""
    book = _RNG.random(len(last)).tolist()

    def new() -> Body:
        return {"weights": _RNG.random(len(last)).tolist()}

    def given() -> Body:
        return {"given": {last.index[0]: _RNG.normal(0.0, 0.02)}}

    def live(count: int = len(last)) -> Body:
        return {"provisional": (last * np.exp(_RNG.normal(0.0, 0.005, len(last))))[:count].to_dict()}

    def trades() -> Body:
        """Each in one asset."""
        assets, sizes = _RNG.choice(last.index, TRADES).tolist(), _RNG.normal(0.0, 0.1, TRADES).tolist()
        return {"trades": {str(k): {assets[k]: sizes[k]} for k in range(TRADES)}}

    return {
        "new weights": new,
        f"{TRADES} trades, same book, var_change": lambda: {"weights": book} | trades(),
        f"{TRADES} trades, new weights, var_change": lambda: new() | trades(),
        f"{TRADES} trades, same book, var": lambda: {"weights": book, "read": "var"} | trades(),
        f"{TRADES} trades, new weights, var": lambda: new() | trades() | {"read": "var"},
        "given, same book": lambda: {"weights": book} | given(),
        "given, new weights": lambda: new() | given(),
        "provisional, same book": lambda: {"weights": book} | live(),
        "provisional, new weights": lambda: new() | live(),
        "half the prices, same book": lambda: {"weights": book} | live(len(last) // 2),
        "half the prices, new weights": lambda: new() | live(len(last) // 2),
    }


def _rows(service: Service, prices: pd.DataFrame, spec: str) -> Iterator[Sequence[object]]:
    client, fit = service.client, densecast.fit(densecast.read_table(prices), spec, std_errors=False)
    client.put(f"/v1/datasets/{spec}", content=prices.to_csv()).raise_for_status()
    client.put(f"/v1/models/{spec}", json={"dataset": spec, "spec": spec}, headers=WAIT).raise_for_status()
    processes, asked = service.children(), questions(prices.iloc[-1])

    def served() -> float:
        """Of the supervisor's children, the API among them. psutil's ticks would be too coarse."""
        alive = (each for each in processes if each.is_running())
        return sum(time.clock_gettime((~each.pid << 3) | 2) for each in alive)  # Linux's clock of a process

    def post(body: Body) -> None:
        body.pop("read", None)  # The answer has every figure.
        client.post(f"/v1/models/{spec}/risk", json=body | {"levels": [0.99]}).raise_for_status()

    def ask(body: Body) -> object:
        """The library works out a trade's figures when they are read."""
        figure = body.pop("read", "var_change")
        return [getattr(trade, figure) for trade in (fit.risk(**body).trades or {}).values()]

    own, http = _costs(asked, ask, time.process_time), _costs(asked, post, served)
    for question, here, there in zip(asked, own, http, strict=True):
        figures = f"{1e3 * here:.2f} ms", f"{here / own[0]:.1f}", f"{1e3 * there:.2f} ms"
        yield prices.shape[1], spec, question, *figures, f"{there / http[0]:.1f}"


def _costs(
    asked: dict[str, Callable[[], Body]], call: Callable[[Body], object], clock: Callable[[], float]
) -> list[float]:
    """Each question's seconds a call, in its best round. They take turns, so that load slows them alike."""
    best = [np.inf] * len(asked)
    for _, (index, make) in itertools.product(range(ROUNDS), enumerate(asked.values())):
        bodies, started = [make() for _ in range(CALLS)], clock()
        for body in bodies:
            call(body)
        best[index] = min(best[index], (clock() - started) / CALLS)
    return best
