"""What answers are made from. Nothing here knows of HTTP or of storage."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np

from densecast.arrays import Indices
from densecast.forecasting import Forecast, Track
from densecast.model import Model
from densecast.tables import Dates, ReturnType, Unit
from densecast.tables.dates import DATE_TYPE
from densecast.warnings import FitWarning, check_strictly, for_holdings
from densecast_service.ledger.rows import Layout, Sample


@dataclass(frozen=True, eq=False)
class Trail:
    """A fit's track, with the key of each of its rows."""

    track: Track
    keys: Indices
    layout: Layout

    def __post_init__(self) -> None:
        self.track.forecast()  # Runs the filter in the thread that makes the trail, not on the event loop.

    @classmethod
    def start(cls, model: Model, layout: Layout, sample: Sample, window_key: int) -> "Trail":
        window, values = sample.count_until(window_key), sample.returns.values
        return cls(Track.start(model, values[:window]).append(values[window:]), sample.keys, layout)

    @property
    def dates(self) -> Dates | None:
        return self.keys.astype(DATE_TYPE) if self.layout.dated else None

    def extend(self, sample: Sample) -> "Trail":
        """With those of the sample's rows that come after its own."""
        new = sample.keys > self.keys[-1]
        track = self.track.append(sample.returns.values[new])
        return replace(self, track=track, keys=np.concatenate([self.keys, sample.keys[new]]))

    def until(self, key: int) -> "Trail":
        count, window, values = (
            self.keys.searchsorted(key, side="right"),
            self.track.window,
            self.track.returns,
        )
        track = Track.start(self.track.model, values[:window]).append(values[window:count])
        return replace(self, track=track, keys=self.keys[:count])


@dataclass(frozen=True, eq=False)
class Source:
    """A forecast, with the unit of its returns and what every answer says about its fit."""

    forecast: Forecast
    provenance: dict[str, Any]
    unit: Unit | None
    returns: ReturnType = field(default="log", kw_only=True)

    def about(self, *notes: str) -> dict[str, Any]:
        return {
            **self.provenance,
            "notes": [*self.forecast.notes, *notes],
            "assets": list(self.forecast.assets),
        }

    def heading(self, horizon: int = 1, *notes: str) -> dict[str, Any]:
        return {**self.about(*notes), "horizon": horizon, "unit": self.unit}

    def holding(self, portfolios: Iterable[Sequence[float] | Mapping[str, float]]) -> Self:
        """With the warnings as they bear on these portfolios."""
        if all(warning["asset"] is None for warning in self.provenance["warnings"]):
            return self
        held: set[str] = set()
        for weights in portfolios:
            named = (
                weights.items()
                if isinstance(weights, Mapping)
                else zip(self.forecast.assets, weights, strict=False)
            )
            held.update(asset for asset, weight in named if weight)
        warnings = list(map(asdict, for_holdings(self._warnings, held)))
        return replace(self, provenance={**self.provenance, "warnings": warnings})

    def check_strictly(self) -> None:
        check_strictly(self._warnings, self.provenance["converged"])

    @property
    def _warnings(self) -> Iterator[FitWarning]:
        return map(FitWarning.from_dict, self.provenance["warnings"])

    def calibration(self) -> dict[str, Any]:
        """Whether a portfolio's law is calibrated and, if it should be but is not, why."""
        warnings = [*self.provenance["warnings"], *map(asdict, self.forecast.warnings)]
        return {"warnings": warnings, "calibrated": self.forecast.calibrated}


@dataclass(frozen=True, eq=False)
class TrackedSource(Source):
    """With the rows that led to the forecast. Only this kind of source can be calibrated."""

    trail: Trail

    @classmethod
    def of(cls, trail: Trail, provenance: dict[str, Any]) -> "TrackedSource":
        return cls(trail.track.forecast(), provenance, trail.layout.unit, trail, returns=trail.layout.returns)

    @property
    def track(self) -> Track:
        return self.trail.track
