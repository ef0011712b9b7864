"""The minimum-variance hedge ratio of one asset with another, and its effectiveness."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.evaluation.diagnostics.cointegration import johansen, unit_root
from densecast.evaluation.diagnostics.distribution import moments_of
from densecast.evaluation.diagnostics.paths import forecast_paths, narrowed, pair_correlation, row_dates
from densecast.evaluation.diagnostics.results import Effectiveness, Hedge, Moments, Pair
from densecast.evaluation.diagnostics.selection import select
from densecast.evaluation.statistics.comparison import amisano_giacomini
from densecast.evaluation.verdicts import Verdict
from densecast.forecasting import FilteredModel, Forecast
from densecast.numerics.threads import on_one_blas_thread
from densecast.tables import Dates, ReturnKinds
from densecast.tables.return_kinds import column_kinds
from densecast.wording import quoted

_PRICES = "The tests take running sums of the returns for prices. For log returns these are the log prices."


@on_one_blas_thread
def hedge(
    filtered: FilteredModel, spot: str, futures: str, dates: Dates | None = None, kinds: ReturnKinds = "log"
) -> Hedge:
    """A ratio is the amount of futures to sell for each one held in the spot.

    An amount is money for a log or simple return, and units for a difference. `kinds` only word the notes.
    """
    model, window = filtered.model, filtered.window
    selection = select(model.assets, None, [(spot, futures)], most=2)
    spot, futures = pair = selection.pairs[0]
    few = narrowed(filtered, selection.involved)
    paths = forecast_paths(few, selection)
    path = paths.covariance(spot, futures) / paths.covariance(futures, futures)
    rows, usable = np.array([paths.returns[spot], paths.returns[futures], path]), paths.usable(*pair)
    inside, later = rows[:, :window][:, usable[:window]], rows[:, window:][:, usable[window:]]
    if not inside.size:
        raise InputError(
            "too-few-rows",
            f"{quoted(spot)} and {quoted(futures)} share no return in the fit's window, so a hedge cannot be "
            "measured there. Choose another pair, or fit again once they share some.",
        )
    columns = [model.assets.index(asset) for asset in pair]
    returns = filtered.returns[:, columns]
    levels = _prices(returns)
    priced, notes = ~np.isnan(levels), [_PRICES, *_on_kinds(pair, kinds)]
    if not usable.all():
        notes.append(
            f"Effectiveness takes the {usable.sum():,} of {len(usable):,} rows in which both have a "
            "return that spans no gap, so it leaves out any move across one. The tests take the rows that "
            "have a price."
        )
    if (np.diff(priced, axis=0, prepend=False).sum(axis=0) > 2)[~model.spanning[columns]].any():
        notes.append("A missing return counts as 0 in the running sums, which can hide a long-run relation.")
    return Hedge(
        spot,
        futures,
        ratio=hedge_ratio(few.state.forecast(), spot, futures),
        dates=row_dates(filtered, dates),
        path=path.tolist(),
        in_sample=effectiveness(*inside),
        out_of_sample=effectiveness(*later) if later.size else None,
        tests=[
            unit_root("adf_spot", spot, levels[priced[:, 0], 0]),
            unit_root("adf_futures", futures, levels[priced[:, 1], 1]),
            *johansen(levels[priced.all(axis=1)]),
        ],
        notes=notes,
    )


def _prices(returns: Array) -> Array:
    """Running sums, from 0 in the row before each asset's first return. NaN where it has no price."""
    levels = np.vstack([np.zeros(2), np.nancumsum(returns, axis=0)])
    priced = np.vstack([np.zeros(2, bool), ~np.isnan(returns)])
    priced[priced.argmax(axis=0) - 1, [0, 1]] = True
    return np.where(priced, levels, np.nan)


def _on_kinds(pair: Pair, kinds: ReturnKinds) -> Iterator[str]:
    """What a ratio counts, unless it is money on both sides."""
    own = column_kinds(kinds, pair).tolist()
    if "level" in own:
        yield "A level is taken as it is, so the ratio is a slope between values, and its sums are no prices."
    elif "difference" in own:
        held, sold = ("" if kind == "difference" else " of money" for kind in own)
        yield (
            f"The ratio is the units{sold} to sell of {quoted(pair[1])} for each unit{held} held "
            f"of {quoted(pair[0])}, since a difference is the gain on one unit of its asset."
        )
        if own[0] != own[1]:
            yield (
                "A unit of money is 1, or 100 if returns are in percent. The legs are in different units, so "
                "'naive', a ratio of 1, is no natural hedge."
            )


def hedge_ratio(forecast: Forecast, spot: str, futures: str) -> float:
    i, j = map(forecast.assets.index, (spot, futures))
    return float(pair_correlation(forecast, i, j) * forecast.volatility[i] / forecast.volatility[j])


def effectiveness(spot: Array, futures: Array, ratios: Array) -> Effectiveness:
    returns = spot - ratios * futures, spot - futures, spot
    hedged, naive, unhedged = map(moments_of, returns)
    return Effectiveness(
        len(spot),
        hedged,
        naive,
        unhedged,
        _reduction(hedged, unhedged),
        _reduction(hedged, naive),
        _against_naive(*returns[:2]),
    )


def _reduction(hedged: Moments, other: Moments) -> float | None:
    return 1.0 - hedged.variance / other.variance if other.variance > 0.0 else None


def _against_naive(hedged: Array, naive: Array) -> Verdict:
    """Whether the two have the same mean squared deviation. It is positive where the model's is smaller."""
    test = amisano_giacomini(
        (naive - naive.mean()) ** 2,
        (hedged - hedged.mean()) ** 2,
        higher="The model's hedge leaves less variance than a ratio of 1, by more than chance.",
        lower="The model's hedge leaves more variance than a ratio of 1, by more than chance.",
    )
    return replace(test, name="hedge_against_naive")
