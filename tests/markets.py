"""Simulated tables that are wide and ragged."""

import numpy as np
import pandas as pd


def stock_prices(assets, rows, seed=0):
    """One market factor and one sector, with heavy tails."""
    rng = np.random.default_rng(seed)
    loadings = np.column_stack([rng.uniform(0.006, 0.012, assets), 0.006 * (np.arange(assets) % 2)])
    moves = rng.standard_t(6, (rows, 2)) @ loadings.T + 0.01 * rng.standard_t(6, (rows, assets))
    dates = pd.Index(pd.bdate_range("2020-01-01", periods=rows).strftime("%Y-%m-%d"), name="date")
    return pd.DataFrame(100 * np.exp(moves.cumsum(axis=0)), dates, [f"S{k}" for k in range(assets)])


def ragged_prices(assets, rows, seed=0):
    """S0 is listed 90 rows before the end, S1 is delisted 70 before it, and 3% of the prices are blank."""
    prices = stock_prices(assets, rows, seed)
    prices.iloc[:-90, 0] = prices.iloc[-70:, 1] = np.nan
    return prices.mask(np.random.default_rng(seed + 1).random(prices.shape) < 0.03)
