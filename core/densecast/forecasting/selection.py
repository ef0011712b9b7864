"""A forecast's part: what it says of some of its assets, in the order in which they are named."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from densecast.arrays import Array, Flags, Indices
from densecast.densities.base import Density
from densecast.errors import InputError
from densecast.forecasting.forecast import Condition, Forecast, JointValues
from densecast.forecasting.inputs import Weights
from densecast.forecasting.moments import Moments
from densecast.forecasting.multistep.moments import LaterForecast
from densecast.forecasting.portfolio import Portfolio, Portfolios
from densecast.numerics.linalg.covariance import Covariance
from densecast.risk.risks import Risks
from densecast.warnings import for_holdings
from densecast.wording import listed, quoted

_BY_ASSET = (
    "weights",
    "var_contributions",
    "es_contributions",
    "var_loss_contributions",
    "es_loss_contributions",
)
_OF_THE_WHOLE = (
    "`density` has these assets' parameters in the law of all the model's assets. "
    "Alone, they do not give the law of this part."
)


def columns_of(chosen: Iterable[str], assets: Sequence[str]) -> Indices:
    """Where each chosen asset stands among `assets`."""
    is_list = isinstance(chosen, Iterable) and not isinstance(chosen, str | bytes)
    if not (names := [str(name) for name in chosen] if is_list else []):
        raise InputError(
            "invalid-assets", f"assets must be a list of one or more of {listed(assets)}. Or leave it out."
        )
    columns = {asset: column for column, asset in enumerate(assets)}
    if unknown := [name for name in names if name not in columns]:
        raise InputError(
            "unknown-asset", f"The model has no asset {listed(unknown)}. Choose from {listed(assets)}."
        )
    if len(set(names)) < len(names):
        [(name, _)] = Counter(names).most_common(1)
        raise InputError("invalid-assets", f"assets names {quoted(name)} more than once. Keep one.")
    return np.array([columns[name] for name in names])


def part_of(whole: Forecast, assets: Iterable[str]) -> Forecast:
    """With the warnings as they bear on these assets."""
    columns = columns_of(assets, whole.assets)
    names, mean, volatility, correlation = _moments_at(whole, columns)
    warnings = for_holdings(whole.warnings, set(names))
    law = whole._spec, whole._density_point, whole._calibrate
    whole = whole if warnings == whole.warnings else replace(whole, warnings=warnings)
    return ForecastPart(names, mean, volatility, correlation, *law, warnings, _whole=whole, _columns=columns)


def later_part_of(whole: LaterForecast, assets: Iterable[str]) -> LaterForecast:
    columns = columns_of(assets, whole.assets)
    density = _density_at(whole.density, columns)
    return LaterForecast(*_moments_at(whole, columns), whole.horizon, density, whole.method)


@dataclass(frozen=True, eq=False, kw_only=True)
class ForecastPart(Forecast):
    """A `Forecast` of some of a model's assets.

    Its portfolios are the whole forecast's, with no weight on the others. Calibration needs every asset's
    rows, and a part of an expansion is not an expansion.
    """

    _whole: Forecast = field(repr=False)
    _columns: Indices = field(repr=False)

    @property
    def density(self) -> dict[str, Any]:
        return _density_at(self._whole.density, self._columns)

    @property
    def given(self) -> Condition | None:
        return self._whole.given

    @cached_property
    def uncalibrated(self) -> Forecast:
        return part_of(self._whole.uncalibrated, self.assets)

    @property
    def notes(self) -> tuple[str, ...]:
        return self._whole.notes if self._family.elliptical else (*self._whole.notes, _OF_THE_WHOLE)

    def portfolio(self, weights: Weights) -> Portfolio:
        served = self._portfolios(self._uncertain(weights)[None])
        return Portfolio(served, self._risks, self._columns)

    def joint(self, points: ArrayLike | Mapping[str, ArrayLike]) -> JointValues:
        if not self._family.elliptical:
            raise InputError(
                "invalid-assets",
                f"The density {self._spec.density!r} has a joint law only for the whole forecast. "
                "Leave assets out, or fit these assets alone.",
            )
        return super().joint(points)

    def _risks(
        self,
        served: Portfolios,
        levels: Array,
        value: float | None,
        flat: Flags | None = None,
        labels: Sequence[str] = (),
    ) -> Risks:
        risks = self._whole._risks(served, levels, value, flat, labels)
        wide = {name: figures for name in _BY_ASSET if (figures := getattr(risks, name)) is not None}
        narrow: dict[str, Any] = {name: figures[..., self._columns] for name, figures in wide.items()}
        return replace(risks, **narrow, _uncalibrated=None)

    def _portfolios(self, weights: Array) -> Portfolios:
        wide = np.zeros((len(weights), len(self._whole.assets)))
        wide[:, self._columns] = weights
        return self._whole._portfolios(wide)

    @property
    def _family(self) -> Density:
        return self._whole._family


def _moments_at(whole: Moments, columns: Indices) -> tuple[tuple[str, ...], Array, Array, Covariance]:
    names = tuple(whole.assets[column] for column in columns.tolist())
    return names, whole.mean[columns], whole.volatility[columns], whole._correlation.subset(columns)


def _density_at(described: Mapping[str, Any], columns: Indices) -> dict[str, Any]:
    """A list in a density's description has one entry an asset."""
    return {
        name: [value[column] for column in columns.tolist()] if isinstance(value, list) else value
        for name, value in described.items()
    }
