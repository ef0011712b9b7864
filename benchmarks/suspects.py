"""How often faults planted in real prices go without a warning, and how often clean data get one."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

import densecast
from benchmarks.common import frame, print_table, whole_rows
from densecast.tables import to_returns
from densecast.tables.quality.review import Review
from densecast.warnings import FitWarning

WINDOW, READS, TRIALS, ASSETS = 750, 120, 30, 5
MOVED = 0.10  # a fault moves the number while the VaR is this far from that of the clean prices
CODES = ("suspect-data", "stale", "history-cut")

Episode = tuple[pd.DataFrame, densecast.Fit, list[float]]  # clean prices, their fit, and each read's VaR

# Each takes an asset's prices from the row of the fault on, and the price before it.
FAULTS: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
    "a price times 10": lambda prices, _: np.r_[prices[0] * 10, prices[1:]],
    "a price times 0.01": lambda prices, _: np.r_[prices[0] * 0.01, prices[1:]],
    "a split of 2": lambda prices, _: prices / 2,
    "a split of 4": lambda prices, _: prices / 4,
    "a tick 25% too high": lambda prices, _: np.r_[prices[0] * 1.25, prices[1:]],
    "a tick 25% too low": lambda prices, _: np.r_[prices[0] * 0.75, prices[1:]],
    "ten stuck rows": lambda prices, before: np.r_[np.full(10, before), prices[10:]],
    "an asset missing for ten rows": lambda prices, _: np.r_[np.full(10, np.nan), prices[10:]],
}


def main() -> None:
    panels = {"Dow": frame("dji30_daily_returns"), "multi-asset": whole_rows("multiasset_qrmdata_prices")}
    header = ["clean file", "days", "with `suspect-data` as a `warning`"]
    print_table(header, ((name, *_false_alarms(returns)) for name, returns in panels.items()))
    header = ["fault", "warned, by upload", "by appends", f"reads over {MOVED:.0%} off"]
    header += ["silent before the first warning", "silent after it"]
    episodes = list(_episodes([np.exp(returns.cumsum() / 100) for returns in panels.values()]))
    print_table(header, ((name, *_misses(episodes, fault)) for name, fault in FAULTS.items()))


def _false_alarms(returns: pd.DataFrame) -> tuple[str, str]:
    """A model of all the assets starts on 100 rows and is never refitted, so no alarm leaves its window."""
    sample = to_returns(densecast.read_table(returns, kind="returns", unit="percent"))
    keys, review, alarms = returns.index.as_unit("us").asi8, Review.start(sample.first(100)), []
    for row in range(100, len(keys)):
        review = review.append(sample.values[row : row + 1], keys[row : row + 1])
        alarms.append(_warns(review.warnings(), ("suspect-data",)))
    return f"{len(alarms):,}", f"{np.mean(alarms):.2%}"


def _misses(episodes: list[Episode], fault: Callable[[np.ndarray, float], np.ndarray]) -> tuple[object, ...]:
    uploads = appends = moved = early = late = 0
    for clean, fit, clean_vars in episodes:
        wrong = clean.copy()
        wrong.iloc[WINDOW:, 0] = fault(clean.iloc[WINDOW:, 0].to_numpy(), clean.iloc[WINDOW - 1, 0])
        uploads += _warns(densecast.fit(_table(wrong[: WINDOW + 20]), "riskmetrics").warnings)
        warned, figures = map(
            np.array, zip(*((_warns(f.warnings), _var(f)) for f in _follow(fit, wrong)), strict=True)
        )
        off, begun = np.abs(figures / clean_vars - 1) > MOVED, np.logical_or.accumulate(warned)
        appends, moved = appends + warned[:10].any(), moved + off.sum()
        early, late = early + (off & ~begun).sum(), late + (off & begun & ~warned).sum()
    return f"{uploads} of {TRIALS}", f"{appends} of {TRIALS}", f"{moved:,}", early, late


def _episodes(panels: list[pd.DataFrame]) -> Iterator[Episode]:
    """Seeded stretches of a few assets. The fault goes into the first, and the VaR is that asset's alone."""
    rng = np.random.default_rng(0)
    for prices in panels * (TRIALS // len(panels)):
        start, assets = rng.integers(len(prices) - WINDOW - READS), rng.permutation(prices.shape[1])[:ASSETS]
        clean = prices.iloc[start : start + WINDOW + READS, assets]
        fit = densecast.fit(_table(clean[:WINDOW]), std_errors=False)
        yield clean, fit, [_var(each) for each in _follow(fit, clean)]


def _follow(fit: densecast.Fit, prices: pd.DataFrame) -> Iterator[densecast.Fit]:
    table = _table(prices)
    for end in range(WINDOW + 1, len(prices) + 1):
        rows = slice(end - 12, end)
        fit = fit.append(replace(table, dates=table.dates[rows], values=table.values[rows]))
        yield fit


def _table(prices: pd.DataFrame) -> densecast.Table:
    return densecast.read_table(prices, kind="prices")


def _var(fit: densecast.Fit) -> float:
    return float(fit.forecast().portfolio(np.eye(ASSETS)[0]).var(0.99))


def _warns(warnings: tuple[FitWarning, ...], codes: tuple[str, ...] = CODES) -> bool:
    return any(warning.code in codes and warning.severity == "warning" for warning in warnings)
