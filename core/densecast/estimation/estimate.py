"""One fit, from the checks to the summary."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from densecast.errors import InputError
from densecast.estimation.cautions import cautions
from densecast.estimation.checks import check_sample
from densecast.estimation.estimators import ESTIMATORS
from densecast.estimation.parameters import name_parameters
from densecast.estimation.solution import Solution
from densecast.estimation.standard_errors import measure_uncertainty
from densecast.estimation.summary import Summary
from densecast.estimation.window import Window
from densecast.estimation.work import Work
from densecast.model import Model, structure_for
from densecast.numerics.threads import one_blas_thread
from densecast.spec import SpecLike
from densecast.tables import Returns


class Estimate(NamedTuple):
    model: Model
    summary: Summary


def estimate(
    sample: Returns,
    spec: SpecLike,
    *,
    std_errors: bool = True,
    threads: int = 1,
    progress: Callable[[float], None] | None = None,
) -> Estimate:
    """`progress` is often told the share done, and may raise to cancel. `threads` changes no result."""
    # Out of bounds, a likelihood is NaN by design.
    with one_blas_thread(), np.errstate(all="ignore"):
        settled = check_sample(sample, spec)
        window = Window(structure_for(settled, sample.assets), sample, Work(threads, progress))
        solution = ESTIMATORS[str(settled.estimator)].solve(window)
        variances = solution.margins.filtered.variances
        value = (
            solution.log_likelihood
            - 0.5 * np.log(variances).sum()
            - window.rows * np.log(window.scales).sum()
        )
        if not math.isfinite(value):
            raise InputError(
                "fit-failed",
                "The model's covariance became singular on these rows. Look for stale prices, wild values or "
                "nearly identical assets, or try the preset 'ccc'.",
            )
        uncertainty = measure_uncertainty(window, solution) if std_errors else None
        count = window.structure.parameter_count
        summary = Summary(
            log_likelihood=float(value),
            aic=float(2.0 * count - 2.0 * value),
            bic=float(count * math.log(window.rows) - 2.0 * value),
            observations=window.rows,
            parameter_count=count,
            converged=not solution.unconverged,
            warnings=tuple(cautions(window, solution, uncertainty)),
            parameters=name_parameters(window, solution, uncertainty),
        )
        return Estimate(_freeze(window, solution), summary)


def _freeze(window: Window, solution: Solution) -> Model:
    structure, (filtered, residuals) = window.structure, solution.margins
    _, dynamics_point, density_point = structure.split(solution.point)
    return Model(
        spec=structure.spec,
        assets=structure.assets,
        scales=window.scales,
        mean_constants=window.regression.constants,
        coefficients=filtered.coefficients,
        dynamics_point=dynamics_point.copy(),
        density_point=density_point.copy(),
        targets={name: np.asarray(target) for name, target in solution.targets.items()},
        first_regressor=window.regression.first,
        first_variance=filtered.variances[0].copy(),
        first_carry=structure.dynamics.first_carry(residuals),
    )
