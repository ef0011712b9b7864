"""The library's `fit` function, and the `Fit` that it returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.estimation import FitWarning, Parameter, Summary
from densecast.estimation.choosing import choose
from densecast.estimation.factor import asset_parameters
from densecast.factors.model import FactorModel
from densecast.fitted.appending import SeenRows, later_rows, read_later
from densecast.fitted.arguments import (
    LazyNotes,
    as_sample_and_notes,
    check_parallelism,
    check_progress,
    check_switch,
    read_if_file,
)
from densecast.fitted.printing import describe
from densecast.fitted.reviewing import LazyReview, LazyWindow
from densecast.fitted.widening import widen
from densecast.forecasting import (
    DEFAULT_PATHS,
    FilteredModel,
    Forecast,
    LaterForecast,
    Risks,
    Scores,
    fit_model,
)
from densecast.forecasting.books import hedge_book, stress_book
from densecast.forecasting.forecast import with_units
from densecast.forecasting.inputs import Weights, levels_of, weights_and_value
from densecast.forecasting.pretrade import PreTrade, trade_matrix
from densecast.forecasting.selection import later_part_of, part_of
from densecast.forecasting.supposing import ByAsset, suppose
from densecast.risk.hedges import BookHedge
from densecast.risk.positions import Valuation
from densecast.risk.risks import first_of, with_warnings
from densecast.risk.stress import Stress
from densecast.spec import Spec, SpecLike
from densecast.tables import Dates
from densecast.tables.quality.calendar import date_keys
from densecast.warnings import check_strictly, for_holdings
from densecast.wording import counted, listed, quoted

if TYPE_CHECKING:
    from densecast.evaluation.diagnostics import Diagnostics, Hedge, History, NewsImpact

Assets = Sequence[str] | None
Pairs = Sequence[Sequence[str]] | None


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model and the rows that it has seen. It never changes: `append` returns a new one.

    The likelihood and parameters describe the window that it was fitted on. `notes` tells what was
    guessed or left out in reading that window.
    """

    spec: Spec
    assets: tuple[str, ...]
    observations: int
    log_likelihood: float
    aic: float
    bic: float
    parameter_count: int
    parameters: tuple[Parameter, ...]
    converged: bool
    _notes: LazyNotes
    _summary: Summary
    _filtered: FilteredModel
    _seen: SeenRows
    _review: LazyReview
    _supposed: tuple[FitWarning, ...] | None = None  # a forecast's warnings, under `given` or `provisional`

    @property
    def notes(self) -> tuple[str, ...]:
        return self._notes.texts

    @cached_property
    def warnings(self) -> tuple[FitWarning, ...]:
        """Of the fit, and then of every row seen."""
        return self._summary.warnings + self._review.warnings

    @property
    def dates(self) -> Dates | None:
        """Of every row seen, oldest first. None if any row came without one."""
        return None if self._seen.dates is None else self._seen.dates.copy()

    def parameter(self, name: str, asset: str | None = None) -> Parameter:
        """`asset` is left out for a parameter that all share."""
        owners = {each.asset: each for each in self.parameters if each.name == name}
        if not owners:
            names = list(dict.fromkeys(each.name for each in self.parameters))
            advice = f"Choose from {listed(names)}." if names else "This spec estimates none."
            raise InputError("unknown-parameter", f"The fit has no parameter {quoted(name)}. {advice}")
        if (owner := None if asset is None else str(asset)) not in owners:
            advice = "Leave the asset out" if None in owners else f"Give one of {listed(list(owners))}"
            raise InputError(
                "unknown-parameter", f"There is no {quoted(name)} for asset={asset!r}. {advice}."
            )
        return owners[owner]

    def forecast(
        self,
        *,
        assets: Assets = None,
        given: ByAsset | None = None,
        provisional: ByAsset | None = None,
        strict: bool = False,
    ) -> Forecast:
        """The law of the row after the last one seen, or its part for `assets`, in their order.

        `given` conditions it on some assets' returns in that row. `provisional` first takes in one more row:
        live prices, or returns in a fit of returns. If `strict`, stale or suspect rows raise InputError.
        """
        whole = self._supposing(given, provisional)._forecast
        forecast = whole if assets is None else part_of(whole, assets)
        if strict:
            check_strictly(self.warnings if forecast is self._forecast else forecast.warnings, self.converged)
        return forecast

    def forecast_at(
        self, horizon: int, *, assets: Assets = None, provisional: ByAsset | None = None
    ) -> LaterForecast:
        """The mean and covariance of the one row that many steps ahead, or their part for `assets`."""
        later = self._supposing(None, provisional)._filtered.forecast_at(horizon)
        return later if assets is None else later_part_of(later, assets)

    def risk(
        self,
        weights: Weights | None = None,
        levels: ArrayLike = 0.99,
        *,
        horizon: int = 1,
        paths: int = DEFAULT_PATHS,
        seed: int = 0,
        value: float | None = None,
        positions: Weights | None = None,
        given: ByAsset | None = None,
        provisional: ByAsset | None = None,
        marginal: bool = False,
        trades: Mapping[str, Weights] | None = None,
        strict: bool = False,
    ) -> Risks:
        """VaR, ES and contributions for the sum of the next `horizon` rows; simulated beyond one.

        For losses in money, give `value`, which is what a weight of 1 is worth; or `positions`, the money in
        each asset, in place of both. The fit must be of prices, or of a Table with a unit.
        `given` and `provisional` are as in `forecast`.

        `marginal` adds the derivatives. `trades` maps labels to changes of the weights or positions.
        """
        self = self._supposing(given, provisional)
        vector, value = weights_and_value(weights, value, positions, self.assets)
        check_switch("marginal", marginal)
        changes = None if trades is None else trade_matrix(trades, self.assets)
        risks = self._filtered.horizon_risks(
            {"": vector}, levels, horizon, paths, seed, value, self._seen.units
        )
        involved = vector[None] if changes is None else np.vstack([vector, changes])
        risks = with_warnings(risks, self._forecast_warnings, self.assets, involved)
        if strict:
            check_strictly(risks.warnings, self.converged)
        if not marginal and changes is None:
            return first_of(risks)
        terms = PreTrade(
            self._filtered.forecast(), self._filtered, levels_of(levels).ravel(), horizon, paths, seed
        )
        found = first_of(terms.with_marginals(risks) if marginal else risks)
        if trades is None or changes is None:
            return found
        priced = terms.price(risks, changes, Valuation.of(value, self._seen.units), positions is not None)
        return replace(found, trades=priced.by_label(trades))

    def scenarios(
        self,
        count: int,
        *,
        horizon: int = 1,
        seed: int = 0,
        assets: Assets = None,
        calibrate: bool | None = None,
        weights: Weights | None = None,
        given: ByAsset | None = None,
        provisional: ByAsset | None = None,
    ) -> Array:
        """Joint draws of returns, with the axes scenario, step and asset.

        They follow the model's own law. With `weights`, that portfolio has the law that `risk` gives it; with
        `calibrate` alone, each asset has. `given` and `provisional` are as in `forecast`.
        """
        if calibrate is not None:
            check_switch("calibrate", calibrate)
        filtered = self._supposing(given, provisional)._filtered
        return filtered.scenarios(count, horizon, seed, assets, calibrate, weights)

    def append(self, rows: Any, *, new_assets: bool = False) -> "Fit":
        """Take in one later row or several, with no refit. Only a Table or a file may hold prices.

        With `new_assets`, a factor model also takes the columns that it lacks, with their earlier rows.
        """
        check_switch("new_assets", new_assets)
        if new_assets:
            filtered, seen, rows = widen(self._filtered, self._seen, read_later(rows, self._seen))
            return (self if filtered is self._filtered else self._widened(filtered, seen)).append(rows)
        later = later_rows(rows, self._filtered.model, self._seen)
        if not len(later.values):
            seen = self._seen if later.prices is None else replace(self._seen, prices=later.prices)
            return (
                self
                if later.left_out is None
                else replace(self, _seen=seen, _review=self._review.append(later))
            )
        filtered, seen = (
            self._filtered.append(later.values, date_keys(later.dates)),
            self._seen.after(later),
        )
        return replace(self, _filtered=filtered, _seen=seen, _review=self._review.append(later))

    def confirm(self, asset: str | None, date: Any) -> "Fit":
        """Say that a suspect value is true, which ends its warning. Give that warning's asset and date."""
        return replace(self, _review=self._review.confirm(asset, date))

    def pit(self, weights: Weights | None = None) -> Scores:
        """PITs and log scores for every row seen, oldest first. Appended rows are out of sample."""
        return self._filtered.scores(weights)

    def history(
        self, *, assets: Assets = None, pairs: Pairs = None, last: int | None = None, rolling_window: int = 60
    ) -> "History":
        """Paths of volatility and correlation, over every row seen or the `last` ones."""
        from densecast.evaluation.diagnostics import history

        dates = self._seen.dates
        return history(
            self._filtered, dates, assets=assets, pairs=pairs, last=last, rolling_window=rolling_window
        )

    def diagnostics(self, *, assets: Assets = None, pairs: Pairs = None) -> "Diagnostics":
        """Tests of the specification."""
        from densecast.evaluation.diagnostics import diagnose

        return diagnose(self._filtered, self._seen.dates, assets=assets, pairs=pairs)

    def news_impact(self, *, assets: Assets = None, pairs: Pairs = None) -> "NewsImpact":
        """How the next row's return moves the forecast after it."""
        from densecast.evaluation.diagnostics import news_impact

        return news_impact(self._filtered, assets=assets, pairs=pairs)

    def hedge(self, spot: str, futures: str) -> "Hedge":
        """The ratio that hedges `spot` with `futures`, its path, and how well it has done."""
        from densecast.evaluation.diagnostics import hedge

        return hedge(self._filtered, spot, futures, self._seen.dates, self._seen.units.returns)

    def hedge_book(
        self,
        weights: Weights | None = None,
        *,
        instruments: Sequence[str],
        positions: Weights | None = None,
        value: float | None = None,
        levels: ArrayLike = 0.99,
    ) -> BookHedge:
        """The amounts of the `instruments` that leave a whole book the least variance over the next row."""
        vector, value = weights_and_value(weights, value, positions, self.assets)
        unit = 1.0 if positions is None or value is None else value
        hedge, hedged = hedge_book(self._forecast, vector, instruments, unit)
        risks = (self._forecast.portfolio_risks({"": each}, levels, value=value) for each in (vector, hedged))
        return BookHedge(hedge, *map(first_of, risks))

    def stress(
        self,
        weights: Weights | None = None,
        *,
        start: Any = None,
        end: Any = None,
        positions: Weights | None = None,
        value: float | None = None,
        levels: ArrayLike = 0.99,
    ) -> Stress:
        """Replay the rows seen from `start` to `end` on a book. With no dates, they are its worst 250."""
        vector, value = weights_and_value(weights, value, positions, self.assets)
        found = stress_book(
            self._forecast, self._seen.sample(self._filtered), vector, levels, (start, end), value
        )
        held = {self.assets[column] for column in np.flatnonzero(vector)}
        return replace(found, warnings=for_holdings(self._forecast_warnings, held))

    def _supposing(self, given: ByAsset | None, provisional: ByAsset | None) -> "Fit":
        """A fit for forecasts and risk alone: its dates and review are still those of the real rows."""
        if given is None and provisional is None:
            return self
        seen, prices = self._seen, None
        if seen.from_prices:
            prices = np.full(len(self.assets), np.nan) if seen.prices is None else seen.prices
        found = suppose(self._filtered, self._forecast_warnings, seen.units, given, provisional, prices)
        return replace(self, _filtered=found.filtered, _supposed=found.warnings)

    def _widened(self, filtered: FilteredModel, seen: SeenRows) -> "Fit":
        model, rows = filtered.model, seen.sample(filtered)
        assert isinstance(model, FactorModel)
        added = (
            each for each in asset_parameters(model, model.specific, {}) if each.asset not in self.assets
        )
        parameters = (*self.parameters, *added)
        return replace(
            self,
            assets=model.assets,
            parameters=parameters,
            _summary=replace(self._summary, parameters=parameters),
            _filtered=filtered,
            _seen=seen,
            _review=LazyReview(LazyWindow(rows, model.handled_warnings), (), self._review.confirmed),
        )

    @cached_property
    def _forecast_warnings(self) -> tuple[FitWarning, ...]:
        """Those that a forecast or a risk carries. Other remarks on the estimates stay with the fit."""
        if self._supposed is not None:
            return self._supposed
        codes = "not-converged", "not-calibrated", "overnight-gap"
        grave = (each for each in self._summary.warnings if each.code in codes)
        return (*grave, *self._review.warnings)

    @cached_property
    def _forecast(self) -> Forecast:
        return with_units(
            replace(self._filtered.forecast(), warnings=self._forecast_warnings), self._seen.units
        )

    def __str__(self) -> str:
        summary = replace(self._summary, warnings=self.warnings)
        return describe(self.spec, self.assets, summary, self.notes)

    def __repr__(self) -> str:
        size = f"{counted(len(self.assets), 'asset')}, {self.observations} rows"
        return f"<Fit: {self.spec.dynamics}, {self.spec.density}, {size}, converged={self.converged}>"


