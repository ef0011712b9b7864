"""From the search's coordinates to named parameters in the data's unit."""

from collections.abc import Callable, Iterator

import numpy as np

from densecast.arrays import Array, Flags
from densecast.estimation.differences import STEP
from densecast.estimation.solution import Solution
from densecast.estimation.standard_errors import Uncertainty
from densecast.estimation.summary import Parameter
from densecast.estimation.window import Window
from densecast.parts import Part

_NEGLIGIBLE = 1e-3  # a relative change along a flat direction


def name_parameters(
    window: Window, solution: Solution, uncertainty: Uncertainty | None
) -> tuple[Parameter, ...]:
    structure = window.structure
    dynamics, density, first = structure.dynamics, structure.density, structure.margin_count
    constants = structure.margin.mean.report(window.regression.constants, structure.assets, window.scales)

    def report_dynamics(point: Array) -> Array:
        return dynamics.report(point, solution.targets, window.scales)

    return (
        *_of_margins(window, solution, uncertainty),
        *(Parameter(*constant, None) for constant in constants),
        *_of_part(dynamics, report_dynamics, solution.point, first, uncertainty),
        *_of_part(density, density.report, solution.point, first + len(dynamics.space), uncertainty),
    )


def _of_margins(window: Window, solution: Solution, uncertainty: Uncertainty | None) -> Iterator[Parameter]:
    structure, margin = window.structure, window.structure.margin
    points = structure.split(solution.point)[0]
    factors = margin.units(window.regression.constants, window.scales)
    errors: list[float | None] = [None] * points.size
    if uncertainty is not None and points.size:
        pinned = np.concatenate([margin.space.on_bound(point) for point in points])
        sizes = (np.abs(points) + margin.space.sizes).ravel()
        influences, unknown = (each[:, : points.size] for each in uncertainty[:2])
        errors = _errors(influences * factors.ravel(), unknown / sizes, pinned)
    values = iter(zip((points * factors).ravel().tolist(), errors, strict=True))
    omegas = margin.targeted_omegas(solution.margins.path, window.scales) if margin.targets_omega else None
    for column, asset in enumerate(structure.assets):
        yield from (Parameter(name, asset, *next(values)) for name in margin.names)
        if omegas is not None:
            yield Parameter("omega", asset, float(omegas[column]), None)


def _of_part(
    part: Part, report: Callable[[Array], Array], whole: Array, first: int, uncertainty: Uncertainty | None
) -> Iterator[Parameter]:
    if not part.labels:
        return
    own = slice(first, first + len(part.space))
    point = whole[own]
    values = report(point)
    errors: list[float | None] = [None] * len(values)
    if uncertainty is not None:
        # The delta method. Each step goes away from the nearer bound.
        sizes = np.abs(point) + part.space.sizes
        steps = STEP * np.where(part.space.upper - point < point - part.space.lower, -sizes, sizes)
        slopes = np.array([report(point + step) - values for step in np.diag(steps)]) / steps[:, None]
        reach = np.maximum(np.abs(slopes * sizes[:, None]).max(axis=0), 1e-300)
        unknown = uncertainty.unknown[:, own] @ slopes / reach
        errors = _errors(uncertainty.influences[:, own] @ slopes, unknown, part.pinned(point))
    for label, value, error in zip(part.labels, values.tolist(), errors, strict=True):
        yield Parameter(label.name, label.asset, value, error)


def _errors(influences: Array, unknown: Array, pinned: Flags) -> list[float | None]:
    errors = np.sqrt((influences * influences).sum(axis=0))
    known = ~pinned & (np.abs(unknown) < _NEGLIGIBLE).all(axis=0) & (errors > 0.0) & np.isfinite(errors)
    return [error if usable else None for error, usable in zip(errors.tolist(), known, strict=True)]
