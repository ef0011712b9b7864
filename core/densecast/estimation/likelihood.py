"""The log density of the standardised residuals, as a function of the dynamics and the density."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from densecast.arrays import Array
from densecast.densities.base import Density
from densecast.densities.normal import Normal
from densecast.dynamics.base import Dynamics, Residuals, Targets
from densecast.dynamics.scan import Scanner
from densecast.estimation.blocks import BlockedScan, ScanInputs
from densecast.estimation.work import Work
from densecast.numerics.autodiff import Value, concatenate
from densecast.numerics.linalg.matrices import second_moment
from densecast.numerics.linalg.pairs import Pairs
from densecast.numerics.simd.tiles import from_tiles, sum_rows, to_tiles


class Likelihood:
    """The log likelihood of the standardised residuals.

    The residuals may be traced. `targets`, if given, stand in for those of the window.
    """

    whole = True  # It is that of all the assets together, so the dynamics' own shortcuts apply.

    def __init__(
        self, dynamics: Dynamics, residuals: Residuals, work: Work, targets: Targets | None = None
    ) -> None:
        self.dynamics, self.residuals, self.work = dynamics, residuals, work
        self.rows = len(residuals.raw)
        self.terms = self.rows * dynamics.size  # what the searches' tolerances are relative to
        self.carry = dynamics.first_carry(residuals)
        self._frozen_targets = targets
        self._driven: tuple[Sequence[Value], Targets] | None = None
        self._tiled: Value = None  # the drivers

    @staticmethod
    def cost(assets: int) -> int:
        """Roughly, the arithmetic for one row."""
        return assets**3

    def for_dynamics(self, dynamics: Dynamics) -> "Likelihood":
        """The same likelihood under another dynamics."""
        return type(self)(dynamics, self.residuals, self.work, self._frozen_targets)

    def targets(self, dynamics_point: Value) -> Targets:
        return self._drive(dynamics_point)[1]

    def total(
        self, dynamics_point: Value, density: Density, density_point: Value, penalised: bool = False
    ) -> Value:
        drivers, targets = self._drive(dynamics_point)
        value = self._total(dynamics_point, drivers, targets, density, density_point)
        penalty = self.dynamics.penalty(dynamics_point, targets) if penalised else None
        return value if penalty is None else value - penalty

    def by_row(self, dynamics_point: Array, density: Density, density_point: Array) -> Array:
        log_determinant, measured = self.measure(dynamics_point, density)
        return row_values(log_determinant + density.deviance(density_point, measured), self.rows)

    def measure(self, dynamics_point: Array, density: Density) -> tuple[Array, Array]:
        """Tiles of the log determinant, and of what the density's `deviance` takes."""
        drivers, targets = self._drive(dynamics_point)
        if (found := self._at_once(dynamics_point, drivers, targets, density)) is not None:
            return found
        run = self._prepare(dynamics_point, drivers, targets)
        parts = self._blocks.map(lambda states, vectors: self._measure(density, states, vectors), run)
        log_determinant, measured = map(np.concatenate, zip(*parts, strict=True))
        return log_determinant, measured

    def _total(
        self, point: Value, drivers: Sequence[Value], targets: Targets, density: Density, density_point: Value
    ) -> Value:
        if self.whole and type(density) is Normal:
            value = self.dynamics.normal_at_once(point, targets, drivers, self.residuals.standardised)
            if value is not None:
                self.work.tick()
                return value
        if (found := self._at_once(point, drivers, targets, density)) is not None:
            return sum_rows(found[0] + density.deviance(density_point, found[1]), self.rows, -0.5)

        def deviance(states: Value, vectors: Value, shape: Value) -> Value:
            log_determinant, measured = self._measure(density, states, vectors)
            return log_determinant + density.deviance(shape, measured)

        return self._blocks.log_likelihood(deviance, self._prepare(point, drivers, targets), density_point)

    def _at_once(
        self, point: Value, drivers: Sequence[Value], targets: Targets, density: Density
    ) -> tuple[Value, Value] | None:
        if not self.whole:
            return None
        shocks = self.residuals.standardised
        found = self.dynamics.measure_at_once(point, targets, drivers, shocks, density.elliptical)
        if found is not None:
            self.work.tick()
        return found

    @cached_property
    def _layout(self) -> tuple[Pairs, Scanner, Value]:
        return self._lay_out()

    @cached_property
    def _blocks(self) -> BlockedScan:
        pairs, scanner, _ = self._layout
        return BlockedScan(scanner, len(pairs), self.rows, self.work)

    def _lay_out(self) -> tuple[Pairs, Scanner, Value]:
        """The entries of Q that are followed, and the tiles of e that go with them."""
        return self.dynamics.pairs, self.dynamics.scanner, to_tiles(self.residuals.standardised)

    def _measure(self, density: Density, states: Value, vectors: Value) -> tuple[Value, Value]:
        return (self.dynamics.distance if density.elliptical else self.dynamics.whiten)(states, vectors)

    def _drive(self, point: Value) -> tuple[Sequence[Value], Targets]:
        if self._driven is None or self.dynamics.drivers_move:
            drivers, _ = self.dynamics.drivers(point, self.residuals, self.carry)
            targets = self._frozen_targets or self.dynamics.targets(self.residuals, drivers, second_moment)
            self._driven, self._tiled = (drivers, targets), None
        return self._driven

    def _prepare(self, point: Value, drivers: Sequence[Value], targets: Targets) -> ScanInputs:
        pairs, _, vectors = self._layout
        if self._tiled is None:
            self._tiled = to_tiles(concatenate(drivers, axis=1))
        recursion = self.dynamics.recursion(point, targets, pairs)
        return ScanInputs(recursion.table(), recursion.first, self._tiled, vectors)


def row_values(deviance: Array, rows: int) -> Array:
    """Each row's log likelihood, from tiles of its deviance."""
    return np.asarray(-0.5 * from_tiles(deviance)[:rows].sum(axis=1))
