"""Out-of-sample VaR and ES of the default, beside three baselines, on real and on simulated data.

Calibration's constants were chosen on the trial panels alone. The other panels had no part in any choice.
"""

import multiprocessing
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import densecast
from benchmarks.common import frame, print_table, whole_rows
from densecast.arrays import Array
from densecast.evaluation.statistics.breaches import christoffersen
from densecast.evaluation.statistics.scores import pinball
from densecast.evaluation.statistics.shortfall import Tail, acerbi_szekely
from densecast.forecasting import FilteredModel
from tests.core import plain
from tests.core.designs import LEVEL, full_spec, truth_of

REFIT_EVERY, HORIZON, PATHS = 126, 10, 2000
LEVELS = [0.95, 0.975, 0.99, 0.995]  # the last only tells the ES test about the tail beyond 0.975
BASE, HISTORICAL = "Student DCC", "filtered historical simulation"
SPECS: dict[str, Any] = {"default": "default", BASE: {"density": "t"}, "riskmetrics": "riskmetrics"}
MODELS = ("default", HISTORICAL, BASE, "riskmetrics")
TEN_DAY_PORTFOLIOS = ("equal", "market-neutral")
CRISES = {"2008-09": ("2008", "2009"), "2020": ("2020", "2020")}


# Each panel's returns, and its window.
TRIAL: dict[str, tuple[Callable[[], pd.DataFrame], int]] = {
    "Dow 1-10": (lambda: frame("dji30_daily_returns").iloc[:, :10], 2000),
    "Dow 21-30": (lambda: frame("dji30_daily_returns").iloc[:, 20:], 2000),
    "ECB": (lambda: whole_rows("ecb_fx_demo_prices"), 2000),
    "multi-asset": (lambda: whole_rows("multiasset_qrmdata_prices"), 1000),
}
OTHER: dict[str, tuple[Callable[[], pd.DataFrame], int]] = {
    "Dow 11-20": (lambda: frame("dji30_daily_returns").iloc[:, 10:20], 2000),
    "stocks 101-110": (lambda: frame("sp500_471stocks_prices").iloc[:, 100:110], 500),
    "stocks 301-310": (lambda: frame("sp500_471stocks_prices").iloc[:, 300:310], 500),
    "crypto": (lambda: frame("crypto_daily_prices").dropna(axis=1), 500),
}


class Case(NamedTuple):
    """One model's forecasts for one portfolio."""

    panel: str
    portfolio: str
    returns: pd.Series
    var: Array
    es: Array
    ten_day_breaches: list[bool]


