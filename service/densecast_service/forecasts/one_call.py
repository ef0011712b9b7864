"""From a table to its fit, forecast and risk, with nothing stored. The route and the command share this."""

from collections.abc import Callable, Sequence
from typing import Any

from densecast.forecasting.inputs import levels_of, weights_and_value
from densecast.risk.positions import ReturnUnits, Valuation
from densecast.tables import Table
from densecast_service.forecasts.answers.assets import describe_forecast, later_row
from densecast_service.forecasts.answers.portfolios import (
    DEFAULT_LEVELS,
    RiskOptions,
    Weights,
    check_level_count,
    describe_risk,
)
from densecast_service.forecasts.answers.sources import FilteredSource, KeyedModel
from densecast_service.ledger.rows import KeyedRows, Layout
from densecast_service.models.fitting import FitPlan, SpecChoice, describe_fit, plan_fit, run_fit
from densecast_service.models.provenance import Provenance, read_warnings


def one_call(
    table: Table,
    spec: SpecChoice = None,
    levels: Sequence[float] | None = None,
    weights: Weights | None = None,
    assets: Sequence[str] | None = None,
    *,
    horizon: int = 1,
    value: float | None = None,
    positions: Weights | None = None,
    strict: bool = False,
    matrices: bool = True,
    threads: int = 1,
    progress: Callable[[float], None] | None = None,
) -> dict[str, Any]:
    """`{"fit", "forecast", "risk"}`, on equal weights by default."""
    plan, levels, weights, value = plan_call(table, spec, levels, weights, assets, value, positions)
    outcome = run_fit(plan, threads, progress)
    fit = describe_fit(1, {**outcome.summary, "notes": [*table.notes, *outcome.summary["notes"]]})
    warnings = *read_warnings(fit["warnings"]), *outcome.review.warnings()
    provenance = Provenance(None, fit["version"], fit["last_date"], fit["converged"], warnings)
    keyed = KeyedModel.start(outcome.model, plan.layout, plan.sample, int(plan.sample.keys[-1]))
    source = FilteredSource.of(keyed, provenance)
    if strict:
        source.holding([weights]).check_strictly()
    return {
        "fit": fit,
        "forecast": describe_forecast(later_row(source, horizon), matrices),
        "risk": describe_risk(source, weights, RiskOptions(levels, value, horizon)),
    }


def plan_call(
    table: Table,
    spec: SpecChoice,
    levels: Sequence[float] | None,
    weights: Weights | None,
    assets: Sequence[str] | None,
    value: float | None,
    positions: Weights | None,
) -> tuple[FitPlan, list[float], list[float], float | None]:
    """Refuse all that can be refused without a fit. Returns the plan, levels, weights and value."""
    levels = DEFAULT_LEVELS if levels is None else levels
    check_level_count(levels)
    plan = plan_fit(Layout.of(table), KeyedRows.of(table), spec, assets, window=None)
    names = plan.sample.returns.assets
    if weights is None and positions is None:
        weights = [1 / len(names)] * len(names)
    vector, value = weights_and_value(weights, value, positions, names)
    if valuation := Valuation.of(value, ReturnUnits(table.unit, plan.layout.returns, names)):
        valuation.check_held(vector[None])
    return plan, levels_of(levels).tolist(), vector.tolist(), value
