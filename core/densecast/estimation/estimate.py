"""One fit, from the checks to the summary."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast.dynamics.base import Residuals
from densecast.errors import InputError
from densecast.estimation.checks import check_sample
from densecast.estimation.estimators import ESTIMATORS
from densecast.estimation.factor import estimate_factors
from densecast.estimation.fit_warnings import fit_warnings
from densecast.estimation.likelihood import Likelihood
from densecast.estimation.outliers import EXTREME
from densecast.estimation.parameters import name_parameters
from densecast.estimation.solution import Solution
from densecast.estimation.standard_errors import measure_uncertainty
from densecast.estimation.summary import Summary
from densecast.estimation.window import Window
from densecast.estimation.work import Work
from densecast.factors.recursion import State
from densecast.margins.fitted import FittedMargins
from densecast.model import STANDARDISED_BOUND, DenseModel, Model, structure_for
from densecast.numerics.threads import one_blas_thread
from densecast.spec import SpecLike
from densecast.tables import Returns
from densecast.tables.return_kinds import level_assets


class Estimate(NamedTuple):
    """An estimated model, and its summary."""

    model: Model
    summary: Summary
    last: State | None = None  # the recursions after the window, where the estimation has run them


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
        if settled.dynamics == "factor":
            return Estimate(*estimate_factors(sample, settled, Work(threads, progress), std_errors))
        window = Window(structure_for(settled, sample.assets), sample.whole(), Work(threads, progress))
        solution = ESTIMATORS[str(settled.estimator)].solve(window)
        model = _freeze(window, solution)
        value = _log_likelihood(window, solution, model)
        if not math.isfinite(value):
            raise InputError(
                "fit-failed",
                "The model's covariance became singular on these rows. Look for stale prices, wild values or "
                "nearly identical assets, or try the preset 'ccc'.",
            )
        uncertainty = measure_uncertainty(window, solution) if std_errors else None
        count = window.parameter_count
        summary = Summary(
            log_likelihood=value,
            aic=2.0 * count - 2.0 * value,
            bic=count * math.log(window.rows) - 2.0 * value,
            observations=window.rows,
            parameter_count=count,
            converged=not solution.unconverged,
            warnings=tuple(fit_warnings(window, solution, uncertainty)),
            parameters=name_parameters(window, solution, uncertainty),
        )
        return Estimate(model, summary)


def _log_likelihood(window: Window, solution: Solution, model: DenseModel) -> float:
    """Of the real rows, under the model as it is served."""
    value, variances = solution.log_likelihood, solution.margins.path.variances
    if value is None or len(window.outliers.rows):
        value, variances = _filter_real_rows(window, model)
    return float(value - 0.5 * np.log(variances).sum() - window.rows * np.log(window.scales).sum())


def _filter_real_rows(window: Window, model: DenseModel) -> tuple[float, Array]:
    """The log likelihood of the standardised residuals, and the variances, from the frozen start-up."""
    structure, margins = window.structure, model.margins
    step = margins.step(margins.start, window.sample.values / model.scales)
    residuals, variances = step.residuals, step.variances[:-1]
    shocks = residuals / np.sqrt(variances)
    likelihood = Likelihood(structure.dynamics, Residuals(residuals, shocks), window.work, model.targets)
    likelihood.carry = model.first_carry
    return float(likelihood.total(model.dynamics_point, structure.density, model.density_point)), variances


def _freeze(window: Window, solution: Solution) -> DenseModel:
    structure, (path, residuals) = window.structure, solution.margins
    _, dynamics_point, density_point = structure.split(solution.point)
    targets = {name: np.asarray(target) for name, target in solution.targets.items()}
    if len(window.outliers.rows):
        targets[STANDARDISED_BOUND] = np.array([EXTREME])
    return DenseModel(
        spec=structure.spec,
        assets=structure.assets,
        scales=window.scales,
        margins=FittedMargins.freeze(structure.margin, path, window.regression),
        dynamics_point=dynamics_point.copy(),
        density_point=density_point.copy(),
        spans_gaps=structure.spec.advances and window.sample.kind == "prices",
        levels=level_assets(window.sample.returns, structure.assets),
        targets=targets,
        first_carry=structure.dynamics.first_carry(residuals),
    )
