"""The rows that a model has seen, kept so that an append copies almost nothing."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from densecast.arrays import Array
from densecast.forecasting.filter import Filter
from densecast.forecasting.stretch import Stretch
from densecast.forecasting.surprises import Tiles

_SHORT = 64  # rows; appends join a batch until it is this long
_MOST_KEPT_BYTES = 4 << 20


@dataclass(frozen=True, eq=False)
class Rows:
    """The latest batch of rows. `before` is the filter at its first row, which is row `start`.

    `earlier` has the batches before it, oldest first, and theirs are empty. Were each to link to the last,
    pickle and deepcopy would recurse once a batch.
    """

    values: Array
    before: Filter
    start: int = 0
    earlier: "tuple[Rows, ...]" = ()

    def __len__(self) -> int:
        return self.start + len(self.values)

    def extend(self, values: Array, state: Filter) -> "Rows":
        """`state` is the filter after the rows so far."""
        # A filter holds a matrix, so with many assets one for every short batch would add up.
        short = max(_SHORT, values.shape[1])
        if self.earlier and len(self.values) < short and len(values) < short:
            return replace(self, values=np.concatenate([self.values, values]))
        # The first batch stays the same object, which keeps its tiles.
        closed = replace(self, earlier=()) if self.earlier else self
        return Rows(values, state, len(self), (*self.earlier, closed))

    def since(self, first: int) -> tuple["Rows", Array]:
        """The batch that holds row `first`, and all the rows from that batch's start on."""
        batch, values = self, [self.values]
        for older in reversed(self.earlier):
            if batch.start <= first:
                break
            batch = older
            values.append(batch.values)
        return batch, values[0] if len(values) == 1 else np.concatenate(values[::-1])

    def surprises(self, first: int, weights: Array) -> Array:
        """Each portfolio's standardised return in the rows from `first` on, as calibration takes it.

        A fit that shrank a row has not bent to it, so it may stand at hundreds of standard deviations.
        Unbounded, it would decide the calibrated tail for as long as it is in the window.
        """
        parts = []
        if first == 0 and (kept := self._window._kept) is not None:
            parts, first = [tiles.surprises(weights) for tiles in kept], len(self._window)
        if first < len(self):
            parts += [stretch.tiles().surprises(weights) for stretch in self.stretches(first)]
        surprises, bound = np.hstack(parts), self.before.model.surprise_bound
        return surprises if bound is None else surprises.clip(-bound, bound)

    @property
    def _window(self) -> "Rows":
        """The first batch."""
        return self.earlier[0] if self.earlier else self

    @cached_property
    def _kept(self) -> list[Tiles] | None:
        """With few assets, running the filter again would be most of what new weights cost."""
        if not self.kept_bytes:
            return None
        return [stretch.tiles() for _, stretch in self.before.stretches(self.values)]

    @property
    def kept_bytes(self) -> int:
        """What the window's tiles take once they are made. 0 if they would be too large to keep."""
        rows, size = self._window.values.shape
        needed = 4 * rows * size * (size + 5)
        return needed if needed <= _MOST_KEPT_BYTES else 0

    def resume(self, first: int) -> tuple[Filter, Array]:
        """The filter just before row `first`, and the rows from that one on."""
        batch, values = self.since(first)
        skipped = first - batch.start
        return batch.before.advance(values[:skipped]) if skipped else batch.before, values[skipped:]

    def stretches(self, first: int) -> Iterator[Stretch]:
        state, values = self.resume(first)
        return (stretch for _, stretch in state.stretches(values))
