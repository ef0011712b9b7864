"""Tests of persistence: GARCH against IGARCH, and the moment conditions for a stationary variance."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from densecast.arrays import Array, Flags
from densecast.estimation.estimators.two_step import two_step
from densecast.estimation.standard_errors import measure_uncertainty
from densecast.estimation.window import Window
from densecast.estimation.work import Work
from densecast.evaluation.verdicts import Verdict, inconclusive, judge, too_few_rows
from densecast.model import DenseModel, Model, structure_for
from densecast.numerics.autodiff import value_and_gradient
from densecast.spec import Spec
from densecast.tables import Returns

_LEAST_ROWS = 250
_NEARLY_ONE = 1.0 - 2e-4  # a fit stops this short of 1 where the data would take it further


def persistence_tests(
    model: Model, asset: str, residuals: Array, volatility: Array, window: int
) -> list[Verdict]:
    """`residuals` has NaN in the rows that the tests leave out."""
    if not isinstance(model, DenseModel):
        reason = (
            "The factor model's persistence is fixed below 1, not estimated, so there is nothing to test."
        )
        return [inconclusive(name, reason) for name in ("igarch", "second_moment", "log_moment")]
    usable = ~np.isnan(residuals)
    return [
        against_igarch(model, residuals[:window][usable[:window]]),
        *moment_conditions(model, asset, volatility, usable),
    ]


@np.errstate(all="ignore")
def against_igarch(model: DenseModel, residuals: Array) -> Verdict:
    """(1 - persistence) / its standard error, one-sided.

    The asset's volatility is fitted anew, alone and with a free omega. For two-step margins that is the
    model's own estimate. For the others it is one whose error is known right up to a persistence of 1.
    """
    if len(residuals) < _LEAST_ROWS:
        return too_few_rows("igarch", len(residuals), _LEAST_ROWS)
    volatility = model.spec.volatility if model.structure.margin.volatility.has_level else "garch"
    alone = Spec(mean="zero", volatility=volatility, dynamics="ccc", estimator="two_step")
    structure = structure_for(alone, ("",))
    window = Window(structure, Returns(None, ("",), residuals[:, None], np.arange(len(residuals))), Work())
    solution = two_step(window)
    value, slopes = value_and_gradient(
        lambda point: structure.margin.persistence(point.reshape(1, -1)).sum(), solution.point
    )
    integrated = "cannot be told from 1: a shock to the variance may never fade."
    if value >= _NEARLY_ONE:
        return Verdict("igarch", 0.0, 0.5, "passed", f"The persistence is on its bound, and {integrated}")
    uncertainty = measure_uncertainty(window, solution)
    error = float(np.linalg.norm(uncertainty.influences @ slopes))
    if solution.unconverged or len(uncertainty.unknown) or not error > 0.0:
        return inconclusive("igarch", "The volatility moves too little for its persistence to be measured.")
    statistic, found = (1.0 - value) / error, f"The persistence, {value:.4f} with an error of {error:.4f},"
    return judge(
        "igarch",
        statistic,
        ndtr(-statistic),
        passed=f"{found} {integrated}",
        rejected=f"{found} is below 1: shocks to the variance fade.",
    )


def moment_conditions(model: DenseModel, asset: str, volatility: Array, usable: Flags) -> Iterator[Verdict]:
    """With h_{t+1} = omega + A_t h_t, these are E[A] < 1 and E[log A] < 0. Neither has a p-value."""
    if max(model.spec.lags or (1,)) > 1:
        reason = "This condition is for a variance with one lag, and the model has more."
        yield from (inconclusive(name, reason) for name in ("second_moment", "log_moment"))
        return
    column = model.assets.index(asset)
    intercept, passed_on = _variance_equation(model, column)
    yield _condition(
        "second_moment",
        passed_on,
        passed_on < _NEARLY_ONE,
        "The persistence is below 1, so the variance has a long-run level.",
        "The persistence is 1, or on the bound just below it, so the variance has no usable long-run level.",
    )
    if intercept is None:
        yield inconclusive("log_moment", "This condition is for a variance of the GARCH family.")
        return
    if not usable.all() and usable.sum() < _LEAST_ROWS:
        yield too_few_rows("log_moment", int(usable.sum()), _LEAST_ROWS)
        return
    variances = (volatility / model.scales[column]) ** 2
    # A is 0 after a row of no news, if there is no memory. The floor keeps its logarithm finite.
    growth = float(
        np.log(np.maximum((variances[1:] - intercept) / variances[:-1], 1e-12))[usable[:-1]].mean()
    )
    if intercept == 0.0:
        reason = "The variance has no intercept, so it has no stationary law, whatever this figure is."
        yield Verdict("log_moment", growth, None, "rejected", reason)
        return
    yield _condition(
        "log_moment",
        growth,
        growth < 0.0,
        "The log moment is below 0, so the variance is stationary.",
        "The log moment is not below 0, so the variance is not stationary.",
    )


def _variance_equation(model: DenseModel, column: int) -> tuple[float | None, float]:
    """omega and E[A]."""
    dynamics = model.structure.dynamics
    if not dynamics.models_covariance:
        omega = model.margins.intercept
        return None if omega is None else float(omega[column]), float(model.margins.persistence[column])
    intercept, decay, *weights = model.recursion.table()[:, dynamics.pairs.diagonal[column]].tolist()
    squares = (weight for weight, (x, y) in zip(weights, dynamics.products, strict=True) if x == y)
    return intercept, decay + sum(squares)


def _condition(name: str, value: float, holds: bool, passed: str, rejected: str) -> Verdict:
    return Verdict(name, value, None, "passed" if holds else "rejected", passed if holds else rejected)
