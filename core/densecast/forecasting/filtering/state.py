"""A model's state after some rows, and the pure step that takes in more."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from densecast.arrays import Array, Indices
from densecast.forecasting.filtering.block import FilteredBlock, Scores, join_scores
from densecast.forecasting.filtering.dense import DenseState
from densecast.forecasting.filtering.factor import FactorState
from densecast.forecasting.filtering.standardised import Trace
from densecast.forecasting.forecast import Forecast
from densecast.forecasting.given import GivenForecast
from densecast.forecasting.inputs import Weights, return_rows, weight_vector
from densecast.intraday.timetable import UNDATED, Clock
from densecast.model import DenseModel, Model
from densecast.numerics.pausing import checkpoint


@dataclass(frozen=True, eq=False)
class FilterState:
    """A model's state after some rows.

    It is all that the next row's forecast depends on. Rows one by one give the same bits as rows
    at once. If the spec advances, NaN in a row is an absent asset.

    A model with a profile needs the rows' `keys`, their times in microseconds. Rows with none take the slots
    that are expected. `inner` sees only rows that were divided by their slots' scales.
    """

    inner: DenseState | FactorState  # the recursions of this kind of model
    clock: Clock | None = None  # if the model has a profile
    given: GivenForecast | None = None  # the next row's law, if some of its returns are known

    @staticmethod
    def start(model: Model) -> "FilterState":
        """Before the first row of the fit's window."""
        return FilterState(_kind_of(model).start(model), model.profile.start if model.profile else None)

    @staticmethod
    def from_arrays(model: Model, arrays: Mapping[str, Array]) -> "FilterState":
        clock = Clock(*map(int, arrays["clock"])) if model.profile else None
        return FilterState(_kind_of(model).from_arrays(model, arrays), clock)

    def to_arrays(self) -> dict[str, Array]:
        """By the names under which they are stored."""
        return self.inner.to_arrays() | ({"clock": np.array(self.clock, float)} if self.clock else {})

    @property
    def model(self) -> Model:
        return self.inner.model

    def advance(self, rows: ArrayLike, keys: Indices | None = None) -> "FilterState":
        returns = checked_rows(rows, self.model)
        if not len(returns):
            return self
        divided, _, clock = self._divide(returns, keys)
        return FilterState(self.inner.advance(divided), clock)

    def without_spans(self) -> "FilterState":
        """The same forecast, but each next return is read as one row's, whatever gaps are open.

        It is for a made-up row, such as one drawn from `forecast`.
        """
        return replace(self, inner=self.inner.without_spans())

    def blocks(
        self, rows: Array, keys: Indices | None = None
    ) -> Iterator[tuple["FilterState", FilteredBlock]]:
        """The rows in short runs, so that nothing holds a matrix for them all; and the filter after each."""
        state, length = self, self.inner.block_rows
        for start in range(0, len(rows), length):
            checkpoint()
            span = slice(start, start + length)
            divided, served, clock = state._divide(rows[span], None if keys is None else keys[span])
            inner, block = state.inner.block(divided)
            if served is not None:
                mean, volatility = block.mean * served, block.volatility * served
                block = replace(block, returns=rows[span], mean=mean, volatility=volatility)
            state = FilterState(inner, clock)
            yield state, block

    def traces(self, rows: Array, keys: Indices | None = None) -> Iterator[Trace]:
        """What gives any portfolio's standardised returns in these rows."""
        return self.inner.traces(self._divide(rows, keys)[0])

    def score(
        self, rows: ArrayLike, weights: Weights | None = None, keys: Indices | None = None
    ) -> tuple["FilterState", Scores]:
        """The filter after these rows, and their scores under the model's own law."""
        assets = self.model.assets
        vector = None if weights is None else weight_vector(weights, assets)[None]
        nothing = np.empty((0, len(assets)))
        last, parts = self, [Scores(nothing, nothing, np.empty(0), None if vector is None else np.empty(0))]
        for following, block in self.blocks(checked_rows(rows, self.model), keys):
            last = following
            parts.append(block.scores(vector))
        return last, join_scores(parts)

    def forecast(self) -> Forecast:
        """The model's own law, never calibrated."""
        if self.given is not None:
            return self.given
        own = self.inner.forecast()
        if (scales := self.scales_ahead(1)) is None:
            return own
        return replace(own, mean=own.mean * scales[0], volatility=own.volatility * scales[0])

    def scales_ahead(self, count: int) -> Array | None:
        """Those of the slots that are expected next. None if rows are not scaled."""
        if self.clock is None or (profile := self.model.profile) is None:
            return None
        return profile.scales[profile.timetable.following(self.clock, count)]

    def _divide(self, rows: Array, keys: Indices | None) -> tuple[Array, Array | None, Clock | None]:
        """The rows over their scales; a column of the scales that were forecast; and the clock after them.

        The two scales differ where a row was not the one expected, as after a half day.
        """
        if self.clock is None or (profile := self.model.profile) is None or not len(rows):
            return rows, None, self.clock
        slots, expected, clock = profile.timetable.place(self.clock, keys_or_undated(keys, len(rows)))
        return rows / profile.scales[slots, None], profile.scales[expected, None], clock


def _kind_of(model: Model) -> Any:
    return DenseState if isinstance(model, DenseModel) else FactorState


def keys_or_undated(keys: Indices | None, count: int) -> Indices:
    return np.full(count, UNDATED) if keys is None else keys


def checked_rows(rows: ArrayLike, model: Model) -> Array:
    return return_rows(rows, model.assets, "rows", gaps=model.spec.advances)
