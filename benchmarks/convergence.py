"""Every preset on 100 seeded windows of real data."""

import time
from collections.abc import Sequence

import numpy as np
import pandas as pd

import densecast
from benchmarks.common import frame, ms, print_table
from densecast.estimation.window import Window
from densecast.estimation.work import Work
from densecast.fitted.arguments import as_sample

FILES = (
    "ecb_fx_demo_prices",
    "dji30_daily_returns",
    "dji30_weekly_returns",
    "stata_stocks_returns",
    "bekks_stocks_bonds_returns",
    "wti_spot_futures_prices",
    "brooks_sp500_spot_futures_monthly_prices",
    "multiasset_qrmdata_prices",
    "crypto_daily_prices",
    "sp500_471stocks_prices",
)
WINDOWS = 100


def window(seed: int) -> pd.DataFrame:
    """The files take turns. Two to five of its assets, over 250 to 2,500 rows or as many as it has."""
    rng, whole = np.random.default_rng(seed), frame(FILES[seed % len(FILES)])
    chosen = whole[rng.permutation(whole.columns)[: rng.integers(2, 6)]].dropna()
    rows = min(rng.integers(250, 2501), len(chosen))
    start = rng.integers(len(chosen) - rows + 1)
    return chosen.iloc[start : start + rows]


def main() -> None:
    windows = [window(seed) for seed in range(WINDOWS)]
    header = ["preset", "converged", "said that it did not", "left at a start", "median time", "longest"]
    print_table(header, (_try(preset, windows) for preset in densecast.PRESETS))


def _try(preset: str, windows: list[pd.DataFrame]) -> Sequence[object]:
    densecast.fit(windows[0], preset, std_errors=False)
    fits, seconds = [], []
    for returns in windows:
        started = time.perf_counter()
        fits.append(densecast.fit(returns, preset, std_errors=False))
        seconds.append(time.perf_counter() - started)
    warned = sum(any(warning.code == "not-converged" for warning in fit.warnings) for fit in fits)
    unmoved = sum(map(_at_a_start, fits, windows))
    return (
        preset,
        sum(fit.converged for fit in fits),
        warned,
        unmoved,
        ms(np.median(seconds)),
        ms(max(seconds)),
    )


def _at_a_start(fit: densecast.Fit, returns: pd.DataFrame) -> bool:
    """Whether any part of the fit is still where a search set out from. A start on a bound does not count."""
    model = fit._filtered.model
    structure, margin = model.structure, model.structure.margin
    points = np.linalg.lstsq(
        margin.embedding[:, :-1], model.margins.to_arrays()["coefficients"] - margin.embedding[:, -1:]
    )[0].T
    residuals = Window(structure, as_sample(returns), Work()).margins(points).residuals
    parts = [(model.dynamics_point, structure.dynamics.starts(residuals))]
    parts += [(model.density_point, [start for start in structure.density.starts if start.all()])]
    parts += [(point, margin.starts) for point in points]
    return any(
        len(point) and np.allclose(point, start, 0, 1e-12) for point, starts in parts for start in starts
    )
