"""The factor model on wide tables, out of sample, beside `default`, Ledoit-Wolf and skfolio.

Its constants were chosen on these panels, and on the weekly, mixed and euro files.
"""

import multiprocessing
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import cho_factor, cho_solve

import densecast
from benchmarks.common import frame, print_table
from benchmarks.quality import LEVELS, REFIT_EVERY, portfolios
from densecast.arrays import Array
from densecast.densities.student import student_deviance
from densecast.evaluation.statistics.scores import pinball

# Each panel's returns as decimals, and its window.
PANELS: dict[str, tuple[Callable[[], pd.DataFrame], int]] = {
    "30 Dow stocks": (lambda: frame("dji30_daily_returns").iloc[2500:] / 100, 1000),
    "100 stocks": (lambda: frame("sp500_471stocks_prices").iloc[:, :100] / 100, 750),
    "471 stocks": (lambda: frame("sp500_471stocks_prices") / 100, 750),
}
MODELS = ("factor", "default", "Ledoit-Wolf", "skfolio")
TWINS = (("GOOG", "GOOGL"), ("DISCA", "DISCK"), ("NWS", "NWSA"))


class Result(NamedTuple):
    """One model on one panel. The last four are for our own models, and the last for the widest panel."""

    score: float
    volatility: float
    bias: float
    breaches: float | None = None
    ordinary_breaches: float | None = None
    losses: Array | None = None
    twins: Array | None = None


def main() -> None:
    cases = list(product(PANELS, MODELS))[::-1]
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        results = dict(zip(cases, pool.map(measure, *zip(*cases, strict=True)), strict=True))

    def row(model: str, describe: Callable[[Result], str]) -> list[str]:
        return [model, *(describe(found) if (found := results[p, model]) else "no result" for p in PANELS)]

    print_table(
        ["score, volatility, bias", *PANELS],
        (row(model, lambda r: f"{r.score:.3f}, {r.volatility:.1f}, {r.bias:.2f}") for model in MODELS),
    )
    print_table(
        ["99% breaches: minimum variance, ordinary", *PANELS],
        (row(model, lambda r: f"{r.breaches:.1%}, {r.ordinary_breaches:.1%}") for model in MODELS[:2]),
    )
    losses = {case: found.losses for case, found in results.items() if found and found.losses is not None}
    ratios = [float(np.mean(losses[panel, "factor"] / losses[panel, "default"])) for panel in PANELS]
    print(f"The pinball loss is {np.round(ratios, 3)} of default's, and {np.mean(ratios):.3f} in all.")
    for model in MODELS[:2]:
        if (widest := results["471 stocks", model]) and widest.twins is not None:
            print(f"Under {model}, the twins' spreads get {widest.twins.round(2)} of their volatility.")


def measure(panel: str, model: str) -> Result | None:
    load, window = PANELS[panel]
    table = load()
    returns, size = table.to_numpy(), table.shape[1]
    spreads = np.array([(table.columns == one) * 1.0 - (table.columns == other) for one, other in TWINS])
    source = {"Ledoit-Wolf": _ledoit_wolf, "skfolio": _skfolio}.get(model)
    rows, chosen = [], []
    try:
        for row, covariance in source(returns, window) if source else _ours(returns, window, model):
            root = cho_factor(covariance)
            solved, weights = cho_solve(root, np.column_stack([row, np.ones(size)])).T
            deviance = student_deviance(8.0, row @ solved, size) + 2.0 * np.log(root[0].diagonal()).sum()
            chosen.append(weights / weights.sum())
            of_twins = np.vecdot(spreads @ covariance, spreads)
            rows.append((-0.5 * deviance / size, row @ chosen[-1], 1.0 / weights.sum(), *of_twins))
    except (np.linalg.LinAlgError, ValueError, ImportError) as error:
        print(f"{model} gives no result on {panel}: {str(error)[:100]}")
        return None
    scores, outcomes, variances, *twins = np.array(rows).T
    found = Result(scores.mean(), 100 * outcomes.std() * 252**0.5, (outcomes / np.sqrt(variances)).std())
    if source:
        return found
    ordinary = portfolios(size) | {"five assets": (np.arange(size) < 5) / 5}
    held = ordinary | {"least": pd.DataFrame(chosen, table.index[window:], table.columns)}
    result = densecast.backtest(
        table, model, window=window, refit_every=REFIT_EVERY, portfolios=held, levels=LEVELS[:3]
    )
    *series, least = (result.series(portfolio=label) for label in held)
    losses = [pinball(each.returns, each.var[:, k], LEVELS[k]).mean() for each in series for k in range(3)]
    true = (returns[window:] @ spreads.T).std(axis=0)
    return found._replace(
        breaches=np.mean(least.returns < -least.var[:, 2]),
        ordinary_breaches=np.mean([each.returns < -each.var[:, 2] for each in series]),
        losses=np.array(losses),
        twins=np.sqrt(np.mean(twins, axis=1)) / true if true.all() else None,
    )


def _ours(returns: Array, window: int, spec: str) -> Iterator[tuple[Array, Array]]:
    """Each row after the first window, with the covariance that was forecast for it."""
    for start in range(window, len(returns), REFIT_EVERY):
        fit = densecast.fit(returns[start - window : start], spec, std_errors=False)
        for row in returns[start : start + REFIT_EVERY]:
            yield row, fit.forecast().covariance
            fit = fit.append(row)


def _ledoit_wolf(returns: Array, window: int) -> Iterator[tuple[Array, Array]]:
    from sklearn.covariance import ledoit_wolf

    for start in range(window, len(returns), REFIT_EVERY):
        covariance = ledoit_wolf(returns[start - window : start])[0]
        yield from ((row, covariance) for row in returns[start : start + REFIT_EVERY])


def _skfolio(returns: Array, window: int) -> Iterator[tuple[Array, Array]]:
    """Its regime-adjusted exponential weights, with slower correlations than its default: they score more."""
    from skfolio.moments import RegimeAdjustedEWCovariance

    for start in range(window, len(returns), REFIT_EVERY):
        estimator = RegimeAdjustedEWCovariance(corr_half_life=250).fit(returns[start - window : start])
        for row in returns[start : start + REFIT_EVERY]:
            yield row, estimator.covariance_
            estimator.partial_fit(row[None])
