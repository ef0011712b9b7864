"""Check what a caller asks of a forecast."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.risk.positions import as_weights
from densecast.wording import counted, listed, quoted

Weights = ArrayLike | Mapping[str, float]

_SIZES = 1e-60, 1e60  # within these, a portfolio's variance stays a normal number


def weight_vector(
    weights: Weights, assets: Sequence[str], what: str = "weight", *, may_be_flat: bool = False
) -> Array:
    """Weights in the order of `assets`, from a list, or by name from a mapping or Series (absent is 0)."""
    given: Any = weights
    code = f"invalid-{what}s"
    if hasattr(given, "columns"):
        raise InputError(code, f"The {what}s are a table. Give one of its rows.")
    if (named := by_name(given, assets, f"{what}s")) is not None:
        given = [named.get(asset, 0.0) for asset in assets]
    vector = numbers(given, f"{what}s")
    if vector.shape != (len(assets),):
        raise InputError(
            code,
            f"There must be one flat list of {counted(len(assets), what)}, for {listed(assets)} in that "
            f"order, and this has {vector.size}. Or give the {what}s by name.",
        )
    largest = float(np.maximum.reduce(np.abs(vector)))
    if largest == 0.0 and not may_be_flat:
        raise InputError(code, f"All the {what}s are 0. Give at least one asset a {what}.")
    if largest and not _SIZES[0] < largest < _SIZES[1]:
        raise InputError(code, f"The largest {what}, {largest:g}, is out of range. Rescale them.")
    return vector


def check_sizes(weights: Array) -> Array:
    """Each portfolio's largest weight, which must be in range unless it is 0."""
    largest: Array = np.abs(weights).max(axis=1)
    if (wrong := (largest != 0.0) & ((largest <= _SIZES[0]) | (largest >= _SIZES[1]))).any():
        raise InputError(
            "invalid-weights", f"The largest weight, {largest[wrong][0]:g}, is out of range. Rescale them."
        )
    return largest


def weights_and_value(
    weights: Weights | None, value: float | None, positions: Weights | None, assets: Sequence[str]
) -> tuple[Array, float | None]:
    """From those two, or from `positions`: then the weights are shares of the gross exposure."""
    if positions is None:
        if weights is None:
            raise InputError("invalid-weights", "There is no portfolio. Give weights, or positions in money.")
        return weight_vector(weights, assets), value
    if weights is not None or value is not None:
        raise InputError("invalid-positions", "positions are in money already. Leave out weights and value.")
    return as_weights(weight_vector(positions, assets, "position"))


def weight_matrix(portfolios: Mapping[str, Weights], assets: Sequence[str]) -> Array:
    """One row for each portfolio, which may be flat. An error names the portfolio's label."""
    if not (isinstance(portfolios, Mapping) and portfolios):
        raise InputError(
            "invalid-weights", "Give at least one portfolio under a label, as in {'long': [0.5, 0.5]}."
        )
    if all(isinstance(weights, list) and len(weights) == len(assets) for weights in portfolios.values()):
        # Many plain lists are checked at once. If that finds a fault, the loop below names it.
        with suppress(InputError):
            matrix = numbers(list(portfolios.values()), "weights")
            largest = np.abs(matrix).max(axis=1)
            if matrix.ndim == 2 and _SIZES[0] < largest.min() and largest.max() < _SIZES[1]:
                return matrix
    elif all(type(weights) is dict for weights in portfolios.values()):
        with suppress(InputError, KeyError):
            return _from_names(list(portfolios.values()), assets)
    rows = []
    for label, weights in portfolios.items():
        try:
            rows.append(weight_vector(weights, assets, may_be_flat=True))
        except InputError as error:
            raise InputError(error.code, f"Portfolio {quoted(label)}: {error.message}") from None
    return np.array(rows)


