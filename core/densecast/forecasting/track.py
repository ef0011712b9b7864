"""A model and every row that it has seen. The library, the service and backtests all forecast from one."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from numpy.typing import ArrayLike

from densecast.arrays import Array
from densecast.estimation import FitWarning
from densecast.forecasting.calibration.law import CalibratedPortfolios
from densecast.forecasting.calibration.shape import Shapes
from densecast.forecasting.calibration.standing import LEAST_ROWS, Memory
from densecast.forecasting.filter import Filter
from densecast.forecasting.forecast import Forecast, with_convention
from densecast.forecasting.horizon_risk import horizon_risks
from densecast.forecasting.inputs import Weights, levels_of, return_rows, weight_matrix, weight_vector
from densecast.forecasting.later import LaterForecast, forecast_later
from densecast.forecasting.portfolio import ModelPortfolios, Portfolios
from densecast.forecasting.portfolio_path import PortfolioPath, trace_portfolio
from densecast.forecasting.rows import Rows
from densecast.forecasting.simulation import check_horizon, scenarios
from densecast.forecasting.stretch import Scores, Stretch
from densecast.model import Model
from densecast.risk.money import in_money
from densecast.risk.positions import Convention, Valuation
from densecast.risk.risks import Risks, with_stand_ins, zeroed

DEFAULT_PATHS = 20_000


class Track:
    """It never changes: `append` returns a new one. The first `window` rows are those that were fitted on."""

    def __init__(self, rows: Rows, window: int, memory: Memory | None, state: Filter | None = None) -> None:
        self.model: Model = rows.before.model
        self.window = window
        self._rows, self._memory, self._known_state = rows, memory, state

    @staticmethod
    def start(model: Model, window_rows: ArrayLike) -> "Track":
        values = return_rows(window_rows, model.assets, "rows")
        memory = Memory(len(values)) if model.spec.calibrate and len(values) >= LEAST_ROWS else None
        return Track(Rows(values, Filter.start(model)), len(values), memory)

    def __len__(self) -> int:
        return len(self._rows)

    @cached_property
    def state(self) -> Filter:
        return self._known_state or self._rows.before.advance(self._rows.values)

    @property
    def returns(self) -> Array:
        return self._rows.since(0)[1].copy()

    @property
    def calibrated(self) -> bool:
        return self._memory is not None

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
    def uncalibrated(self) -> "Track":
        """The same rows under the model's own law."""
        return Track(self._rows, self.window, None, self.state) if self._memory else self

    @property
    def nbytes(self) -> int:
        """About the memory that it takes, which grows as it remembers portfolios."""
        size = len(self.model.assets)
        calibration = self._memory.nbytes + self._rows.kept_bytes if self._memory else 0
        return 8 * (2 * len(self) * size + 12 * size**2) + calibration

    def append(self, rows: ArrayLike) -> "Track":
        values = return_rows(rows, self.model.assets, "rows")
        if not len(values):
            return self
        state = self.state.advance(values)
        memory = self._memory and self._memory.after_append(len(self), len(self) + len(values))
        return Track(self._rows.extend(values, self.state), self.window, memory, state)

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
        convention: Convention | None = None,
    ) -> Risks:
        """Of the sum over the next `horizon` rows. A `value` needs the returns' `convention`."""
        check_horizon(horizon)
        forecast = (
            with_convention(self._forecast, convention)
            if convention and value is not None
            else self._forecast
        )
        if horizon == 1:
            return forecast.portfolio_risks(portfolios, levels, value=value)
        weights, flat = with_stand_ins(weight_matrix(portfolios, self.model.assets))
        wanted, valuation = levels_of(levels).ravel(), Valuation.of(value, convention or Convention())
        memory, window = self._memory, self.window
        calibration = (memory.standing(self._rows, window, weights), window) if memory else None
        risks, revalued = horizon_risks(
            self.state, weights, wanted, horizon, paths, seed, calibration, valuation
        )
        risks = zeroed(risks, flat)
        if calibration:
            risks = replace(risks, record=forecast.portfolio_risks(portfolios, levels).record)
        return in_money(risks, revalued, valuation, list(portfolios)) if valuation and revalued else risks

    def scenarios(self, count: int, horizon: int = 1, seed: int = 0) -> Array:
        return scenarios(self.state, count, horizon, seed)

    def path(self, first: int = 0) -> Iterator[Stretch]:
        """The rows from `first` on, each with its forecast."""
        return self._rows.stretches(first)

    def scores(self, weights: Weights | None = None, first: int = 0) -> Scores:
        """Of the rows from `first` on. The portfolio's PIT is under the law that was served."""
        state, values = self._rows.resume(first)
        if weights is None or not self.calibrated:
            return state.score(values, weights)[1]
        path = self.portfolio_path(weight_vector(weights, self.model.assets), [], first)
        return replace(state.score(values)[1], portfolio=path.pit)

    def portfolio_path(
        self, weights: Weights, levels: ArrayLike, first: int = 0, points: Array | None = None
    ) -> PortfolioPath:
        """`weights` is one set, or an array with a row for each row from `first` on."""
        window = self.window if self.calibrated else None
        return trace_portfolio(self._rows, first, weights, levels_of(levels).ravel(), points, window)

    @cached_property
    def _forecast(self) -> Forecast:
        own = self.state.forecast()
        if self._memory is not None:
            return replace(own, _calibrate=_Calibrator(self._rows, self.window, self._memory))
        return replace(own, warnings=self.warnings) if self.warnings else own


@dataclass(frozen=True, eq=False)
class _Calibrator:
    rows: Rows
    window: int
    memory: Memory

    def __call__(self, own: ModelPortfolios) -> Portfolios:
        standing = self.memory.standing(self.rows, self.window, own.weights)
        shapes, appended = Shapes(standing.shapes, self.window), len(self.rows) - self.window
        return CalibratedPortfolios(own, shapes, standing.variances, standing.recent, appended)
