"""`fit`, and what it returns."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast.estimation import Estimate, FitWarning, Parameter, estimate
from densecast.fitted.report import describe
from densecast.fitted.samples import as_sample, later_rows
from densecast.forecasting import Filter, Forecast, Scores
from densecast.forecasting.inputs import Weights
from densecast.spec import Spec, SpecLike


class _Rows(NamedTuple):
    """The rows seen, as a chain of batches, so that an append copies nothing."""

    values: Array
    last_date: np.datetime64 | None
    earlier: "_Rows | None" = None


class Fit:
    """A fitted model and the rows that it has seen. It never changes: `append` returns a new one.

    The likelihood, parameters and warnings describe the window that it was fitted on. `notes` tells what was
    guessed or left out in reading that window.
    """

    def __init__(
        self, found: Estimate, notes: tuple[str, ...], rows: _Rows, state: Filter | None = None
    ) -> None:
        self._found, self._rows, self._known_state = found, rows, state
        summary = found.summary
        self.spec: Spec = found.model.spec
        self.assets: tuple[str, ...] = found.model.assets
        self.log_likelihood: float = summary.log_likelihood
        self.aic: float = summary.aic
        self.bic: float = summary.bic
        self.observations: int = summary.observations
        self.parameter_count: int = summary.parameter_count
        self.converged: bool = summary.converged
        self.warnings: tuple[FitWarning, ...] = summary.warnings
        self.parameters: tuple[Parameter, ...] = summary.parameters
        self.notes = notes

    def parameter(self, name: str, asset: str | None = None) -> Parameter:
        for parameter in self.parameters:
            if parameter.name == name and parameter.asset == asset:
                return parameter
        raise KeyError(f"The fit has no parameter {name!r} for asset={asset!r}.")

    def forecast(self) -> Forecast:
        """The law of the row after the last one seen."""
        return self._state.forecast()

    def append(self, new_rows: Any) -> "Fit":
        """Take in later returns with no refit: one row or several, as an array, a DataFrame or a Table."""
        values, dates = later_rows(new_rows, self.assets, self._rows.last_date)
        if not len(values):
            return self
        rows = _Rows(values, None if dates is None else dates[-1], self._rows)
        return Fit(self._found, self.notes, rows, self._state.advance(values))

    def pit(self, weights: Weights | None = None) -> Scores:
        """PITs and log scores for every row seen, oldest first. Appended rows are out of sample."""
        batches, rows = [self._rows.values], self._rows
        while rows.earlier is not None:
            rows = rows.earlier
            batches.append(rows.values)
        return Filter.start(self._found.model).score(np.concatenate(batches[::-1]), weights)[1]

    def __str__(self) -> str:
        return describe(self.spec, self.assets, self._found.summary, self.notes)

    def __repr__(self) -> str:
        facts = f"{len(self.assets)} assets, {self.observations} rows, converged={self.converged}"
        return f"<Fit: {self.spec.dynamics}, {self.spec.density}, {facts}>"

    @cached_property
    def _state(self) -> Filter:
        return self._known_state or Filter.start(self._found.model).advance(self._rows.values)


def fit(
    returns: Any,
    spec: SpecLike = None,
    std_errors: bool = True,
    *,
    threads: int = 1,
    progress: Callable[[float], None] | None = None,
) -> Fit:
    """Fit a model to returns, oldest row first and one column an asset.

    `returns` is an array, a DataFrame, or a Table from `read_table`, which may hold prices. `spec` is a
    preset's name or a dict. Rows with a gap are left out. Input that cannot be used raises `InputError`.
    """
    sample = as_sample(returns)
    found = estimate(sample, spec, std_errors=std_errors, threads=threads, progress=progress)
    return Fit(found, sample.notes, _Rows(sample.values, None if sample.dates is None else sample.dates[-1]))
