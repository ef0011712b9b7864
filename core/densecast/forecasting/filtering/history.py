"""The rows that a model has seen, kept so that an append copies almost nothing."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from densecast.arrays import Array, Indices
from densecast.factors.model import FactorModel
from densecast.factors.trace import FactorTrace
from densecast.forecasting.filtering.block import FilteredBlock
from densecast.forecasting.filtering.driver_trace import DriverTrace
from densecast.forecasting.filtering.standardised import Added, Trace, standardise
from densecast.forecasting.filtering.state import FilterState
from densecast.forecasting.filtering.tile_trace import TileTrace
from densecast.model import DenseModel
from densecast.numerics.pausing import checkpoint

_SHORT = 64  # rows; appends join a batch until it is this long
# Tiles grow with the square of the assets. Ragged rows are far slower to filter again, so they may take more.
_MOST_TILE_BYTES, _MOST_RAGGED_TILE_BYTES = 8 << 20, 64 << 20


@dataclass(frozen=True, eq=False)
class ReturnHistory:
    """The returns that a model has seen, in batches, each with the filter's state before it.

    This is the latest batch. `before` is the filter at its first row, which is row `start`.

    `earlier` has the batches before it, oldest first, and theirs are empty. Were each to link to the last,
    pickle and deepcopy would recurse once a batch.
    """

    values: Array
    before: FilterState
    start: int = 0
    earlier: "tuple[ReturnHistory, ...]" = ()
    keys: Indices | None = None  # of `values`, in every batch if the model has a profile, and else in none

    def __len__(self) -> int:
        return self.start + len(self.values)

    def extend(self, values: Array, state: FilterState, keys: Indices | None = None) -> "ReturnHistory":
        """`state` is the filter after the rows so far."""
        # A filter holds a matrix, so with many assets one for every short batch would add up.
        short = _SHORT // 2 if isinstance(self.before.model, FactorModel) else max(_SHORT, values.shape[1])
        if self.earlier and len(self.values) < short and len(values) < short:
            keys = None if keys is None or self.keys is None else np.concatenate([self.keys, keys])
            return replace(self, values=np.concatenate([self.values, values]), keys=keys)
        # The first batch stays the same object, which keeps its traces.
        closed = replace(self, earlier=()) if self.earlier else self
        return ReturnHistory(values, state, len(self), (*self.earlier, closed), keys)

    def since(self, first: int) -> tuple["ReturnHistory", Array]:
        """The batch that holds row `first`, and all the rows from that batch's start on."""
        batch, values = self, [self.values]
        for older in reversed(self.earlier):
            if batch.start <= first:
                break
            batch = older
            values.append(batch.values)
        return batch, values[0] if len(values) == 1 else np.concatenate(values[::-1])

    def keys_since(self, first: int) -> Indices | None:
        """Of the rows from `first` on."""
        if self.keys is None:
            return None
        batches = (batch for batch in (*self.earlier, self) if len(batch) > first or batch is self)
        return np.concatenate([b.keys[max(first - b.start, 0) :] for b in batches if b.keys is not None])

    def standardised(self, first: int, weights: Array) -> Array:
        """Each portfolio's standardised return in the rows from `first` on, as calibration takes it.

        A fit that shrank a row has not bent to it, so it may stand at hundreds of standard deviations.
        Unbounded, it would decide the calibrated tail for as long as it is in the window.
        """
        return self._bounded(self._standardised(first, np.ascontiguousarray(weights), None))

    def standardised_after(self, book: Array, changes: Array) -> Array:
        """`standardised(0, book + changes)` to rounding, at a cost that goes by the assets that change."""
        each, largest = np.arange(len(changes)), np.abs(changes).argmax(axis=1)
        sizes = changes[each, largest]
        # Trades in one and the same asset share its moments.
        kinds = np.where((changes != 0.0).sum(axis=1) == 1, largest, len(book) + each)
        _, firsts, places = np.unique(kinds, return_index=True, return_inverse=True)
        units = changes[firsts] / np.where(sizes == 0.0, 1.0, sizes)[firsts, None]
        weights = np.ascontiguousarray(np.vstack([book, units]))
        standardised = self._standardised(0, weights, Added(sizes, places + 1))
        if (cancelled := np.fmax.reduce(standardised, axis=1) == np.inf).any():
            standardised[cancelled] = self.standardised(0, book + changes[cancelled])
        return self._bounded(standardised)

    def _bounded(self, standardised: Array) -> Array:
        bound = self.before.model.standardised_bound
        return standardised if bound is None else standardised.clip(-bound, bound, out=standardised)

    def _standardised(self, first: int, weights: Array, added: Added | None) -> Array:
        results, at = np.empty((len(weights if added is None else added.sizes), len(self) - first)), 0
        for start, trace in self._traces(first):
            checkpoint()
            if first < start + trace.rows:
                at = standardise(trace, weights, added, max(first - start, 0), results, at)
        return results

    def _traces(self, first: int) -> Iterator[tuple[int, Trace]]:
        """Traces that cover the rows from `first` on, each with the number of its own first row."""
        for batch in (*self.earlier, self)[: self._keeping[0]]:
            if first < len(batch):
                yield from batch._kept
                first = len(batch)
        if first < len(self):
            yield from _numbered(FilterState.traces(*self.resume(first)), first)

    @cached_property
    def _kept(self) -> list[tuple[int, Trace]]:
        """Running the filter again would be most of what new weights cost."""
        return list(_numbered(self.before.traces(self.values, self.keys), self.start))

    @property
    def kept_bytes(self) -> int:
        """What the traces that are kept take, once they are made."""
        return self._keeping[1]

    @cached_property
    def _keeping(self) -> tuple[int, int]:
        """How many batches keep their traces, from the oldest on; and the bytes of those."""
        model, lengths = self.before.model, [len(batch.values) for batch in (*self.earlier, self)]
        if isinstance(model, FactorModel):
            return len(lengths), sum(FactorTrace.bytes_for(rows, model) for rows in lengths)
        assert isinstance(model, DenseModel)
        if DriverTrace.suits(model):
            return len(lengths), DriverTrace.bytes_for(len(self), model)
        most = _MOST_RAGGED_TILE_BYTES if model.spec.advances else _MOST_TILE_BYTES
        totals = accumulate(TileTrace.bytes_for(rows, len(model.assets)) for rows in lengths)
        kept = [total for total in totals if total <= most]
        return len(kept), max(kept, default=0)

    def resume(self, first: int) -> tuple[FilterState, Array, Indices | None]:
        """The filter just before row `first`, and the rows from that one on, with their keys."""
        batch, values = self.since(first)
        skipped = first - batch.start
        keys = None if batch.keys is None else batch.keys[:skipped]
        state = batch.before.advance(values[:skipped], keys) if skipped else batch.before
        return state, values[skipped:], self.keys_since(first)

    def blocks(self, first: int) -> Iterator[FilteredBlock]:
        state, values, keys = self.resume(first)
        return (block for _, block in state.blocks(values, keys))


def _numbered(traces: Iterator[Trace], start: int) -> Iterator[tuple[int, Trace]]:
    for trace in traces:
        yield start, trace
        start += trace.rows
