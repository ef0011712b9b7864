"""A model's state after some rows, and the pure step that takes in more."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from densecast.arrays import Array
from densecast.forecasting.filtering.block import FilteredBlock, Scores, join_scores
from densecast.forecasting.filtering.dense import DenseState
from densecast.forecasting.filtering.standardised import Trace
from densecast.forecasting.forecast import Forecast
from densecast.forecasting.inputs import Weights, return_rows, weight_vector
from densecast.model import DenseModel, Model


@dataclass(frozen=True, eq=False)
class FilterState:
    """A model's state after some rows.

    It is all that the next row's forecast depends on. Rows one by one give the same bits as rows
    at once. If the spec advances, NaN in a row is an absent asset.
    """

    inner: DenseState  # the recursions of this kind of model

    @staticmethod
    def start(model: Model) -> "FilterState":
        """Before the first row of the fit's window."""
        assert isinstance(model, DenseModel)
        return FilterState(DenseState.start(model))

    @staticmethod
    def from_arrays(model: Model, arrays: Mapping[str, Array]) -> "FilterState":
        assert isinstance(model, DenseModel)
        return FilterState(DenseState.from_arrays(model, arrays))

    def to_arrays(self) -> dict[str, Array]:
        """By the names under which they are stored."""
        return self.inner.to_arrays()

    @property
    def model(self) -> Model:
        return self.inner.model

    def advance(self, rows: ArrayLike) -> "FilterState":
        returns = checked_rows(rows, self.model)
        return replace(self, inner=self.inner.advance(returns)) if len(returns) else self

    def blocks(self, rows: Array) -> Iterator[tuple["FilterState", FilteredBlock]]:
        """The rows in short runs, so that nothing holds a matrix for them all; and the filter after each."""
        inner, length = self.inner, self.inner.block_rows
        for start in range(0, len(rows), length):
            inner, block = inner.block(rows[start : start + length])
            yield replace(self, inner=inner), block

    def traces(self, rows: Array) -> Iterator[Trace]:
        """What gives any portfolio's standardised returns in these rows."""
        return self.inner.traces(rows)

    def score(self, rows: ArrayLike, weights: Weights | None = None) -> tuple["FilterState", Scores]:
        """The filter after these rows, and their scores under the model's own law."""
        assets = self.model.assets
        vector = None if weights is None else weight_vector(weights, assets)[None]
        nothing = np.empty((0, len(assets)))
        last, parts = self, [Scores(nothing, nothing, np.empty(0), None if vector is None else np.empty(0))]
        for following, block in self.blocks(checked_rows(rows, self.model)):
            last = following
            parts.append(block.scores(vector))
        return last, join_scores(parts)

    def forecast(self) -> Forecast:
        """The model's own law, never calibrated."""
        return self.inner.forecast()


def checked_rows(rows: ArrayLike, model: Model) -> Array:
    return return_rows(rows, model.assets, "rows", gaps=model.spec.advances)
