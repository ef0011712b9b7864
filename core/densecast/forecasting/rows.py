"""The rows that a model has seen, kept so that an append copies almost nothing."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from densecast.arrays import Array
from densecast.forecasting.filter import Filter
from densecast.forecasting.stretch import Stretch

_SHORT = 64  # rows; appends join a batch until it is this long


@dataclass(frozen=True, eq=False)
class Rows:
    """The latest batch of a chain. `before` is the filter at its first row, which is row `start`."""

    values: Array
    before: Filter
    start: int = 0
    earlier: "Rows | None" = None

    def __len__(self) -> int:
        return self.start + len(self.values)

    def extend(self, values: Array, state: Filter) -> "Rows":
        """`state` is the filter after the rows so far."""
        # A filter holds a matrix, so with many assets one for every short batch would add up.
        if self.earlier is not None and len(self.values) < max(_SHORT, values.shape[1]) > len(values):
            return replace(self, values=np.concatenate([self.values, values]))
        return Rows(values, state, len(self), self)

    def since(self, first: int) -> tuple["Rows", Array]:
        """The batch that holds row `first`, and all the rows from that batch's start on."""
        batch, values = self, [self.values]
        while batch.start > first and batch.earlier is not None:
            batch = batch.earlier
            values.append(batch.values)
        return batch, values[0] if len(values) == 1 else np.concatenate(values[::-1])

    def stretches(self, first: int) -> Iterator[Stretch]:
        batch, values = self.since(first)
        skipped = first - batch.start
        state = batch.before.advance(values[:skipped]) if skipped else batch.before
        return (stretch for _, stretch in state.stretches(values[skipped:]))
