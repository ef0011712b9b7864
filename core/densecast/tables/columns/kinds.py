"""Infer from the values whether a table holds prices or returns."""

from itertools import compress

import numpy as np

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.tables.return_kinds import ReturnKinds, column_kinds, is_relative
from densecast.tables.table import Kind, UncheckedTable
from densecast.wording import listed, quoted

_TELLING_ROWS = 20
# A typical step over a typical size: about 1.4 for returns, and about 0.01 for daily prices.
_STEADY = 0.25


def settle_kind(
    columns: UncheckedTable, stated: Kind | None, kinds: ReturnKinds, *, percent: bool
) -> tuple[Kind, tuple[str, ...]]:
    """The stated kind, or else the one that the values show, with notes. `percent`: they had that sign."""
    if stated == "prices":
        return stated, ()
    own = column_kinds(kinds, columns.assets)
    if (levels := own == "level").any() and not levels.all():  # A level is the same in either kind of table.
        columns = UncheckedTable(
            columns.dates, tuple(compress(columns.assets, ~levels)), columns.values[:, ~levels]
        )
        own = own[~levels]
    # Among several kinds, a price that is differenced may well be negative.
    unsigned = columns.values if isinstance(kinds, str) else columns.values[:, is_relative(own)]
    series = [column[~np.isnan(column)] for column in columns.values.T]
    looks = dict(zip(columns.assets, map(_looks_like, series), strict=True))
    prices = [asset for asset, look in looks.items() if look == "prices"]
    returns = [asset for asset, look in looks.items() if look == "returns"]
    rates = _rates(prices, returns, dict(zip(columns.assets, series, strict=True)))
    prices = [asset for asset in prices if asset not in rates]
    on_rates = (
        (f"{listed(rates)}: small and steady, so taken as a rate of return, not a price.",) if rates else ()
    )
    if stated == "returns":
        doubt = f"The values of {listed(prices)} look like prices, but were taken as returns, as asked."
        return stated, (doubt,) if prices else on_rates
    if prices and percent:
        raise InputError(
            "ambiguous-kind",
            f"{quoted(prices[0])} has percent signs but is steady, as a yield or a cumulative return is. For "
            "its changes, use kind=prices with returns=difference. If these are returns, use kind=returns.",
        )
    if prices and returns:
        raise _ambiguous(f"{quoted(prices[0])} looks like prices but {quoted(returns[0])} like returns.")
    if prices and all(map(_looks_like_gross_returns, series)):
        raise _ambiguous("The values scatter around 1 like gross returns; if they are, subtract 1 from each.")
    if not prices and not returns and len(columns.values) >= _TELLING_ROWS and any(map(_varies, series)):
        raise _ambiguous("The values do not show whether they are prices or returns.")
    if prices or not (returns or percent or (unsigned <= 0).any()):
        return "prices", ("The values were taken as prices. If they are returns, use kind=returns.",)
    return "returns", ("The values were taken as returns. If they are prices, use kind=prices.", *on_rates)


def _rates(steady: list[str], returns: list[str], series: dict[str, Array]) -> list[str]:
    """A risk-free return is as steady as a price, but smaller than the moves of the returns beside it."""
    if not (steady and returns):
        return []
    move = max(np.median(np.abs(series[asset])) for asset in returns)
    return [asset for asset in steady if np.median(np.abs(series[asset])) < move / 4]


def _looks_like(values: Array) -> Kind | None:
    if len(values) < _TELLING_ROWS or not _varies(values):
        return None
    if np.median(np.abs(np.diff(values / 2))) < _STEADY * np.median(np.abs(values / 2)):
        return "prices"
    return "returns" if (values < 0).any() else None


def _varies(values: Array) -> bool:
    return bool((values[1:] != values[:-1]).any())


def _looks_like_gross_returns(values: Array) -> bool:
    """Near 1, and with no memory of the row before."""
    near_one = len(values) > 1 and values.min() >= 0 and values.max() < 10 and abs(values.mean() - 1) < 0.05
    return bool(near_one and np.diff(values).std() > values.std())


def _ambiguous(problem: str) -> InputError:
    return InputError(
        "ambiguous-kind", f"{problem} Give a table of one kind, and name it with kind=prices or kind=returns."
    )
