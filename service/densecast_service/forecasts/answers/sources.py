"""The inputs of every answer: a forecast with its provenance and, where needed, the filtered model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from densecast.arrays import Indices
from densecast.forecasting import FilteredModel, Forecast
from densecast.forecasting.selection import part_of
from densecast.model import Model
from densecast.tables import Dates, ReturnKinds, Unit
from densecast.tables.cells.dates import DATE_TYPE
from densecast.tables.return_kinds import describe_own_units, in_own_units
from densecast.warnings import check_strictly
from densecast_service.ledger.rows import KeyedReturns, Layout
from densecast_service.models.provenance import Provenance, describe_warnings


@dataclass(frozen=True, eq=False)
class KeyedModel:
    """A `FilteredModel`, with the ledger's key of each of its rows."""

    filtered: FilteredModel
    keys: Indices
    layout: Layout

    def __post_init__(self) -> None:
        self.filtered.forecast()  # Runs the filter in the thread that builds this, not on the event loop.

    @classmethod
    def start(cls, model: Model, layout: Layout, sample: KeyedReturns, window_key: int) -> "KeyedModel":
        window, values = sample.count_until(window_key), sample.returns.values
        return cls(FilteredModel.through(model, values, sample.keys, window), sample.keys, layout)

    @property
    def dates(self) -> Dates | None:
        return self.keys.astype(DATE_TYPE) if self.layout.dated else None

    def extend(self, sample: KeyedReturns) -> "KeyedModel":
        """With those of the sample's rows that come after its own."""
        new = sample.keys > self.keys[-1]
        filtered = self.filtered.append(sample.returns.values[new], sample.keys[new])
        return replace(self, filtered=filtered, keys=np.concatenate([self.keys, sample.keys[new]]))

    def until(self, key: int) -> "KeyedModel":
        """As it was when the row of that key was the last."""
        count = self.keys.searchsorted(key, side="right")
        window, values = self.filtered.window, self.filtered.returns
        filtered = FilteredModel.through(self.filtered.model, values[:count], self.keys[:count], window)
        return replace(self, filtered=filtered, keys=self.keys[:count])


@dataclass(frozen=True, eq=False)
class ForecastSource:
    """A forecast, with the unit of its returns and what every answer says about its fit."""

    forecast: Forecast
    provenance: Provenance
    unit: Unit | None
    returns: ReturnKinds = field(default="log", kw_only=True)
    held: frozenset[str] | None = field(default=None, kw_only=True)  # once `holding` has had to look
    supposed: Mapping[str, Any] = field(default_factory=dict, kw_only=True)  # `given` and `provisional`

    @property
    def subjects(self) -> Sequence[str]:
        """The assets that an answer is about."""
        assets = self.forecast.assets
        return assets if self.held is None else [asset for asset in assets if asset in self.held]

    @property
    def common_unit(self) -> Unit | None:
        """The dataset's unit, unless the answer is about an asset that has its own."""
        return None if in_own_units(self.returns, self.subjects) else self.unit

    def about(self, *notes: str) -> dict[str, Any]:
        return {
            **self.provenance.document,
            "notes": [*self.forecast.notes, *notes],
            "assets": list(self.forecast.assets),
            **self.supposed,
        }

    def heading(self, horizon: int = 1, *notes: str) -> dict[str, Any]:
        on_units = describe_own_units(self.returns, self.subjects)
        return {**self.about(*on_units, *notes), "horizon": horizon, "unit": self.common_unit}

    def holding(self, portfolios: Iterable[Sequence[float] | Mapping[str, float]]) -> Self:
        """With the warnings, and the unit, as they bear on these portfolios."""
        if isinstance(self.returns, str) and all(
            warning.asset is None for warning in self.provenance.warnings
        ):
            return self
        held: set[str] = set()
        for weights in portfolios:
            named = (
                weights.items()
                if isinstance(weights, Mapping)
                else zip(self.forecast.assets, weights, strict=False)
            )
            held.update(asset for asset, weight in named if weight)
        return replace(self, provenance=self.provenance.for_holdings(held), held=frozenset(held))

    def part(self, assets: Sequence[str] | None) -> Self:
        """With the forecast of only these assets, and the warnings and the unit as they bear on them."""
        if assets is None:
            return self
        return replace(self.holding([dict.fromkeys(assets, 1.0)]), forecast=part_of(self.forecast, assets))

    def check_strictly(self) -> None:
        check_strictly(self.provenance.warnings, self.provenance.converged)

    def calibration(self) -> dict[str, Any]:
        """Whether a portfolio's law is calibrated and, if it should be but is not, why."""
        warnings = [*self.provenance.document["warnings"], *describe_warnings(self.forecast.warnings)]
        return {"warnings": warnings, "calibrated": self.forecast.calibrated}


@dataclass(frozen=True, eq=False)
class FilteredSource(ForecastSource):
    """A `ForecastSource` with the filtered model behind it, which calibration and simulation need."""

    keyed: KeyedModel

    @classmethod
    def of(cls, keyed: KeyedModel, provenance: Provenance) -> "FilteredSource":
        return cls(
            keyed.filtered.forecast(), provenance, keyed.layout.unit, keyed, returns=keyed.layout.returns
        )

    @property
    def filtered(self) -> FilteredModel:
        return self.keyed.filtered
