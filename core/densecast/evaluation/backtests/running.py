"""Run one chunk, with the estimation and the filter that serve live models."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.evaluation.backtests.covariance import covariance_columns
from densecast.evaluation.backtests.horizons import period_columns
from densecast.evaluation.backtests.pieces import Attempt, Piece, join_columns
from densecast.evaluation.backtests.plan import BacktestPlan, Chunk, first_fit_failed
from densecast.evaluation.backtests.summary import Refit
from densecast.evaluation.statistics.scores import tail_thresholds
from densecast.evaluation.statistics.shortfall import deeper_levels
from densecast.forecasting import FilteredModel, fit_model
from densecast.numerics.threads import one_blas_thread
from densecast.tables.quality.calendar import date_keys
from densecast.wording import quoted

Progress = Callable[[float], None]

_BY_ASSET = ("shocks", "marginal_log_score", "marginal_pit", "conditional_pit")  # NaN where it is absent


class _Live(NamedTuple):
    """A model that has seen the sample's rows before `stop`."""

    filtered: FilteredModel
    stop: int

    def until(self, plan: BacktestPlan, stop: int) -> "_Live":
        new, dates = slice(self.stop, stop), plan.sample.dates
        keys = date_keys(None if dates is None else dates[new])
        return _Live(self.filtered.append(plan.sample.values[new], keys), stop)


def run_chunk(plan: BacktestPlan, chunk: Chunk, progress: Progress | None = None) -> Piece:
    """Depends on nothing but its arguments. `progress` is often told the share done, and may raise."""
    with one_blas_thread():
        return _run(plan, chunk, progress or (lambda _: None))


def _run(plan: BacktestPlan, chunk: Chunk, progress: Progress) -> Piece:
    attempts: list[Attempt] = []
    parts, live = [], None

    def report(share: float) -> None:
        progress((len(attempts) + share) / (chunk.stop - chunk.first))

    for refit in range(chunk.first, chunk.stop):
        attempt, fitted = _attempt(plan, chunk.spec, refit, report)
        live, earlier = fitted or live, refit
        # The parameters to keep may come from another chunk. A fit repeats bit for bit, so make it again.
        while live is None:
            earlier -= 1
            live = _attempt(plan, chunk.spec, earlier, lambda _: report(1.0))[1]
        rows = plan.served_by(refit)
        try:
            live, columns = _forecasts(plan, live, rows, lambda: report(1.0))
            parts.append(columns)
        except InputError as error:
            period = f"from {plan.label(rows[0])} to {plan.label(rows[-1])}"
            raise InputError(error.code, f"Spec {quoted(chunk.spec)}, {period}: {error.message}") from None
        attempts.append(attempt)
        report(0.0)
    return Piece(chunk, tuple(attempts), join_columns(parts))


def _attempt(plan: BacktestPlan, spec: str, refit: int, progress: Progress) -> tuple[Attempt, _Live | None]:
    window, stop = plan.window_of(refit), plan.served_by(refit).start
    as_of, observations = plan.label(stop - 1), len(window.values)
    try:
        fitted = fit_model(window, plan.specs[spec], std_errors=False, progress=progress)
    except InputError as error:
        if refit == 0:
            raise first_fit_failed(plan, spec, error) from None
        return Attempt(Refit(as_of, observations, "failed", error=error.message), 0, {}), None
    found = fitted.summary
    outcome = Refit(
        as_of,
        observations,
        "converged" if found.converged else "unconverged",
        found.log_likelihood,
        found.aic,
        found.bic,
    )
    warnings = {warning.code: warning.message for warning in fitted.warnings}
    return Attempt(outcome, found.parameter_count, warnings), _Live(fitted.filtered, stop)


@np.errstate(all="ignore")
def _forecasts(
    plan: BacktestPlan, live: _Live, rows: range, still_going: Callable[[], None]
) -> tuple[_Live, dict[str, Array]]:
    """What was served before each of `rows`, and the model after them."""
    after = live.until(plan, rows.stop)
    columns = _assets(after.filtered, len(after.filtered) - len(rows))
    least = columns.pop("least_weights")
    held = [least if each is None else _in_rows(plan, each, rows) for each in plan.portfolios.values()]
    if plan.horizon == 1:
        columns |= _side_by_side([_portfolio(plan, after.filtered, rows, weights) for weights in held])
    else:
        periods = []
        for first in plan.periods_in(rows):
            live = live.until(plan, first)
            books = [each if each.ndim == 1 else each[first - rows.start] for each in held]
            periods.append(_side_by_side([period_columns(plan, live.filtered, first, w) for w in books]))
            still_going()
        columns |= join_columns(periods)
    absent = np.isnan(plan.sample.values[rows.start : rows.stop])
    if not all((np.isfinite(each) | (name in _BY_ASSET and absent)).all() for name, each in columns.items()):
        raise InputError("not-finite", "A row is too extreme to be scored. Check for a wild value.")
    return after, columns


def _in_rows(plan: BacktestPlan, weights: Array, rows: range) -> Array:
    return (
        weights if weights.ndim == 1 else weights[rows.start - plan.rows.start : rows.stop - plan.rows.start]
    )


def _side_by_side(portfolios: list[dict[str, Array]]) -> dict[str, Array]:
    return {name: np.stack([portfolio[name] for portfolio in portfolios], axis=1) for name in portfolios[0]}


def _assets(filtered: FilteredModel, first: int) -> dict[str, Array]:
    parts = []
    for block in filtered.path(first):
        scores, shocks = block.scores(None), block.shocks
        marginal = block.marginals.log_pdf(shocks[:, :, None])[:, :, 0] - np.log(block.volatility)
        parts.append(
            {
                "log_score": scores.log_score,
                "shocks": shocks,
                "marginal_log_score": marginal,
                "marginal_pit": scores.marginal,
                "conditional_pit": scores.conditional,
            }
            | covariance_columns(block)
        )
    return join_columns(parts)


def _portfolio(plan: BacktestPlan, filtered: FilteredModel, rows: range, weights: Array) -> dict[str, Array]:
    levels, count = np.array(plan.levels), len(plan.levels)
    thresholds = tail_thresholds(plan.sample.values, weights, rows, plan.window)
    path = filtered.portfolio_path(
        weights, np.append(levels, deeper_levels(levels)), len(filtered) - len(rows), points=thresholds
    )
    return {
        "returns": path.returns,
        "mean": path.mean,
        "volatility": path.volatility,
        "pit": path.pit,
        "log_density": path.log_density,
        "var": path.var[:, :count],
        "es": path.es[:, :count],
        "deeper_var": path.var[:, count:],
        "deeper_es": path.es[:, count:],
        "threshold": thresholds,
        "below_threshold": path.cdf,
    }
