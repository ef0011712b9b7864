"""The rows that a model has seen, kept so that an append copies almost nothing."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from densecast.arrays import Array, Indices
from densecast.factors.model import FactorModel
from densecast.forecasting.filtering.block import FilteredBlock
from densecast.forecasting.filtering.standardised import Trace
from densecast.forecasting.filtering.state import FilterState

_SHORT = 64  # rows; appends join a batch until it is this long
_MOST_KEPT_BYTES = 4 << 20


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
        short = _SHORT // 2 if self._keeps_all else max(_SHORT, values.shape[1])
        if self.earlier and len(self.values) < short and len(values) < short:
            keys = None if keys is None or self.keys is None else np.concatenate([self.keys, keys])
            return replace(self, values=np.concatenate([self.values, values]), keys=keys)
        # The first batch stays the same object, which keeps its tiles.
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
        parts = []
        for batch in (*self.earlier, self) if self._keeps_all else (self._window,):
            if first < len(batch) and (self._keeps_all or not first) and (kept := batch._kept) is not None:
                whole = np.hstack([trace.standardised(weights) for trace in kept])
                parts.append(whole[:, first - batch.start :])
                first = len(batch)
        if first < len(self):
            parts += [trace.standardised(weights) for trace in FilterState.traces(*self.resume(first))]
        standardised, bound = np.hstack(parts), self.before.model.standardised_bound
        return standardised if bound is None else standardised.clip(-bound, bound)

    @property
    def _window(self) -> "ReturnHistory":
        """The first batch."""
        return self.earlier[0] if self.earlier else self

    @property
    def _keeps_all(self) -> bool:
        """The factor model's traces grow no faster than its rows, so every batch keeps its own."""
        return isinstance(self.before.model, FactorModel)

    @cached_property
    def _kept(self) -> list[Trace] | None:
        """Running the filter again would be most of what new weights cost."""
        if not self.kept_bytes:
            return None
        return list(self.before.traces(self.values, self.keys))

    @property
    def kept_bytes(self) -> int:
        """What the traces take once they are made. 0 if they would be too large to keep."""
        if isinstance(model := self.before.model, FactorModel):
            size, count = len(model.assets), len(model.prior) - 1
            return 8 * len(self) * (3 * size + count * count // 2) + 8 * size * count * len(self.earlier)
        rows, size = self._window.values.shape
        needed = 4 * rows * size * (size + 5)
        return needed if needed <= _MOST_KEPT_BYTES else 0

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
