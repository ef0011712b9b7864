"""Each read route at ten times the rows, with no answer cached. Takes about a minute."""

import itertools
import statistics
from collections.abc import Callable

import httpx
import numpy as np
import pandas as pd

from benchmarks.common import frame, ms, print_table
from benchmarks.serving import ASSETS, WAIT, keyed_service

LENGTHS, ROUNDS = (2_000, 20_000), 7


def main() -> None:
    returns = frame("dji30_daily_returns").iloc[:, :ASSETS]
    dates = pd.bdate_range(end="2020-12-31", periods=max(LENGTHS) + ROUNDS + 1, name="date")
    table = returns.iloc[np.arange(len(dates)) % len(returns)].set_axis(dates)
    past, later = table.iloc[: max(LENGTHS)], table.iloc[max(LENGTHS) :]
    reads = _reads(list(table.columns), [str(date.date()) for date in past.index[[-250, -1]]])
    times: dict[tuple[str, int], list[float]] = {key: [] for key in itertools.product(reads, LENGTHS)}
    with keyed_service() as service:
        client = service.client
        for length in LENGTHS:
            rows = past.iloc[-length:].to_csv()
            client.put(f"/v1/datasets/m{length}?kind=returns", content=rows).raise_for_status()
            client.put(
                f"/v1/models/m{length}", json={"dataset": f"m{length}"}, headers=WAIT
            ).raise_for_status()
        for index, length in itertools.product(range(len(later)), LENGTHS):
            # A new row gives a new stamp, under which nothing is cached.
            row = later.iloc[[index]].to_csv()
            client.post(f"/v1/datasets/m{length}/observations", content=row).raise_for_status()
            for name, (route, body) in reads.items():
                taken = _seconds(client, f"/v1/models/m{length}/{route}", body)
                times[name, length] += [taken] if index else []  # The first round loads kernels and rows.
    medians = {name: [statistics.median(times[name, length]) for length in LENGTHS] for name in reads}
    table_rows = [
        [f"`{name}`", ms(few), ms(many), f"{many / few:.1f}"] for name, (few, many) in medians.items()
    ]
    print_table([f"{ASSETS} assets", *(f"{length:,} rows" for length in LENGTHS), "ratio"], table_rows)


Body = Callable[[], dict[str, object]] | None


def _reads(assets: list[str], year: list[str]) -> dict[str, tuple[str, Body]]:
    """By name, each route and what makes its body."""
    rng = np.random.default_rng(1)

    def book(**rest: object) -> Body:
        return lambda: {"weights": rng.random(ASSETS).tolist(), **rest}

    gets = ["forecast", "forecast?horizon=10", "pit?last=1", "pit", "history", "diagnostics", "news-impact"]
    return {f"GET /{route}": (route, None) for route in gets} | {
        "GET /diagnostics?assets=": (f"diagnostics?assets={assets[0]}", None),
        "GET /hedge": (f"hedge?spot={assets[0]}&futures={assets[1]}", None),
        "POST /forecast": ("forecast", lambda: {"given": {assets[0]: -1.0}}),
        "POST /risk": ("risk", book()),
        "POST /risk, ten days": ("risk", book(horizon=10)),
        "POST /risk, provisional": ("risk", book(provisional={assets[0]: -1.0})),
        "POST /risk?as_of=": (f"risk?as_of={year[1]}", book()),
        "POST /density": ("density", book(points=[0.0])),
        "POST /joint": ("joint", lambda: {"points": [[0.0] * ASSETS]}),
        "POST /scenarios": ("scenarios", book(count=1000)),
        "POST /pit?last=1": ("pit?last=1", book()),
        "POST /pit": ("pit", book()),
        "POST /hedge": ("hedge", book(instruments=assets[:1])),
        "POST /stress": ("stress", book(start=year[0], end=year[1])),
        "POST /record": ("record", book()),
    }


def _seconds(client: httpx.Client, path: str, body: Body) -> float:
    answer = client.get(path) if body is None else client.post(path, json=body())
    return answer.raise_for_status().elapsed.total_seconds()
