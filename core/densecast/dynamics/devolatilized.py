"""Pesaran and Pesaran's driver: u_t over the root mean square of its last p rows, row t included."""

from collections.abc import Sequence

import numpy as np

from densecast.dynamics.base import Dynamics, Moment, Residuals, Targets
from densecast.dynamics.windows import empty_window, slide
from densecast.numerics.autodiff import Value
from densecast.numerics.linalg.matrices import unit_diagonal


class Devolatilizable(Dynamics):
    """A dynamics that may be driven by devolatilized returns.

    Driven by e, or with `devolatilize` by the devolatilized u. S then comes from u itself.
    """

    options = frozenset({"devolatilize"})

    def first_carry(self, residuals: Residuals) -> Value:
        length = self.spec.devolatilize
        return empty_window(length if isinstance(length, int) else 0, self.size)

    def drivers(self, point: Value, residuals: Residuals, carry: Value) -> tuple[list[Value], Value]:
        if self.spec.devolatilize is None:
            return [residuals.standardised], carry
        window = slide(residuals.raw, carry)
        return [residuals.raw * np.sqrt(window.counts) / window.norms], window.carry

    def targets(self, residuals: Residuals, drivers: Sequence[Value], moment: Moment) -> Targets:
        series = residuals.standardised if self.spec.devolatilize is None else residuals.raw
        return {"level": unit_diagonal(moment(series))}
