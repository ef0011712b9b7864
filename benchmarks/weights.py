"""Calibrated risk for weights that a fit has not seen, for ten days and for a book's trades, in CPU time.

If DENSECAST_RELEASE names a checkout of the first release, its times stand beside these. It has no `factor`,
so those rows are set against its `default`.
"""

import itertools
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import densecast
from benchmarks.common import frame, print_table

_SECONDS, _TRADES = 1.5, 100


def main() -> None:
    released = _in_checkout(Path(path)) if (path := os.environ.get("DENSECAST_RELEASE")) else {}
    rows = []
    for case, seconds in _measure(released=False).items():
        before = released.get(case.replace("`factor`", "`default`"))
        beside = (f"{1000 * before:,.2f} ms", f"{before / seconds:,.1f}") if before else ("", "")
        rows.append((case, f"{1000 * seconds:,.2f} ms", *beside))
    print_table(["case", "now", "the release", "times as fast"], rows)


def _in_checkout(checkout: Path) -> dict[str, float]:
    if not (checkout / "core/densecast").is_dir():
        sys.exit(f"DENSECAST_RELEASE must name a checkout, and {checkout} has no core/densecast.")
    command, root = [sys.executable, "-m", "benchmarks.weights"], Path(__file__).parents[1]
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve() / "core")}
    done = subprocess.run(command, env=environment, cwd=root, stdout=subprocess.PIPE, check=True)
    return dict(json.loads(done.stdout))


def _measure(released: bool) -> dict[str, float]:
    dow, stocks = frame("dji30_daily_returns").iloc[-2500:], frame("sp500_471stocks_prices")
    runs = [(dow.iloc[:, :10], "default"), (dow, "default"), (stocks, "default")]
    times = {}
    for returns, spec in runs if released else [*runs, (stocks, "factor")]:
        fit, size = densecast.fit(returns, spec, std_errors=False), returns.shape[1]
        cases = {"new weights": _new_weights(fit, size)}
        if size > 100:
            cases["five names"] = _new_weights(fit, 5)
        cases["ten-day VaR"] = _new_weights(fit, size, horizon=10)
        if not released:
            cases[f"{_TRADES} trades of one asset"] = _trades(fit, 1)
            cases[f"{_TRADES} trades of three"] = _trades(fit, 3)
        times |= {f"{name}, {size} assets, `{spec}`": _least_seconds(call) for name, call in cases.items()}
    return times


def _weights(count: int, size: int, held: int, rng: np.random.Generator) -> Any:
    return rng.permuted(rng.random((count, size)) * (np.arange(size) < held), axis=1)


def _new_weights(fit: densecast.Fit, held: int, horizon: int = 1) -> Callable[[], Any]:
    """No weights come twice within the 2,048 that a fit remembers."""
    weights = itertools.cycle(_weights(5000, len(fit.assets), held, np.random.default_rng(held)))
    return lambda: fit.risk(next(weights), horizon=horizon)


def _trades(fit: densecast.Fit, changed: int) -> Callable[[], Any]:
    from densecast.forecasting.trades import losses_after  # The release has none.

    rng, size = np.random.default_rng(0), len(fit.assets)
    return partial(
        losses_after, fit.forecast(), rng.random(size), _weights(_TRADES, size, changed, rng), 0.99
    )


def _least_seconds(call: Callable[[], Any]) -> float:
    spent: list[float] = []
    call()
    deadline = time.process_time() + _SECONDS
    while (started := time.process_time()) < deadline or len(spent) < 2:
        call()
        spent.append(time.process_time() - started)
    return min(spent)


if __name__ == "__main__":
    print(json.dumps(_measure(released=True)))
