"""From a table to its fit, forecast and risk, with nothing stored. The route and the command share this."""

import json
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from densecast.errors import InputError
from densecast.forecasting import weight_vector
from densecast.tables import Table
from densecast.tables.wording import quoted
from densecast_service.forecasts.answers import (
    DEFAULT_LEVELS,
    Source,
    Weights,
    check_levels,
    describe_forecast,
    describe_risk,
)
from densecast_service.ledger.rows import Layout, Rows
from densecast_service.models.fitting import Plan, SpecChoice, describe_fit, plan_fit, run_fit


def one_call(
    table: Table,
    spec: SpecChoice = None,
    levels: Sequence[float] | None = None,
    weights: Weights | None = None,
    assets: Sequence[str] | None = None,
    *,
    threads: int = 1,
    progress: Callable[[float], None] | None = None,
) -> dict[str, Any]:
    """`{"fit", "forecast", "risk"}`, on equal weights unless told."""
    plan, levels, weights = plan_call(table, spec, levels, weights, assets)
    outcome = run_fit(plan, threads, progress)
    fit = describe_fit(1, {**outcome.summary, "notes": [*table.notes, *outcome.summary["notes"]]})
    provenance = {
        "model": None,
        "fit": fit["version"],
        "as_of": fit["last_date"],
        "converged": fit["converged"],
        "warnings": fit["warnings"],
    }
    source = Source(outcome.state.forecast(), provenance, table.unit)
    return {"fit": fit, "forecast": describe_forecast(source), "risk": describe_risk(source, weights, levels)}


def plan_call(
    table: Table,
    spec: SpecChoice,
    levels: Sequence[float] | None,
    weights: Weights | None,
    assets: Sequence[str] | None,
) -> tuple[Plan, list[float], list[float]]:
    """Refuse all that can be refused without a fit. Returns the plan, the levels and the weights."""
    levels = DEFAULT_LEVELS if levels is None else levels
    check_levels(levels)
    plan = plan_fit(Layout.of(table), Rows.of(table), spec, assets, window=None)
    names = plan.sample.returns.assets
    weights = [1 / len(names)] * len(names) if weights is None else weights
    return plan, list(levels), weight_vector(weights, names).tolist()


def parse_spec(text: str | None) -> SpecChoice:
    """A preset's name, or a JSON object."""
    return _parse_json(text, "spec") if text and text.lstrip().startswith("{") else text


def parse_assets(text: str | None) -> list[str] | None:
    """`USD,JPY`, or a JSON list for names that hold a comma."""
    if text is None:
        return None
    if not text.lstrip().startswith("["):
        return [name.strip() for name in text.split(",")]
    return [str(name) for name in _parse_json(text, "assets")]


def parse_levels(text: str | None) -> list[float] | None:
    return None if text is None else _parse_numbers(text, "levels", "0.95,0.99")


def parse_weights(text: str | None) -> Weights | None:
    """`0.6,0.4`, `USD=1,JPY=-1`, or either as JSON."""
    form = "0.6,0.4 or USD=1,JPY=-1"
    if text is None:
        return None
    if text.lstrip().startswith("{"):
        by_name = _parse_json(text, "weights")
        return {name: _parse_number(json.dumps(cell), "weights", form) for name, cell in by_name.items()}
    if "=" not in text:
        return _parse_numbers(text, "weights", form)
    pairs = [item.rpartition("=") for item in text.split(",")]
    return _once_each([(name.strip(), _parse_number(cell, "weights", form)) for name, _, cell in pairs])


def _parse_numbers(text: str, option: str, form: str) -> list[float]:
    cells = text.strip().removeprefix("[").removesuffix("]").split(",")
    return [_parse_number(cell, option, form) for cell in cells]


def _parse_number(cell: str, option: str, form: str) -> float:
    try:
        return float(cell)
    except ValueError:
        message = f"{option} holds {quoted(cell)}, which is not a number. Write them as in {form}."
        raise InputError("bad-option", message) from None


def _parse_json(text: str, option: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_once_each)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError("bad-option", f"{option} is not valid JSON: {error}. Correct it.") from None


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for name, count in Counter(name for name, _ in pairs).items():
        if count > 1:
            raise InputError("bad-option", f"{quoted(name)} is given more than once. Keep one.")
    return dict(pairs)
