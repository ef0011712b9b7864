"""Run a recursion through the rows block by block, so that nothing holds a matrix for every row.

The blocks depend on the data's shape alone, and their results are added up in order. So the number of threads
changes nothing.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from densecast.arrays import Array
from densecast.dynamics.scan import Scanner
from densecast.estimation.work import Work
from densecast.numerics.autodiff import Tape, Value, is_traced, plain, record
from densecast.numerics.simd.lanes import WIDTH
from densecast.numerics.simd.tiles import sum_rows
from densecast.numerics.threads import ordered_map

Result = TypeVar("Result")
Deviance = Callable[[Value, Value, Value], Value]  # from states, vectors and the density's point, to tiles

_BLOCK_BYTES = 640 << 10  # of states; with their factors, a block then fits a level-2 cache


class ScanInputs(NamedTuple):
    """The inputs of one run. Any of the Values may be traced."""

    table: Value
    first: Value
    drivers: Value
    vectors: Value


class BlockedScan:
    """A recursion run over blocks of rows, with checkpoints for the gradient."""

    def __init__(self, scanner: Scanner, entries: int, rows: int, work: Work) -> None:
        self._scanner, self._rows, self._work = scanner, rows, work
        tiles = -(-rows // WIDTH)
        fitting = _BLOCK_BYTES // (8 * WIDTH * entries)
        # Each block has a fixed cost, so up to twice the size is better than two blocks, or very short ones.
        # With very many assets, the root balances a block's memory against that of the blocks' first states.
        most = max(fitting, min(2 * fitting, 16), math.isqrt(tiles // 32), 1)
        most = tiles if tiles <= 2 * fitting else most
        length = -(-tiles // -(-tiles // most))
        self._spans = [slice(start, start + length) for start in range(0, tiles, length)]

    def map(self, function: Callable[[Array, Array], Result], run: ScanInputs) -> Iterator[Result]:
        """`function(states, vectors)` for each block."""

        def scanned() -> Iterator[tuple[Array, Array]]:
            state = run.first
            for span in self._spans:
                states, state = self._scanner.run(run.table, state, run.drivers[span], self._count(span))
                self._work.tick()
                yield states, run.vectors[span]

        return ordered_map(
            lambda block: function(*block), scanned(), min(self._work.threads, len(self._spans))
        )

    def log_likelihood(self, deviance: Deviance, run: ScanInputs, density_point: Value) -> Value:
        """-1/2 times the sum of the deviance over the rows."""
        if len(self._spans) == 1:
            self._work.tick()
            states, _ = self._scanner.run(run.table, run.first, run.drivers, self._rows)
            return sum_rows(deviance(states, run.vectors, density_point), self._rows, -0.5)
        if not is_traced(*run, density_point):
            parts = self.map(lambda states, vectors: deviance(states, vectors, density_point), run)
            return sum_rows(np.concatenate(list(parts)), self._rows, -0.5)
        value, gradients = self._differentiate(deviance, run, density_point)
        return record(
            value, (*run, density_point), lambda bar: [g if g is None else bar * g for g in gradients]
        )

    def _differentiate(
        self, deviance: Deviance, run: ScanInputs, density_point: Value
    ) -> tuple[Any, list[Any]]:
        """Find each block's first state, then go back through the blocks, each on a tape of its own."""
        table, first, drivers, vectors = map(plain, run)
        firsts = [first]
        for span in self._spans[:-1]:
            firsts.append(self._scanner.skip(table, firsts[-1], drivers[span], self._count(span)))

        def differentiate_block(block: tuple[slice, Array]) -> tuple[Any, Tape, Value, list[Value]]:
            (span, state), tape = block, Tape()
            inputs = [tape.watch(table), tape.watch(state)]
            for source, part in ((run.drivers, drivers[span]), (run.vectors, vectors[span])):
                inputs.append(tape.watch(part) if is_traced(source) else part)
            inputs.append(tape.watch(plain(density_point)))
            states, last = self._scanner.run(inputs[0], inputs[1], inputs[2], self._count(span))
            value = sum_rows(deviance(states, inputs[3], inputs[4]), self._count(span), -0.5)
            # The scan's own step must wait for the adjoint that the next block hands back.
            tape.run_back(value, until=1)
            return plain(value), tape, last, inputs

        total, table_bar, density_bar, state_bar = np.float64(0.0), 0.0, 0.0, np.zeros(len(first))
        series_bars = [
            np.empty(each.shape) if is_traced(each) else None for each in (run.drivers, run.vectors)
        ]
        backwards = list(zip(self._spans, firsts, strict=True))[::-1]
        results = ordered_map(differentiate_block, backwards, self._work.threads)
        for (span, _), (value, tape, last, inputs) in zip(backwards, results, strict=True):
            tape.run_back(last, state_bar)
            total, state_bar = total + value, inputs[1].gradient
            table_bar, density_bar = table_bar + inputs[0].gradient, density_bar + inputs[4].gradient
            for bar, watched in zip(series_bars, inputs[2:4], strict=True):
                if bar is not None:
                    bar[span] = watched.gradient
            self._work.tick()
        return total, [table_bar, state_bar, *series_bars, density_bar]

    def _count(self, span: slice) -> int:
        return int(min(span.stop * WIDTH, self._rows) - span.start * WIDTH)
