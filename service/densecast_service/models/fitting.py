"""From a table to a fit, with no server: the steps that stored models and the one-call route share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from densecast.estimation import check_sample
from densecast.estimation.choosing import choose
from densecast.forecasting import FilterState, fit_model
from densecast.model import Model
from densecast.spec import Spec
from densecast.tables.quality.review import Review
from densecast.tables.ragged import sample_of
from densecast_service.ledger.rows import KeyedReturns, KeyedRows, Layout

SpecChoice = str | Mapping[str, Any] | Spec | None


@dataclass(frozen=True)
class FitPlan:
    """A fit that has passed every check short of running it."""

    layout: Layout
    sample: KeyedReturns
    spec: Spec


@dataclass(frozen=True)
class FitOutcome:
    """A finished fit: its model, its filter and its review after the window, and its description."""

    model: Model
    state: FilterState
    review: Review
    summary: dict[str, Any]


def plan_fit(
    layout: Layout,
    rows: KeyedRows,
    spec: SpecChoice,
    assets: Sequence[str] | None,
    window: int | None,
    notes: Sequence[str] = (),
) -> FitPlan:
    returns, resolved = choose(sample_of(layout.table(rows, notes), assets), spec, window)
    sample = layout.keyed(rows, returns, window)
    check_sample(sample.returns, resolved)
    return FitPlan(layout, sample, resolved)


def run_fit(plan: FitPlan, threads: int = 1, progress: Callable[[float], None] | None = None) -> FitOutcome:
    returns = plan.sample.returns
    filtered, found, notes = fit_model(returns, plan.spec, threads=threads, progress=progress)
    review = Review.start(returns, plan.sample.keys, filtered.model.handled_warnings)
    summary = {
        "spec": filtered.model.spec.to_dict(),
        "assets": list(returns.assets),
        "first_date": plan.layout.label(plan.sample.keys[0]),
        "last_date": plan.layout.label(plan.sample.keys[-1]),
        "notes": [*returns.notes, *notes],
        **asdict(found),
    }
    return FitOutcome(filtered.model, filtered.state, review, summary)


def describe_fit(version: int, summary: Mapping[str, Any], corrects: int | None = None) -> dict[str, Any]:
    return {"version": version, "corrects": corrects, **summary}
