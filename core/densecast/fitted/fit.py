"""`fit`, and what it returns."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from densecast.arrays import Array
from densecast.estimation import Estimate, FitWarning, Parameter, estimate
from densecast.fitted.report import describe
from densecast.fitted.samples import as_sample, later_rows
from densecast.forecasting import DEFAULT_PATHS, Forecast, LaterForecast, Risks, Scores, Track, weight_vector
from densecast.forecasting.inputs import Weights
from densecast.spec import Spec, SpecLike
from densecast.tables import Dates, Returns

if TYPE_CHECKING:
    from densecast.evaluation.diagnostics import Diagnostics, Hedge, History, NewsImpact


class _Dates(NamedTuple):
    """The dates of the rows seen, as a chain of batches, so that an append copies nothing."""

    latest: Dates
    earlier: "_Dates | None" = None

    def joined(self) -> Dates:
        batches, link = [self.latest], self.earlier
        while link is not None:
            batches.append(link.latest)
            link = link.earlier
        return np.concatenate(batches[::-1])


class Fit:
    """A fitted model and the rows that it has seen. It never changes: `append` returns a new one.

    The likelihood, parameters and warnings describe the window that it was fitted on. `notes` tells what was
    guessed or left out in reading that window.
    """

    def __init__(self, found: Estimate, sample: Returns, track: Track, dates: _Dates | None) -> None:
        self._found, self._sample, self._track, self._dates = found, sample, track, dates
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
        values, dates = later_rows(new_rows, self.assets, self._dates and self._dates.latest[-1])
        if not len(values):
            return self
        chain = None if dates is None or self._dates is None else _Dates(dates, self._dates)
        return Fit(self._found, self._sample, self._track.append(values), chain)

    def pit(self, weights: Weights | None = None) -> Scores:
        """PITs and log scores for every row seen, oldest first. Appended rows are out of sample."""
        return self._track.scores(weights)

    def history(self, **choices: Any) -> "History":
        """Paths of volatility and correlation. Choose with `assets`, `pairs`, `last` and `rolling_window`."""
        from densecast.evaluation import diagnostics

        return diagnostics.history(self._track, self._dates and self._dates.joined(), **choices)

    def diagnostics(self, **choices: Any) -> "Diagnostics":
        """Tests of the specification. Choose with `assets` and `pairs`."""
        from densecast.evaluation import diagnostics

        return diagnostics.diagnose(self._track, self._dates and self._dates.joined(), **choices)

    def news_impact(self, **choices: Any) -> "NewsImpact":
        """How the next row's return moves the forecast after it. Choose with `assets` and `pairs`."""
        from densecast.evaluation import diagnostics

        return diagnostics.news_impact(self._track, **choices)

    def hedge(self, spot: str, futures: str) -> "Hedge":
        """The ratio that hedges `spot` with `futures`, its path, and how well it has done."""
        from densecast.evaluation import diagnostics

        return diagnostics.hedge(self._track, spot, futures, self._dates and self._dates.joined())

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
    dates = None if sample.dates is None else _Dates(sample.dates)
    return Fit(found, sample, Track.start(found.model, sample.values), dates)
