"""A model and every row that it has seen. The library, the service and backtests all forecast from one."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from densecast.arrays import Array, Indices
from densecast.errors import InputError
from densecast.estimation import FitWarning
from densecast.forecasting.calibration.assets import AssetCalibration
from densecast.forecasting.calibration.branch import BranchCache, LiveRow
from densecast.forecasting.calibration.given import CalibratedGivenPortfolios
from densecast.forecasting.calibration.portfolios import CalibratedPortfolios
from densecast.forecasting.calibration.semiparametric import SemiparametricLaw
from densecast.forecasting.calibration.state import LEAST_ROWS, CalibrationCache, CalibrationState
from densecast.forecasting.filtering.block import FilteredBlock, Scores
from densecast.forecasting.filtering.history import ReturnHistory
from densecast.forecasting.filtering.state import FilterState, checked_rows, keys_or_undated
from densecast.forecasting.forecast import Forecast, with_units
from densecast.forecasting.given import GivenPortfolios, condition
from densecast.forecasting.inputs import Weights, levels_of, weight_matrix, weight_vector
from densecast.forecasting.moments import cells_of
from densecast.forecasting.multistep.given import opening_with
from densecast.forecasting.multistep.moments import LaterForecast, forecast_later
from densecast.forecasting.multistep.risk import calibrating, horizon_risks
from densecast.forecasting.multistep.simulation import check_horizon, scenarios
from densecast.forecasting.multistep.steps import Adjust
from densecast.forecasting.portfolio import ModelPortfolios, Portfolios
from densecast.forecasting.portfolio_path import PortfolioPath, trace_portfolio
from densecast.forecasting.provisional import ready_for
from densecast.forecasting.selection import columns_of
from densecast.model import Model
from densecast.risk.money import in_money
from densecast.risk.positions import ReturnUnits, Valuation
from densecast.risk.risks import Risks, with_stand_ins, zeroed

DEFAULT_PATHS = 20_000
_MOST_CALIBRATED_CELLS = 2e10  # assets to calibrate x assets x rows


class FilteredModel:
    """A fitted model and the rows that it has run through.

    It never changes: `append` returns a new one. The first `window` rows are those that were fitted on.
    """

    def __init__(
        self,
        rows: ReturnHistory,
        window: int,
        cache: CalibrationCache | None,
        state: FilterState | None = None,
    ) -> None:
        self.model: Model = rows.before.model
        self.window = window
        self._rows, self._cache, self._known_state = rows, cache, state

    @staticmethod
    def start(
        model: Model, window_rows: ArrayLike, keys: Indices | None = None, after: FilterState | None = None
    ) -> "FilteredModel":
        """`keys` are the rows' times in microseconds. Only a model with a profile takes note of them.

        `after` spares a pass, if the state after these rows is known.
        """
        values = checked_rows(window_rows, model)
        cache = CalibrationCache(len(values)) if model.spec.calibrate and len(values) >= LEAST_ROWS else None
        keys = keys_or_undated(keys, len(values)) if model.profile else None
        return FilteredModel(
            ReturnHistory(values, FilterState.start(model), keys=keys), len(values), cache, after
        )

    @staticmethod
    def through(model: Model, rows: Array, keys: Indices | None, window: int) -> "FilteredModel":
        """After all these rows, of which the first `window` were fitted on."""
        first, later = (None, None) if keys is None else (keys[:window], keys[window:])
        return FilteredModel.start(model, rows[:window], first).append(rows[window:], later)

    def __len__(self) -> int:
        return len(self._rows)

    @cached_property
    def state(self) -> FilterState:
        return self._known_state or self._rows.before.advance(self._rows.values, self._rows.keys)

    @property
    def returns(self) -> Array:
        return self._rows.since(0)[1].copy()

    @property
    def keys(self) -> Indices | None:
        """Of every row, if the model has a profile."""
        return self._rows.keys_since(0)

    @property
    def calibrated(self) -> bool:
        return self._cache is not None

    @property
    def warnings(self) -> tuple[FitWarning, ...]:
        if not self.model.spec.calibrate or self.window >= LEAST_ROWS:
            return ()
        message = (
            f"Calibration needs a window of {LEAST_ROWS} rows, and this one has {self.window}. "
            "These are the model's own figures."
        )
        return (FitWarning("not-calibrated", message),)

    @cached_property
    def uncalibrated(self) -> "FilteredModel":
        """The same rows under the model's own law."""
        return FilteredModel(self._rows, self.window, None, self.state) if self._cache else self

    @property
    def nbytes(self) -> int:
        """About the memory that it takes, which grows as it remembers portfolios."""
        size = len(self.model.assets)
        calibration = self._cache.nbytes + self._rows.kept_bytes if self._cache else 0
        return 8 * (2 * len(self) * size + 12 * cells_of(self._forecast)) + calibration

    def append(self, rows: ArrayLike, keys: Indices | None = None) -> "FilteredModel":
        values = checked_rows(rows, self.model)
        if not len(values):
            return self
        keys = keys_or_undated(keys, len(values)) if self.model.profile else None
        state = self.state.advance(values, keys)
        cache = self._cache and self._cache.after_append(len(self), len(self) + len(values))
        return FilteredModel(self._rows.extend(values, self.state, keys), self.window, cache, state)

    def after_provisional(self, row: Array) -> tuple["FilteredModel", Array]:
        """As after appending this row, with nothing shared changed; and the row in standard deviations.

        It may have gaps even if the spec waits. With a profile, it takes the slot that is expected.
        """
        values, before = row[None], ready_for(self.state, row)
        keys = keys_or_undated(None, 1) if self.model.profile else None
        state, block = next(before.blocks(values, keys))
        cache = self._cache and BranchCache(self._cache, self._rows, LiveRow.of(block))
        rows = self._rows.extend(values, self.state, keys)
        return FilteredModel(rows, self.window, cache, state), block.shocks[0]

    def given(self, returns: Array) -> "FilteredModel":
        """With its next row conditioned on the `returns` that are not NaN."""
        state = replace(self.state, given=condition(self._forecast, returns))
        return FilteredModel(self._rows, self.window, self._cache, state)

    def forecast(self) -> Forecast:
        return self._forecast

    def forecast_at(self, horizon: int) -> LaterForecast:
        return forecast_later(self.state, horizon)

    def horizon_risks(
        self,
        portfolios: Mapping[str, Weights],
        levels: ArrayLike,
        horizon: int,
        paths: int = DEFAULT_PATHS,
        seed: int = 0,
        value: float | None = None,
        units: ReturnUnits | None = None,
    ) -> Risks:
        """Of the sum over the next `horizon` rows. A `value` needs the returns' `units`."""
        check_horizon(horizon)
        forecast = with_units(self._forecast, units) if units and value is not None else self._forecast
        if horizon == 1:
            return forecast.portfolio_risks(portfolios, levels, value=value)
        weights, flat = with_stand_ins(weight_matrix(portfolios, self.model.assets))
        wanted, valuation = levels_of(levels).ravel(), Valuation.of(value, units or ReturnUnits())
        cache, window = self._cache, self.window
        calibration = (cache.state(self._rows, window, weights), window) if cache else None
        risks, revalued = horizon_risks(
            self.state, weights, wanted, horizon, paths, seed, calibration, valuation, self._opening(weights)
        )
        risks = zeroed(risks, flat)
        if calibration:
            risks = replace(risks, record=forecast.portfolio_risks(portfolios, levels).record)
        return in_money(risks, revalued, valuation, list(portfolios)) if valuation and revalued else risks

    def scenarios(
        self,
        count: int,
        horizon: int = 1,
        seed: int = 0,
        assets: Sequence[str] | None = None,
        calibrate: bool | None = None,
        weights: Weights | None = None,
    ) -> Array:
        """Calibrated ones give `weights`, or else each asset, the law that its risk has."""
        columns = None if assets is None else columns_of(assets, self.model.assets)
        vector = None if weights is None else weight_vector(weights, self.model.assets)
        if vector is not None and calibrate is not None and not calibrate:
            raise InputError(
                "invalid-weights", "weights name the portfolio to calibrate. Leave them out, or calibrate."
            )
        calibration = None
        if self.calibrated and vector is not None:
            calibration = partial(self._for_portfolio, vector)
        elif self.calibrated and calibrate:
            # Beyond one row, every asset's shocks feed the recursions.
            calibration = partial(self._for_assets, columns if horizon == 1 else None, horizon)
        return scenarios(self.state, count, horizon, seed, columns, calibration)

    def path(self, first: int = 0) -> Iterator[FilteredBlock]:
        """The rows from `first` on, each with its forecast."""
        return self._rows.blocks(first)

    def scores(self, weights: Weights | None = None, first: int = 0) -> Scores:
        """Of the rows from `first` on. The portfolio's PIT is under the law that was served."""
        state, values, keys = self._rows.resume(first)
        if weights is None or not self.calibrated:
            return state.score(values, weights, keys)[1]
        path = self.portfolio_path(weight_vector(weights, self.model.assets), [], first)
        return replace(
            state.score(values, keys=keys)[1], portfolio=np.where(path.volatility > 0.0, path.pit, np.nan)
        )

    def portfolio_path(
        self, weights: Weights, levels: ArrayLike, first: int = 0, points: Array | None = None
    ) -> PortfolioPath:
        """`weights` is one set, or an array with a row for each row from `first` on."""
        window = self.window if self.calibrated else None
        return trace_portfolio(self._rows, first, weights, levels_of(levels).ravel(), points, window)

    def _calibration(self, weights: Array) -> CalibrationState:
        assert self._cache is not None
        return self._cache.state(self._rows, self.window, weights)

    def _opening(self, weights: Array) -> CalibrationState | None:
        """The calibration of the next row, if that is conditioned."""
        given = self.state.given
        return self._calibration(given._hedged(weights)) if given and self._cache else None

    def _for_portfolio(self, weights: Array) -> Adjust:
        held = weights[None]
        return calibrating(weights, self._calibration(held), self.window, 0, self._opening(held))

    def _for_assets(self, columns: Indices | None, horizon: int) -> Adjust:
        size, given = len(self.model.assets), self.state.given
        columns = np.arange(size) if columns is None else columns
        if len(columns) * size * len(self) > _MOST_CALIBRATED_CELLS:
            raise InputError(
                "simulation-too-large",
                f"Calibrating {len(columns):,} assets one by one would take too long. Give weights, or ask "
                "for fewer assets at horizon 1.",
            )
        plain = partial(AssetCalibration, columns=columns, window=self.window)
        if given is None:
            return plain(self.state.forecast(), calibrate=self._calibration)
        first = plain(given, calibrate=lambda units: self._calibration(given._hedged(units)))
        if horizon == 1:
            return first
        return opening_with(first, plain(given._before.uncalibrated, calibrate=self._calibration))

    @cached_property
    def _forecast(self) -> Forecast:
        own = self.state.forecast()
        if self._cache is not None:
            return replace(own, _calibrate=_Calibrator(self._rows, self.window, self._cache))
        return replace(own, warnings=self.warnings) if self.warnings else own


@dataclass(frozen=True, eq=False)
class _Calibrator:
    """Turns portfolios under the model's own law into calibrated ones. Unlike a closure, it pickles."""

    rows: ReturnHistory
    window: int
    cache: CalibrationCache

    def standardised_after(self, book: Array, changes: Array) -> Array:
        """The standardised returns of `book` after each change. A provisional row is kept apart."""
        rows = self.cache if isinstance(self.cache, BranchCache) else self.rows
        return rows.standardised_after(book, changes)

    def __call__(self, own: ModelPortfolios) -> Portfolios:
        if isinstance(own, GivenPortfolios):
            state = self.cache.state(self.rows, self.window, own.hedged)
            return CalibratedGivenPortfolios(
                own, SemiparametricLaw(state.shapes, self.window), state.variances
            )
        state = self.cache.state(self.rows, self.window, own.weights)
        shapes, appended = (
            SemiparametricLaw(state.shapes, self.window),
            len(self.rows) - self.window,
        )
        return CalibratedPortfolios(own, shapes, state.variances, state.recent, appended)