def _from_names(portfolios: list[Any], assets: Sequence[str]) -> Array:
    """At a cost that goes by the weights that are named. An error need not say where the fault lies."""
    places = dict(zip(assets, range(len(assets)), strict=True))
    columns = [places[name] for weights in portfolios for name in weights]
    values = numbers([value for weights in portfolios for value in weights.values()], "weights")
    if values.ndim != 1:
        raise InputError("invalid-weights", "Each weight must be one number.")
    check_sizes(values[:, None])
    matrix = np.zeros((len(portfolios), len(assets)))
    matrix[np.repeat(np.arange(len(portfolios)), list(map(len, portfolios))), columns] = values
    return matrix


def numbers(values: Any, what: str, gaps: bool = False) -> Array:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"invalid-{what}", f"The {what} must be numbers, in rows of equal length.") from None
    if np.isinf(array).any() if gaps else np.count_nonzero(np.isfinite(array)) < array.size:
        raise InputError(
            f"invalid-{what}", f"The {what} hold a value that is missing or not finite. Correct it."
        )
    return array


def probabilities_of(values: Any) -> Array:
    array = numbers(values, "probabilities")
    if not ((array >= 1e-15) & (array < 1.0)).all():
        raise InputError("invalid-probabilities", "Each probability must be at least 1e-15, and below 1.")
    return array


def levels_of(values: Any) -> Array:
    array = numbers(values, "levels")
    if not all(0.5 <= level < 1.0 for level in array.ravel().tolist()):
        raise InputError(
            "invalid-levels",
            "Each level must be at least 0.5 and below 1. For the worst 1% of outcomes, use 0.99.",
        )
    return array


def return_rows(values: Any, assets: Sequence[str], what: str, gaps: bool = False) -> Array:
    """Rows with one return an asset, by name if they have names.

    A flat list is one row, unless there is only one asset. With `gaps`, NaN or no entry is an absent asset.
    """
    if (named := by_name(values, assets, what)) is None:
        rows = numbers(values, what, gaps)
    elif gaps and named:
        given = numbers(list(named.values()), what, gaps).T
        rows = np.full((*given.shape[:-1], len(assets)), np.nan)
        columns = {asset: column for column, asset in enumerate(assets)}
        rows[..., [columns[asset] for asset in named]] = given
    elif missing := [asset for asset in assets if asset not in named]:
        raise InputError(f"invalid-{what}", f"The {what} have no return for {listed(missing)}. Add it.")
    else:
        rows = numbers([named[asset] for asset in assets], what).T
    if rows.ndim < 2 and (len(assets) == 1 or rows.size in (0, len(assets))):
        rows = rows.reshape(-1, len(assets))
    if rows.ndim != 2 or rows.shape[1] != len(assets):
        raise InputError(
            f"invalid-{what}",
            f"Each of the {what} must hold {counted(len(assets), 'return')}, for {listed(assets)} "
            "in that order.",
        )
    if gaps and (empty := np.isnan(rows).all(axis=1)).any():
        raise InputError(
            f"invalid-{what}",
            f"Row {empty.argmax() + 1} of the {what} has no return for any asset. Leave it out.",
        )
    return np.ascontiguousarray(rows)


def check_count(name: str, value: int, least: int, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not least <= value <= most:
        raise InputError(f"invalid-{name}", f"'{name}' must be a whole number from {least:,} to {most:,}.")


def by_name(given: Any, assets: Sequence[str], what: str) -> dict[str, Any] | None:
    """The entries of a mapping or Series, or a DataFrame's columns. None if they go by position."""
    if not hasattr(given, "items"):
        return None
    named = {str(name): entry for name, entry in given.items()}
    if unknown := named.keys() - set(assets):
        # Labels that only count from 0 are pandas' own. Any other number may be an asset's code.
        if not isinstance(given, Mapping) and list(given.keys()) == list(range(len(named))):
            return None
        raise InputError(
            "unknown-asset",
            f"The model has no asset {listed(sorted(unknown))}. Choose from {listed(assets)}.",
        )
    if len(named) < len(given.keys()):
        raise InputError(f"invalid-{what}", f"The {what} name an asset twice. Name each asset once.")
    return named
