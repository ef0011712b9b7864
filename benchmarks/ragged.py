"""Ragged tables, markets that close at different hours, and bars within the day."""

import numpy as np
import pandas as pd

import densecast
from benchmarks.common import DATA, print_table
from densecast.arrays import Flags

_BOOK, _TRIALS, _WINDOW = 40, 40, 750
_AGES = (0, 5, 20, 60, 250)
_FILES = (
    "crypto_daily_prices",
    "multiasset_qrmdata_prices",
    "exports/ecb_eurofxref_hist",
    "exports/long_symbol_date_price",
)


def main() -> None:
    prices = pd.read_csv(DATA / "sp500_471stocks_prices.csv", index_col=0, parse_dates=True)
    _young_assets(prices)
    _neighbours(prices)
    print_table(["with no option", "dynamics", "assets", "rows"], map(_with_no_option, _FILES))
    _leads()
    _first_bars()


def made_ragged(prices: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """A third of the assets are listed late, a tenth are delisted, and 3% of the prices are blank."""
    values, (rows, size) = prices.to_numpy(copy=True), prices.shape
    order = rng.permutation(size)
    for column in order[: size // 3]:
        values[: rng.integers(1, rows - 20), column] = np.nan
    for column in order[-(size // 10) :]:
        values[rng.integers(100, rows) :, column] = np.nan
    values[rng.random(values.shape) < 0.03] = np.nan
    return pd.DataFrame(values, prices.index, prices.columns)


def _fit(prices: pd.DataFrame, spec: str = "auto") -> densecast.Fit:
    return densecast.fit(densecast.read_table(prices, kind="prices"), spec, std_errors=False)


def _young_assets(prices: pd.DataFrame) -> None:
    rows = []
    for size in (12, 100, 471):
        shocks, ages, ends = [], [], []
        for seed in range(max(300 // size, 1)):
            rng = np.random.default_rng(seed)
            ragged = made_ragged(prices.iloc[:, rng.permutation(471)[:size]], rng)
            table = densecast.read_table(ragged, kind="prices")
            own = densecast.backtest(table, window=_WINDOW, refit_every=126).asset_series().shocks
            shocks.append(own.ravel())
            ages.append((ragged.notna().cumsum().to_numpy()[-len(own) :] - 2).ravel())
            ends.append(_fit(ragged).dates[-1] == ragged.index[-1])  # type: ignore[index]
        z, groups = np.concatenate(shocks), np.digitize(np.concatenate(ages), _AGES)
        deviations = (f"{np.nanstd(z[groups == k + 1]):.2f}" for k in range(len(_AGES)))
        rows.append((size, *deviations, f"{sum(ends)} of {len(ends)}"))
    print_table(["assets", *(f"deviation from {age} rows" for age in _AGES), "ends at the last row"], rows)


def _neighbours(prices: pd.DataFrame) -> None:
    """How far one more asset, or one with blanks, moves the VaR of a book that does not hold it."""
    moves: dict[str, list[float]] = {
        "a new asset of 60 rows": [],
        "3% of one blank": [],
        "one's last 60 blank": [],
    }
    for seed in range(_TRIALS):
        rng = np.random.default_rng(seed)
        end = rng.integers(_WINDOW + 1, len(prices))
        whole = prices.iloc[end - _WINDOW - 1 : end, rng.permutation(471)[: _BOOK + 1]]
        places, without, with_it = np.arange(len(whole)), _var(whole.iloc[:, :-1]), _var(whole)
        changed = (
            _var(whole, places < len(whole) - 61) / without,
            _var(whole, rng.random(len(whole)) < 0.03) / with_it,
            _var(whole, places >= len(whole) - 60) / with_it,
        )
        for each, ratio in zip(moves.values(), changed, strict=True):
            each.append(abs(ratio - 1.0))
    print_table(
        [f"VaR of {_BOOK} others, {_TRIALS} trials", "median move", "largest"],
        ((name, f"{np.median(each):.2%}", f"{max(each):.2%}") for name, each in moves.items()),
    )


def _var(prices: pd.DataFrame, blank: Flags | None = None) -> float:
    """Of the book, with those rows of the last asset blank."""
    if blank is not None:
        prices = prices.assign(**{prices.columns[-1]: prices.iloc[:, -1].mask(blank)})
    return float(_fit(prices).risk(dict.fromkeys(prices.columns[:_BOOK], 1 / _BOOK)).var[0])


def _with_no_option(name: str) -> tuple[object, ...]:
    fit = densecast.fit(DATA / f"{name}.csv")
    assert fit.risk(np.ones(len(fit.assets))).var[0] > 0.0
    return name, fit.spec.dynamics, len(fit.assets), fit.observations


def _leads() -> None:
    table = densecast.read_table(DATA / "multiasset_qrmdata_prices.csv")
    pair = [table.assets.index(asset) for asset in ("SP500", "NIKKEI")]
    sums = np.log(table.to_frame().iloc[:, pair].dropna()).diff(10)
    rows = [("the data", f"{sums.corr().iloc[0, 1]:.2f}")]
    specs = {
        "var1": {**densecast.PRESETS["default"].to_dict(), "mean": "var1"},
        "factor": "factor",
        "default": "default",
    }
    for name, spec in specs.items():
        paths = densecast.fit(table, spec, std_errors=False).scenarios(40_000, horizon=10).sum(axis=1)
        rows.append((name, f"{np.corrcoef(paths[:, pair].T)[0, 1]:.2f}"))
    print_table(["S&P 500 and Nikkei", "ten-row correlation"], rows)


def _first_bars() -> None:
    table = densecast.read_table(DATA / "cases/intraday_overnight.csv")
    fit, weights = densecast.fit(table), np.full(len(table.assets), 1 / len(table.assets))
    is_first = np.diff(table.dates) > np.timedelta64(6, "h")
    later = densecast.backtest(table, window=280, refit_every=70, levels=[0.99]).series()
    samples = {
        "in the window": (fit.pit(weights).portfolio < 0.01)[is_first],  # type: ignore[operator]
        "out of sample": (later.returns < -later.var[:, 0])[is_first[-len(later.returns) :]],
    }
    print_table(
        ["first bars", "99% breaches"], ((name, f"{x.sum()} of {len(x)}") for name, x in samples.items())
    )
