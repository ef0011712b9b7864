"""Small panels for backtests."""

from functools import cache

import pandas as pd

from densecast.tables import to_returns
from tests.core.designs import market


@cache
def _panel():
    dates = pd.bdate_range("2020-01-01", periods=700, name="date")
    return pd.DataFrame(to_returns(market()).values, dates, list("ABC"))


def panel(rows):
    return _panel().iloc[:rows].copy()
