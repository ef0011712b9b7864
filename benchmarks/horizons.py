"""Calibrated risk beyond one step, on every Dow stock and ten portfolios of them.

It is held against the model's own risk, and out of sample against the first release, whose code is taken from
the repository's history. `make quality` runs it, and `python -m benchmarks horizons` runs it alone.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import densecast
from benchmarks.common import frame, print_table
from densecast.arrays import Array
from densecast.evaluation.statistics.scores import pinball

FIRST_RELEASE = "328e6d3"
ROOT = Path(__file__).resolve().parents[1]
WINDOW, REFIT_EVERY, FORECAST_EVERY = 2000, 240, 20
LEVELS, SCORED_HORIZONS = (0.95, 0.975, 0.99), (10, 60)
DATES = {"calm": "2006-12-29", "after a crash": "2008-10-10"}

Book = tuple[pd.DataFrame, Array]


def books() -> Iterator[Book]:
    """Each stock alone; then each three in column order, of which seven are long and three long and short."""
    dow = frame("dji30_daily_returns")
    for name in dow:
        yield dow[[name]], np.ones(1)
    for k in range(10):
        yield dow.iloc[:, 3 * k : 3 * k + 3], np.array([0.5, 0.3, 0.2] if k < 7 else [1.0, -0.5, -0.5])


def main() -> None:
    header = ["market", "rows", "ES over the model's own: least", "median", "most", "long books' worst loss"]
    print_table(header, (row for market in DATES for row in _against_own(market)))
    released, present, outcomes = _released_forecasts(), forecasts(), _outcomes()
    header = ["rows", "level", "pinball loss over the release's: mean of books", "pooled"]
    header += ["breaches", "the release's breaches"]
    print_table(header, _against_release(present, released, outcomes))


def forecasts() -> Array:
    """VaR out of sample, by book, origin, horizon and level. The release runs this too."""
    found = []
    for book, (returns, weights) in enumerate(books()):
        values, own, fitted_at = returns.to_numpy(), [], None
        for origin in _origins(book, len(values)):
            if (refit := origin - (origin - WINDOW) % REFIT_EVERY) != fitted_at:
                fit, fitted_at = densecast.fit(values[refit - WINDOW : refit], std_errors=False), refit
            live = fit.append(values[refit:origin])
            own.append(
                [live.risk(weights, LEVELS, horizon=h, paths=1000, seed=origin).var for h in SCORED_HORIZONS]
            )
        found.append(own)
    return np.array(found)


def _origins(book: int, rows: int) -> range:
    """The books take turns, or the result would hang on where a few dates fall in the crashes."""
    shift = book % FORECAST_EVERY
    return range(WINDOW + shift, rows - max(SCORED_HORIZONS) - FORECAST_EVERY + shift, FORECAST_EVERY)


def _outcomes() -> Array:
    series = enumerate(returns.to_numpy() @ weights for returns, weights in books())
    return np.array(
        [
            [[own[k : k + h].sum() for h in SCORED_HORIZONS] for k in _origins(b, len(own))]
            for b, own in series
        ]
    )


def _released_forecasts() -> Array:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", FIRST_RELEASE, "core"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        script = (
            "import densecast, numpy; from benchmarks.horizons import forecasts;"
            f"assert densecast.__file__.startswith({folder!r}); numpy.save({folder!r} + '/var', forecasts())"
        )
        environment = os.environ | {"PYTHONPATH": f"{folder}/core"}
        subprocess.run([sys.executable, "-c", script], cwd=ROOT, env=environment, check=True)
        return np.asarray(np.load(f"{folder}/var.npy"))


def _against_release(present: Array, released: Array, outcomes: Array) -> Iterator[Sequence[object]]:
    """The mean of the books' ratios, as for one step; and the ratio of sums, which wild stocks dominate."""
    for j, horizon in enumerate(SCORED_HORIZONS):
        for k, level in enumerate(LEVELS):
            returns, both = outcomes[..., j], (present[..., j, k], released[..., j, k])
            now, then = (pinball(returns, var, level).sum(axis=1) for var in both)
            ratios = f"{np.mean(now / then):.3f}", f"{now.sum() / then.sum():.3f}"
            yield horizon, level, *ratios, *(f"{(returns < -var).mean():.2%}" for var in both)


def _against_own(market: str) -> Iterator[Sequence[object]]:
    """At 99%. A long book's loss is its `es_loss`, as a share of what it is worth."""
    fits = [
        (densecast.fit(_window(returns, DATES[market]), std_errors=False), weights)
        for returns, weights in books()
    ]
    for horizon in (10, 60, 250):
        ratios, losses = [], []
        for fit, weights in fits:
            risk = fit.risk(weights, horizon=horizon, paths=5000, value=1.0)
            own = fit._filtered.uncalibrated.horizon_risks({"": weights}, 0.99, horizon, paths=5000)
            ratios.append(risk.es[0] / own.es[0, 0])
            if weights.min() >= 0 and risk.es_loss is not None:
                losses.append(risk.es_loss[0])
        yield market, horizon, *(f"{x:.2f}" for x in np.quantile(ratios, [0, 0.5, 1])), f"{max(losses):.1%}"


def _window(returns: pd.DataFrame, end: str) -> densecast.Table:
    return densecast.read_table(returns[:end].iloc[-WINDOW:], kind="returns", unit="percent")
