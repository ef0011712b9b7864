"""`fit`, and what it returns."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from densecast.arrays import Array
from densecast.estimation import Estimate, FitWarning, Parameter, estimate
from densecast.fitted.report import describe
from densecast.fitted.samples import as_sample, later_rows
from densecast.forecasting import DEFAULT_PATHS, Forecast, LaterForecast, Risks, Scores, Track, weight_vector
from densecast.forecasting.inputs import Weights
from densecast.spec import Spec, SpecLike
from densecast.tables import Returns


class Fit:
    """A fitted model and the rows that it has seen. It never changes: `append` returns a new one.

    The likelihood, parameters and warnings describe the window that it was fitted on. `notes` tells what was
    guessed or left out in reading that window.
    """

    def __init__(
        self, found: Estimate, sample: Returns, track: Track, last_date: np.datetime64 | None
    ) -> None:
        self._found, self._sample, self._track, self._last_date = found, sample, track, last_date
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
        self.notes: tuple[str, ...] = sample.notes

    def parameter(self, name: str, asset: str | None = None) -> Parameter:
        for parameter in self.parameters:
            if parameter.name == name and parameter.asset == asset:
                return parameter
        raise KeyError(f"The fit has no parameter {name!r} for asset={asset!r}.")

    def forecast(self) -> Forecast:
        """The law of the row after the last one seen."""
        return self._track.forecast()

    def forecast_at(self, horizon: int) -> LaterForecast:
        """The mean and covariance of the one row that many steps ahead."""
        return self._track.forecast_at(horizon)

    def risk(
        self,
        weights: Weights,
        levels: ArrayLike = 0.99,
        horizon: int = 1,
        paths: int = DEFAULT_PATHS,
        seed: int = 0,
    ) -> Risks:
        """VaR, ES and contributions for the sum of the next `horizon` rows; simulated beyond one."""
        vector = weight_vector(weights, self.assets)
        return self._track.horizon_risks({"": vector}, levels, horizon, paths, seed).of(0)

    def scenarios(self, count: int, horizon: int = 1, seed: int = 0) -> Array:
        """Joint draws of returns, with the axes scenario, step and asset."""
        return self._track.scenarios(count, horizon, seed)

    def append(self, new_rows: Any) -> "Fit":
        """Take in later returns with no refit: one row or several, as an array, a DataFrame or a Table."""
        values, dates = later_rows(new_rows, self.assets, self._last_date)
        if not len(values):
            return self
        return Fit(
            self._found, self._sample, self._track.append(values), None if dates is None else dates[-1]
        )

    def pit(self, weights: Weights | None = None) -> Scores:
        """PITs and log scores for every row seen, oldest first. Appended rows are out of sample."""
        return self._track.scores(weights)

    def __str__(self) -> str:
        return describe(self.spec, self.assets, self._found.summary, self.notes)

    def __repr__(self) -> str:
        facts = f"{len(self.assets)} assets, {self.observations} rows, converged={self.converged}"
        return f"<Fit: {self.spec.dynamics}, {self.spec.density}, {facts}>"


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
    last_date = None if sample.dates is None else sample.dates[-1]
    return Fit(found, sample, Track.start(found.model, sample.values), last_date)
