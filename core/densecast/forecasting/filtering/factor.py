"""The filter of the factor model."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from densecast.arrays import Array
from densecast.factors import recursion
from densecast.factors.expectation import expect
from densecast.factors.model import FactorModel
from densecast.factors.trace import FactorTrace
from densecast.forecasting.filtering.block import FilteredBlock, too_extreme
from densecast.forecasting.filtering.standardised import Trace
from densecast.forecasting.forecast import Forecast

_CELLS_AT_ONCE = 1 << 19  # rows x assets x factors
_STORED = ("loadings", "by_asset", "variances", "correlation", "moments", "shared")  # in the state's order


@dataclass(frozen=True, eq=False)
class FactorState:
    """A factor model's recursions after some rows."""

    model: FactorModel
    numbers: recursion.State

    @staticmethod
    def start(model: FactorModel) -> "FactorState":
        return FactorState(model, recursion.State.start(model))

    @staticmethod
    def from_arrays(model: FactorModel, arrays: Mapping[str, Array]) -> "FactorState":
        return FactorState(model, recursion.State(*(arrays[name] for name in _STORED)))

    def to_arrays(self) -> dict[str, Array]:
        return dict(zip(_STORED, self.numbers, strict=True))

    def widened(self, model: FactorModel) -> "FactorState":
        """For the same model with further young assets, which have had no rows."""
        start, size = recursion.State.start(model), len(self.model.assets)
        start.loadings[:size], start.own[:, :size] = self.numbers.loadings, self.numbers.own
        return FactorState(model, self.numbers._replace(loadings=start.loadings, own=start.own))

    @property
    def block_rows(self) -> int:
        return min(max(_CELLS_AT_ONCE // self.numbers.loadings.size, 1), 1024)

    def advance(self, rows: Array) -> "FactorState":
        return self._run(rows)[0]

    def without_spans(self) -> "FactorState":
        own = self.numbers.own.copy()
        own[recursion.OWED], own[recursion.UNEXPLAINED] = 0.0, np.minimum(own[recursion.UNEXPLAINED], 0.0)
        return FactorState(self.model, self.numbers._replace(own=own))

    def block(self, rows: Array) -> tuple["FactorState", FilteredBlock]:
        following, path = self._run(rows, "mean", "specific", "factors", "loadings")
        volatility, correlation = path.covariance(len(self.numbers.variances)).split()
        return following, FilteredBlock(self.model, rows, path.mean, volatility, lambda: correlation)

    def traces(self, rows: Array) -> Iterator[Trace]:
        path = self._run(rows, "mean", "specific", "factors", "pushes", "directions")[1]
        yield FactorTrace.of(self.model, self.numbers, rows, path)

    def forecast(self) -> Forecast:
        """Of one row, also for an asset whose next price will span a gap."""
        model, expected = self.model, next(expect(self.model, self.numbers))
        volatility, correlation = expected.covariance.split()
        return Forecast(
            model.assets, expected.mean, volatility[0], correlation, model.spec, model.density_point
        )

    def _run(self, rows: Array, *wanted: str) -> tuple["FactorState", recursion.Path]:
        with np.errstate(all="ignore"):
            numbers, path = recursion.run(self.model, self.numbers, rows, *wanted)
        if numbers is None:
            raise too_extreme()
        return FactorState(self.model, numbers), path
