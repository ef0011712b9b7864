"""One more row that is never stored: its returns from live prices, the filter after it, and its checks."""

from collections.abc import Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.estimation.resolving import resolve_spec
from densecast.forecasting.filtering.dense import DenseState
from densecast.forecasting.filtering.state import FilterState
from densecast.model import DenseModel
from densecast.tables.return_kinds import ReturnKinds, column_kinds, is_relative
from densecast.tables.returns import price_changes
from densecast.warnings import FitWarning
from densecast.wording import listed, quoted

# In forecast standard deviations: a move that is suspect unless the others share it, and one that always is.
_LARGE, _WILD = 8.0, 25.0
_TIMES_THE_OTHERS = 3.0
_MOST_NAMED = 20

_ADVANCING: WeakKeyDictionary[DenseModel, DenseModel] = WeakKeyDictionary()


def live_returns(prices: Array, last: Array, kinds: ReturnKinds, assets: Sequence[str]) -> Array:
    """From each asset's `last` price, as an append would make them. NaN is an absent asset."""
    own, sent = column_kinds(kinds, assets), ~np.isnan(prices)
    if np.count_nonzero(low := prices <= 0.0) and len(bad := (low & is_relative(own)).nonzero()[0]):
        raise InputError(
            "non-positive-price",
            f"The provisional price of {quoted(assets[bad[0]])} is {prices[bad[0]]:g}, and {own[bad[0]]} "
            "returns need prices above zero. Send a price and not a return, or leave the asset out.",
        )
    if len(bad := (sent & np.isnan(last)).nonzero()[0]):
        raise InputError(
            "invalid-provisional",
            f"No last price is known for {listed([assets[k] for k in bad.tolist()])}, so a live one gives no "
            "return. Leave it out, or append its prices first.",
        )
    returns = price_changes(last, prices, own)
    if len(bad := (sent & ~np.isfinite(returns)).nonzero()[0]):
        raise InputError(
            "not-finite",
            f"The provisional price of {quoted(assets[bad[0]])}, {prices[bad[0]]:g}, is too far from its "
            f"last, {last[bad[0]]:g}, to give a return. Correct it.",
        )
    return returns


def ready_for(state: FilterState, row: Array) -> FilterState:
    """The same filter, which takes this row's gaps even if its spec waits."""
    inner = state.inner
    if state.model.spec.advances or not np.count_nonzero(np.isnan(row)):
        return state
    assert isinstance(inner, DenseState)
    if (model := _ADVANCING.get(inner.model)) is None:
        spec = replace(inner.model.spec, gaps="advance")
        try:
            resolve_spec(spec)
        except InputError:
            absent = [asset for asset, value in zip(inner.model.assets, row, strict=True) if np.isnan(value)]
            raise InputError(
                "invalid-provisional",
                f"provisional has nothing for {listed(absent)}, and this spec cannot step through a gap. "
                "Send every asset, or use a model that can, such as the preset 'default' or 'factor'.",
            ) from None
        model = _ADVANCING[inner.model] = replace(inner.model, spec=spec)
    return replace(state, inner=replace(inner, model=model))


def suspicions(shocks: Array, returns: Array, assets: Sequence[str]) -> tuple[FitWarning, ...]:
    """A warning for each live move that looks like a wrong tick. `shocks` are in standard deviations."""
    sizes, found = np.abs(shocks), list[FitWarning]()
    if not len(large := (sizes > _LARGE).nonzero()[0]):
        return ()
    for column in large[np.argsort(-sizes[large])].tolist():
        if sizes[column] <= _WILD:
            others = np.delete(sizes, column)
            others = others[~np.isnan(others)]
            if len(others) and sizes[column] < _TIMES_THE_OTHERS * np.median(others):
                continue
        message = (
            f"The provisional return of {quoted(assets[column])}, {returns[column]:.4g}, is "
            f"{sizes[column]:.0f} standard deviations. Check for a wrong tick, a split or another unit."
        )
        if len(found) == _MOST_NAMED:
            # With no asset, it bears on every portfolio.
            return (*found, FitWarning("suspect-data", f"{message} More assets may be wrong."))
        found.append(FitWarning("suspect-data", message, asset=assets[column]))
    if found and np.isnan(returns).any():
        message = (
            "The absent assets' moves are inferred from a provisional value that is suspect. Correct it."
        )
        found.append(FitWarning("suspect-data", message))
    return tuple(found)
