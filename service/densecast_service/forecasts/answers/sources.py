"""The inputs of every answer: a forecast with its provenance and, where needed, the filtered model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, Self

import numpy as np

from densecast.arrays import Array, Indices
from densecast.forecasting import FilteredModel, FilterState, Forecast
from densecast.forecasting.selection import part_of
from densecast.model import Model
from densecast.tables import Dates, ReturnKinds, Unit
from densecast.tables.cells.dates import DATE_TYPE
from densecast.tables.return_kinds import describe_own_units, in_own_units
from densecast.warnings import check_strictly
from densecast_service.ledger.rows import KeyedReturns, Layout
from densecast_service.models.provenance import Provenance, describe_warnings

_RECENT_ROWS = 32


@dataclass(frozen=True, eq=False)
class KeyedModel:
    """A `FilteredModel`, with the ledger's key of each of its rows."""

    filtered: FilteredModel
    keys: Indices
    layout: Layout
    # The filter before one or two recent rows, by their numbers, from which the latest rows are scored.
    marks: tuple[tuple[int, FilterState], ...]

    def __post_init__(self) -> None:
        self.filtered.forecast()  # Runs the filter in the thread that builds this, not on the event loop.

    @classmethod
    def start(cls, model: Model, layout: Layout, sample: KeyedReturns, window_key: int) -> "KeyedModel":
        window = sample.count_until(window_key)
        return cls._through(model, layout, sample.returns.values, sample.keys, window)

    @classmethod
    def _through(
        cls, model: Model, layout: Layout, values: Array, keys: Indices, window: int
    ) -> "KeyedModel":
        row = max(window - _RECENT_ROWS, 0)
        mark = FilterState.start(model).advance(values[:row], keys[:row])
        after = mark.advance(values[row:window], keys[row:window])
        filtered = FilteredModel.start(model, values[:window], keys[:window], after)
        return cls(filtered, keys[:window], layout, ((row, mark),))._append(values[window:], keys[window:])

    @property
    def dates(self) -> Dates | None:
        return self.keys.astype(DATE_TYPE) if self.layout.dated else None

    def extend(self, sample: KeyedReturns) -> "KeyedModel":
        """With those of the sample's rows that come after its own."""
        new = sample.keys > self.keys[-1]
        return self._append(sample.returns.values[new], sample.keys[new])

    def _append(self, values: Array, keys: Indices) -> "KeyedModel":
        early = max(len(keys) - _RECENT_ROWS, 0)
        filtered, marks = self.filtered.append(values[:early], keys[:early]), self.marks
        if len(filtered) - marks[-1][0] >= _RECENT_ROWS:
            marks = marks[-1], (len(filtered), filtered.state)
        filtered = filtered.append(values[early:], keys[early:])
        return KeyedModel(filtered, np.concatenate([self.keys, keys]), self.layout, marks)

    def until(self, key: int) -> "KeyedModel":
        """As it was when the row of that key was the last."""
        count = self.keys.searchsorted(key, side="right")
        window, values = self.filtered.window, self.filtered.returns
        return self._through(self.filtered.model, self.layout, values[:count], self.keys[:count], window)

    def state_before(self, row: int) -> FilterState:
        """The filter just before the row of that number."""
        earlier = [mark for mark in self.marks if mark[0] <= row]
        first, state = earlier[-1] if earlier else (0, FilterState.start(self.filtered.model))
        return state.advance(self.filtered.returns[first:row], self.keys[first:row])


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
            if isinstance(weights, Mapping):
                held.update(compress(weights, weights.values()))
            else:
                held.update(compress(self.forecast.assets, weights))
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
