"""Out of sample, how often VaR is breached when it is given the market's real return. Takes some minutes."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

import densecast
from benchmarks.common import frame, print_table
from densecast.arrays import Array

LEVEL, REFIT_EVERY, BOOKS = 0.99, 250, 10
CRASH = 0.02  # the share of days with the market's worst returns


def main() -> None:
    dow, stocks = frame("dji30_daily_returns"), frame("sp500_471stocks_prices")
    panels = [
        ("10 Dow stocks", _with_market(dow, 10), "default", 1000),
        ("10 Dow stocks", _with_market(dow, 10), "factor", 1000),
        ("200 S&P stocks", _with_market(stocks, 200), "factor", 750),
    ]
    header = ["panel", "spec", "days", "held", "law", "breached", "on crash days", "VaR against plain"]
    print_table(header, (row for panel in panels for row in _rows(*panel)))


def _with_market(returns: pd.DataFrame, count: int) -> pd.DataFrame:
    """The first stocks, and a market that is the mean of the others, so that it holds none of them."""
    return returns.iloc[:, :count].assign(market=returns.iloc[:, count:].mean(axis=1)).reset_index(drop=True)


def _rows(label: str, returns: pd.DataFrame, spec: str, window: int) -> Iterator[Sequence[object]]:
    size = returns.shape[1] - 1
    rng, singles = np.random.default_rng(0), np.eye(size + 1)[: size : size // BOOKS]
    long = np.pad(rng.dirichlet(np.ones(size), BOOKS), ((0, 0), (0, 1)))
    books = {"one stock": singles, "long books": long, "long and short": long - np.roll(long, 1, axis=0)}
    weights, later = np.vstack(list(books.values())), returns.to_numpy()[window:]
    var, market = _forecasts(returns, spec, window, weights), later[:, -1]
    crashes, breached = market <= np.quantile(market, CRASH), (later @ weights.T)[:, None] < -var
    for group, held in enumerate(books):
        columns = slice(group * BOOKS, (group + 1) * BOOKS)
        for k, law in enumerate(("given", "given, uncalibrated", "plain")):
            hits, ratio = breached[:, k, columns], var[:, k, columns].mean() / var[:, 2, columns].mean()
            rates = f"{hits.mean():.2%}", f"{hits[crashes].mean():.1%}"
            yield label, spec, len(later), held, law, *rates, f"{ratio:.2f}"


def _forecasts(returns: pd.DataFrame, spec: str, window: int, weights: Array) -> Array:
    """VaR by day, law and portfolio."""
    portfolios, values, found = {str(k): row for k, row in enumerate(weights)}, returns.to_numpy(), []
    for start in range(window, len(values), REFIT_EVERY):
        fit = densecast.fit(returns.iloc[start - window : start], spec, std_errors=False)
        for row in values[start : start + REFIT_EVERY]:
            given = fit.forecast(given={"market": row[-1]})
            laws = given, given.uncalibrated, fit.forecast()
            found.append([law.portfolio_risks(portfolios, LEVEL).var[:, 0] for law in laws])
            fit = fit.append(row)
    return np.array(found)