def portfolios(size: int) -> dict[str, Array]:
    sides, random = np.where(np.arange(size) < size // 2, 1.0, -1.0), np.random.default_rng(0).random(size)
    return {
        "equal": np.full(size, 1 / size),
        "short": np.full(size, -1 / size),
        "market-neutral": (sides - sides.mean()) / size,
        "one asset": np.eye(size)[0],
        "random long": random / random.sum(),
    }


def main() -> None:
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        panels = dict(zip(TRIAL | OTHER, pool.map(_run_panel, TRIAL | OTHER), strict=True))
    for title, names in (("Trial panels", TRIAL), ("Other panels", OTHER)):
        cases = {model: [case for name in names for case in panels[name][model]] for model in MODELS}
        print(f"### {title}\n")
        header = ["model", "Christoffersen passed", "pinball loss", "ES test passed", "99% breaches"]
        header += ["10-day 99% breaches", *(f"99% breaches, {name}" for name in CRISES)]
        print_table(header, (_summarise(model, cases[model], cases[BASE]) for model in MODELS))
        failures = [
            (case.panel, case.portfolio, level, f"{_breached(case, k).mean():.2%}", f"{p_value:.3f}")
            for case in cases["default"]
            for k, level in enumerate(LEVELS[:3])
            if (p_value := _coverage_p_value(case, k)) < 0.05
        ]
        print_table(["the default fails on", "portfolio", "level", "breaches", "p-value"], failures)
    print(f"On data from the model itself, calibration adds {_cost_when_right():.2%} to the pinball loss.")


def _run_panel(name: str) -> dict[str, list[Case]]:
    load, window = (TRIAL | OTHER)[name]
    returns = load()
    held, values = portfolios(returns.shape[1]), returns.to_numpy()
    result = densecast.backtest(
        returns, SPECS, window=window, refit_every=REFIT_EVERY, portfolios=held, levels=LEVELS
    )
    tails = {(m, p): (result.series(m, p).var, result.series(m, p).es) for m in SPECS for p in held}
    historical: dict[str, list[tuple[Array, Array]]] = {label: [] for label in held}
    simulated: dict[tuple[str, str], list[float]] = {(m, p): [] for m in ("default", BASE) for p in held}
    periods = range(window, len(values) - HORIZON + 1, HORIZON)
    for refit in range(window, len(values), REFIT_EVERY):
        block = values[refit : refit + REFIT_EVERY]
        for model in ("default", BASE):
            fit = densecast.fit(values[refit - window : refit], SPECS[model], std_errors=False)
            for start in (row for row in periods if refit <= row < refit + REFIT_EVERY):
                live = fit.append(block[: start - refit])
                for label in TEN_DAY_PORTFOLIOS:
                    risk = live.risk(held[label], 0.99, horizon=HORIZON, paths=PATHS, seed=start)
                    simulated[model, label].append(risk.var[0])
            for label in held if model == "default" else ():
                historical[label].append(_historical(fit.append(block)._filtered.uncalibrated, held[label]))
    for label, blocks in historical.items():
        tails[HISTORICAL, label] = np.vstack([var for var, _ in blocks]), np.vstack([es for _, es in blocks])

    def case(model: str, label: str) -> Case:
        own, (var, es) = (returns @ held[label])[window:], tails[model, label]
        sums = own.to_numpy()[: len(periods) * HORIZON].reshape(-1, HORIZON).sum(axis=1)
        # As is usual for them, the two baselines that simulate nothing scale by the root of time.
        limits = simulated.get((model, label), np.sqrt(HORIZON) * var[::HORIZON, 2][: len(sums)])
        return Case(name, label, own, var, es, list(-sums > limits) if label in TEN_DAY_PORTFOLIOS else [])

    return {model: [case(model, label) for label in held] for model in MODELS}


def _historical(filtered: FilteredModel, weights: Array) -> tuple[Array, Array]:
    """VaR and ES after the window, from the window's own standardised returns."""
    path = filtered.portfolio_path(weights, [])
    z = ((path.returns - path.mean) / path.volatility)[: filtered.window]
    quantiles = np.quantile(z, 1 - np.array(LEVELS))
    mean, volatility = path.mean[filtered.window :, None], path.volatility[filtered.window :, None]
    return -mean - volatility * quantiles, -mean - volatility * [z[z <= q].mean() for q in quantiles]


def _breached(case: Case, k: int) -> pd.Series:
    return case.returns < -case.var[:, k]


def _coverage_p_value(case: Case, k: int) -> float:
    return christoffersen(_breached(case, k).to_numpy(), LEVELS[k]).p_value or 0.0


def _losses(cases: list[Case]) -> Array:
    return np.array(
        [pinball(c.returns.to_numpy(), c.var[:, k], LEVELS[k]).mean() for c in cases for k in range(3)]
    )


def _summarise(model: str, cases: list[Case], base: list[Case]) -> Sequence[object]:
    covered = [_coverage_p_value(case, k) >= 0.05 for case in cases for k in range(3)]
    tails = ([Tail(case.var[:, k], case.es[:, k]) for k in (1, 3)] for case in cases)
    shortfalls = [
        acerbi_szekely(c.returns.to_numpy(), *both, 0.975) for c, both in zip(cases, tails, strict=True)
    ]
    daily = pd.concat([_breached(case, 2) for case in cases]).sort_index()
    return (
        model,
        f"{sum(covered)} of {len(covered)}",
        f"{np.mean(_losses(cases) / _losses(base)):.3f}",
        f"{sum((test.p_value or 0.0) >= 0.05 for test in shortfalls)} of {len(cases)}",
        f"{daily.mean():.2%}",
        f"{np.mean([breach for case in cases for breach in case.ten_day_breaches]):.2%}",
        *(f"{daily[first:last].mean():.2%}" for first, last in CRISES.values()),
    )


def _cost_when_right() -> float:
    spec, held = full_spec({"volatility": "gjr", "density": "t"}), portfolios(len(LEVEL))
    returns = plain.simulate(spec, truth_of(spec), LEVEL, 42_000, np.random.default_rng(1))
    specs = {"own": spec, "calibrated": "default"}
    result = densecast.backtest(
        returns, specs, window=2000, refit_every=REFIT_EVERY, portfolios=held, workers=2
    )
    own, calibrated = (
        np.array(
            [
                pinball(series.returns, series.var[:, k], level).mean()
                for series in (result.series(name, label) for label in held)
                for k, level in enumerate(series.levels)
            ]
        )
        for name in specs
    )
    return float(np.mean(calibrated / own) - 1)
