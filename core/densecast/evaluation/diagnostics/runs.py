"""The forecast of one row's returns that was made before each row, in short runs.

A filter's own blocks differ where a return spans a gap: there their forecast spans it too.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from densecast.arrays import Array, Flags
from densecast.factors import recursion
from densecast.factors.model import FactorModel
from densecast.forecasting import FilteredModel, FilterState
from densecast.forecasting.filtering.block import FilteredBlock, too_extreme
from densecast.forecasting.filtering.factor import FactorState
from densecast.model import Model
from densecast.numerics.linalg.covariance import Covariance, DenseCovariance
from densecast.numerics.linalg.factor_covariance import FactorCovariance
from densecast.numerics.pausing import checkpoint


class DenseRun(NamedTuple):
    """Some rows' forecasts under a dense model."""

    mean: Array
    volatility: Array
    matrices: Array

    @staticmethod
    def of(block: FilteredBlock) -> "DenseRun":
        return DenseRun(block.mean, block.volatility, block.correlation.dense())

    def among(
        self, columns: Sequence[int], first: Sequence[int], second: Sequence[int]
    ) -> tuple[Array, Array]:
        """The volatilities of `columns`, and the correlation of each of `first` with its `second`."""
        return self.volatility[:, columns], self.matrices[:, first, second]

    def correlation(self) -> Covariance:
        return DenseCovariance(self.matrices)


class FactorRun(NamedTuple):
    """The same under the factor model. `covariance` is before each row's scale for the time of day."""

    mean: Array
    scales: Array
    covariance: FactorCovariance

    def among(
        self, columns: Sequence[int], first: Sequence[int], second: Sequence[int]
    ) -> tuple[Array, Array]:
        (volatility, _), (_, left), (_, right) = (
            self._part(each).split() for each in (columns, first, second)
        )
        return volatility * self.scales, np.vecdot(left.loadings @ left.factors, right.loadings)

    def correlation(self) -> Covariance:
        return self.covariance.split()[1]

    def _part(self, columns: Sequence[int]) -> FactorCovariance:
        whole = self.covariance
        return FactorCovariance(whole.loadings[:, columns], whole.factors, whole.specific[:, columns])


Run = DenseRun | FactorRun


def spanning_returns(model: Model, returns: Array) -> Flags:
    """The returns that cover more than one row. An asset's first does not."""
    present, spans = ~np.isnan(returns), np.zeros(returns.shape, bool)
    if not present.all():
        spans[1:] = present[1:] & ~present[:-1] & np.logical_or.accumulate(present)[:-1] & model.spanning
    return spans


def runs_of(filtered: FilteredModel) -> Iterator[Run]:
    """One pass over every row. The mean means nothing where a return is absent or spans a gap."""
    model, rows, keys = filtered.model, filtered.returns, filtered.keys
    if isinstance(model, FactorModel):
        yield from _factor_runs(model, rows, *slot_scales(filtered))
        return
    spans, state = np.asarray(spanning_returns(model, rows).any(axis=1)), FilterState.start(model)
    for start, stop in pairwise([0, *np.flatnonzero(spans).tolist(), len(rows)]):
        own = state.forecast() if spans[start] else None
        for following, block in state.blocks(rows[start:stop], None if keys is None else keys[start:stop]):
            state, run = following, DenseRun.of(block)
            if own is not None:
                run.volatility[0], run.matrices[0], own = own.volatility, own.correlation, None
            yield run


def slot_scales(filtered: FilteredModel) -> tuple[Array, Array]:
    """Columns of each row's scale for the time of day, and of the scale that was forecast for it."""
    if (profile := filtered.model.profile) is None or (keys := filtered.keys) is None:
        return np.ones((len(filtered), 1)), np.ones((len(filtered), 1))
    slots, expected, _ = profile.timetable.place(profile.start, keys)
    return profile.scales[slots, None], profile.scales[expected, None]


def _factor_runs(model: FactorModel, rows: Array, scales: Array, served: Array) -> Iterator[FactorRun]:
    """Straight from the kernel, since a block would work out every asset's volatility."""
    first = FactorState.start(model)
    state, wanted = first.numbers, ("mean", "one_row", "factors", "loadings")
    for start in range(0, len(rows), first.block_rows):
        checkpoint()
        span = slice(start, start + first.block_rows)
        after, path = recursion.run(model, state, rows[span] / scales[span], *wanted)
        if after is None:
            raise too_extreme()
        state, covariance = after, path._replace(specific=path.one_row).covariance(len(state.variances))
        yield FactorRun(path.mean * served[span], served[span], covariance)
