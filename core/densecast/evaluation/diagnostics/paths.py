"""One-step forecasts of a few assets and pairs at every row, without the cost of all the others."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from densecast.arrays import Array, Flags, Indices
from densecast.errors import InputError
from densecast.evaluation.diagnostics.runs import Run, runs_of, slot_scales, spanning_returns
from densecast.evaluation.diagnostics.selection import Selection
from densecast.forecasting import FilteredModel, Forecast
from densecast.model import DenseModel, Model, structure_for
from densecast.tables import Dates, date_texts


@dataclass(frozen=True, eq=False)
class ForecastPaths:
    """What was forecast for each row, by asset or by pair, in the data's unit.

    Every row has a forecast, of that one row. A return and its shock are NaN if it is absent or spans a gap.
    """

    returns: dict[str, Array]
    volatility: dict[str, Array]
    shocks: dict[str, Array]
    correlation: dict[tuple[str, str], Array]

    def usable(self, *assets: str) -> Flags:
        """The rows in which each of these assets has a return of that one row."""
        return np.asarray(~np.isnan([self.returns[asset] for asset in assets]).any(axis=0))

    def residuals(self, asset: str) -> Array:
        return self.shocks[asset] * self.volatility[asset]

    def covariance(self, first: str, second: str) -> Array:
        product = self.volatility[first] * self.volatility[second]
        return product if first == second else product * self.correlation[first, second]


def narrowed(filtered: FilteredModel, assets: Sequence[str]) -> FilteredModel:
    """The same filtered model for these assets, with as few others as the dynamics allows.

    Its density may be the normal, whatever the model's.
    """
    model = filtered.model
    if not isinstance(model, DenseModel):
        return filtered
    # With one asset there would be no dynamics, and a mean may tie the first two together.
    kept = tuple(dict.fromkeys([*model.assets[:2], *assets]))
    dynamics = model.structure.dynamics
    if len(kept) == len(model.assets) or not dynamics.splits_into_pairs or model.margins.tied:
        return filtered
    spec = replace(model.spec, density="normal", orders=None, calibrate=False)
    if len(structure_for(spec, kept).dynamics.space) != len(dynamics.space):
        return filtered
    columns = [model.assets.index(asset) for asset in kept]
    returns = filtered.returns.take(columns, axis=1)
    if np.isnan(returns).any():  # An absent return is inferred from all the others.
        return filtered
    smaller = replace(
        model,
        spec=spec,
        assets=kept,
        scales=model.scales[columns],
        margins=model.margins.subset(columns),
        density_point=np.empty(0),
        targets={
            name: m[np.ix_(columns, columns)] if m.ndim == 2 else m for name, m in model.targets.items()
        },
        first_carry=model.first_carry.take(columns, axis=1),
    )
    return refiltered(smaller, returns, filtered.window, filtered.keys)


def on_scaled_rows(filtered: FilteredModel) -> FilteredModel:
    """Without its profile, if it has one, and on the rows that its recursions see."""
    if filtered.model.profile is None:
        return filtered
    scales = slot_scales(filtered)[0]
    return refiltered(replace(filtered.model, profile=None), filtered.returns / scales, filtered.window)


def refiltered(model: Model, returns: Array, window: int, keys: Indices | None = None) -> FilteredModel:
    return FilteredModel.through(model, returns, keys, window)


def forecast_paths(
    filtered: FilteredModel, selection: Selection, runs: Iterable[Run] | None = None
) -> ForecastPaths:
    """`runs` are the model's own, from a caller that has another use for the same pass."""
    index = {asset: column for column, asset in enumerate(filtered.model.assets)}
    assets, pairs = selection.involved, selection.pairs
    columns = [index[asset] for asset in assets]
    first, second = ([index[pair[side]] for pair in pairs] for side in (0, 1))
    parts = [(run.mean[:, columns], *run.among(columns, first, second)) for run in runs or runs_of(filtered)]
    mean, deviations, correlation = (np.concatenate(part).T.copy() for part in zip(*parts, strict=True))
    values = one_row_returns(filtered)[:, columns].T.copy()
    returns, volatility, shocks = (
        dict(zip(assets, series, strict=True))
        for series in (values, deviations, (values - mean) / deviations)
    )
    return ForecastPaths(returns, volatility, shocks, dict(zip(pairs, correlation, strict=True)))


def one_row_returns(filtered: FilteredModel) -> Array:
    """Every return, with NaN for one that spans a gap."""
    returns = filtered.returns
    returns[spanning_returns(filtered.model, returns)] = np.nan
    return returns


def pair_correlation(forecast: Forecast, i: int, j: int) -> float:
    if (factors := forecast.factors) is None:
        return float(forecast.correlation[i, j])
    covariance = factors.loadings[i] @ factors.covariance @ factors.loadings[j]
    return float(covariance / forecast.volatility[i] / forecast.volatility[j])


def row_dates(filtered: FilteredModel, dates: Dates | None, first: int = 0) -> list[str] | None:
    if dates is not None and len(dates) != len(filtered):
        raise InputError("invalid-dates", f"There are {len(dates)} dates for {len(filtered)} rows.")
    return None if dates is None else date_texts(dates[first:])
