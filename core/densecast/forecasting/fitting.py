"""From a window of returns to a checked, filtered model, for the library, the service and backtests."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from densecast.errors import InputError
from densecast.estimation import Summary, estimate
from densecast.estimation.choosing import settle_auto
from densecast.estimation.outliers import row_label
from densecast.estimation.scaling import Scaling, scale_window
from densecast.factors.model import FactorModel
from densecast.forecasting.filtered_model import FilteredModel
from densecast.forecasting.filtering.factor import FactorState
from densecast.forecasting.filtering.state import FilterState
from densecast.forecasting.moments import is_finite
from densecast.spec import SpecLike
from densecast.tables import Returns
from densecast.tables.quality.calendar import date_keys
from densecast.tables.quality.moves import place_of
from densecast.warnings import FitWarning
from densecast.wording import quoted


class FittedModel(NamedTuple):
    """A model that has run through its window, and what its estimation found."""

    filtered: FilteredModel
    summary: Summary
    notes: tuple[str, ...] = ()  # on how the rows were taken

    @property
    def warnings(self) -> tuple[FitWarning, ...]:
        """Those of the estimation, and of the calibration."""
        return self.summary.warnings + self.filtered.warnings


def fit_model(
    window: Returns,
    spec: SpecLike,
    *,
    std_errors: bool = True,
    threads: int = 1,
    progress: Callable[[float], None] | None = None,
) -> FittedModel:
    """Estimate, filter and check. Raises InputError unless that gives a finite forecast."""
    spec = settle_auto(window, spec)[0]
    scaling = scale_window(window if spec.dynamics == "factor" else window.whole(), spec)
    model, summary, last = estimate(
        scaling.window, spec, std_errors=std_errors, threads=threads, progress=progress
    )
    known = None
    if scaling.profile is not None:
        model, summary = replace(model, profile=scaling.profile), _of_real_rows(summary, scaling)
    elif isinstance(model, FactorModel) and last is not None:
        known = FilterState(FactorState(model, last))
    filtered = FilteredModel.start(model, window.values, date_keys(window.dates), known)
    try:
        state = filtered.state
    except InputError as error:
        # The estimator shrank the wild value, and the filter cannot take it in full.
        row, column = divmod(int(np.nanargmax(np.abs(window.values / model.scales))), len(window.assets))
        place = f"{quoted(window.assets[column])} {place_of(row_label(window, row))}"
        raise InputError(error.code, f"{error} The largest move is that of {place}.") from None
    if not has_finite_forecast(state):
        raise InputError(
            "fit-failed", "The fit gave no finite forecast. Look for wild values, or try a simpler spec."
        )
    return FittedModel(filtered, summary, scaling.notes)


def _of_real_rows(summary: Summary, scaling: Scaling) -> Summary:
    """So that fits with and without a profile compare."""
    value = summary.log_likelihood + scaling.log_jacobian
    count = summary.parameter_count + scaling.parameter_count
    return replace(
        summary,
        log_likelihood=value,
        aic=2.0 * count - 2.0 * value,
        bic=count * math.log(summary.observations) - 2.0 * value,
        parameter_count=count,
        warnings=summary.warnings + scaling.warnings,
    )


def has_finite_forecast(state: FilterState) -> bool:
    return is_finite(state.forecast())