def fit(
    returns: Any,
    spec: SpecLike = "auto",
    *,
    std_errors: bool = True,
    threads: int = 1,
    progress: Callable[[float], None] | None = None,
) -> Fit:
    """Fit a model to returns, oldest row first and one column an asset.

    `returns` is an array or a DataFrame; or a file or a Table, which may hold prices. `spec` is a preset's
    name, a dict or a Spec. A spec that does not advance leaves out the rows with a gap. Input that cannot
    be used raises `InputError`.
    """
    check_switch("std_errors", std_errors)
    check_parallelism("threads", threads)
    check_progress(progress)
    source = read_if_file(returns)
    sample, notes = as_sample_and_notes(source)
    sample, spec = choose(sample, spec)
    fitted = fit_model(sample, spec, std_errors=std_errors, threads=threads, progress=progress)
    filtered, summary = fitted.filtered, replace(fitted.summary, warnings=fitted.warnings)
    return Fit(
        spec=filtered.model.spec,
        assets=filtered.model.assets,
        **{name: value for name, value in vars(summary).items() if name != "warnings"},
        _notes=LazyNotes(notes, (*sample.notes, *fitted.notes)),
        _summary=summary,
        _filtered=filtered,
        _seen=SeenRows.start(source, sample),
        _review=LazyReview(LazyWindow(sample, filtered.model.handled_warnings)),
    )
