"""A model under a question's `provisional` row and `given` returns, with what its answers must say."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.forecasting.filtered_model import FilteredModel
from densecast.forecasting.forecast import Condition
from densecast.forecasting.inputs import by_name, numbers
from densecast.forecasting.provisional import live_returns, suspicions
from densecast.risk.positions import ReturnUnits
from densecast.tables.return_kinds import column_kinds
from densecast.warnings import FitWarning
from densecast.wording import counted, quoted

ByAsset = Mapping[str, float]

_UNLIKELY = 1e-4  # about once in 40 years of daily rows


class Supposed(NamedTuple):
    """A model to ask as usual; its warnings; and the provisional row's returns, with NaN for a gap."""

    filtered: FilteredModel
    warnings: tuple[FitWarning, ...]
    row: Array | None


def suppose(
    filtered: FilteredModel,
    warnings: Iterable[FitWarning],
    units: ReturnUnits,
    given: ByAsset | None,
    provisional: ByAsset | None,
    last_prices: Array | None,
) -> Supposed:
    """`provisional` comes first, so `given` is of the row after it. With `last_prices`, it holds prices."""
    assets, found, row = filtered.model.assets, list(warnings), None
    if provisional is not None:
        row = _row(provisional, assets, "provisional")
        if last_prices is not None:
            row = live_returns(row, last_prices, units.returns, assets)
        _check_simple(row, units, assets, "provisional")
        filtered, shocks = filtered.after_provisional(row)
        found += [_on_provisional(row), *suspicions(shocks, row, assets)]
    if given is not None:
        returns = _row(given, assets, "given")
        _check_simple(returns, units, assets, "given")
        filtered = filtered.given(returns)
        condition = filtered.forecast().given
        assert condition is not None
        # A given asset moves every other, so its warnings bear on a portfolio that does not hold it.
        found = [replace(each, asset=None) if each.asset in condition.returns else each for each in found]
        found.append(_on_given(condition))
    return Supposed(filtered, tuple(found), row)


def _row(values: Any, assets: Sequence[str], what: str) -> Array:
    named = None if hasattr(values, "columns") else by_name(values, assets, f"values of {what}")
    if named is None or (sent := numbers(list(named.values()), what, gaps=True)).ndim != 1:
        raise InputError(f"invalid-{what}", f"{what} must map each asset's name to one number.")
    if (lacking := np.count_nonzero(np.isnan(sent))) == len(sent) or (what == "given" and lacking):
        raise InputError(f"invalid-{what}", f"{what} lacks a value. Give one, or leave it out.")
    row, columns = np.full(len(assets), np.nan), dict(zip(assets, range(len(assets)), strict=True))
    row[list(map(columns.__getitem__, named))] = sent
    return row


def _check_simple(returns: Array, units: ReturnUnits, assets: Sequence[str], what: str) -> None:
    if units.unit is None or not np.count_nonzero(lost := returns * units.size < -1.0):
        return
    if len(bad := np.flatnonzero(lost & (column_kinds(units.returns, assets) == "simple"))):
        raise InputError(
            f"invalid-{what}",
            f"The {what} return of {quoted(assets[bad[0]])}, {returns[bad[0]]:g}, is a loss of over 100%. "
            f"The unit is {units.unit}.",
        )


def _on_provisional(row: Array) -> FitWarning:
    message = "This answer is provisional: it is for the rows after one that is not stored."
    if absent := int(np.count_nonzero(np.isnan(row))):
        message += (
            f" That row lacks {counted(absent, 'asset')}. An absent asset's move in it is inferred for the "
            "volatilities and correlations, and is no part of the risk."
        )
    return FitWarning("provisional", message, "info")


def _on_given(condition: Condition) -> FitWarning:
    message = (
        f"The given returns lie {condition.distance:.3g} standard deviations from the forecast. The model "
        f"puts a row so far out, in any direction, at a probability of {condition.probability:.2g}."
    )
    if condition.probability >= _UNLIKELY:
        return FitWarning("given", message, "info")
    advice = "Few rows or none were like it, so these figures extrapolate. Check the unit too."
    return FitWarning("unlikely-condition", f"{message} {advice}")
