"""From a model and the rows seen so far to the law of the rows to come."""

from densecast.forecasting.filter import Filter
from densecast.forecasting.forecast import Forecast, JointValues
from densecast.forecasting.inputs import weight_vector
from densecast.forecasting.later import LaterForecast
from densecast.forecasting.portfolio import Portfolio
from densecast.forecasting.stretch import Scores, Stretch
from densecast.forecasting.track import DEFAULT_PATHS, Track
from densecast.risk.risks import Record, Risks

__all__ = [
    "DEFAULT_PATHS",
    "Filter",
    "Forecast",
    "JointValues",
    "LaterForecast",
    "Portfolio",
    "Record",
    "Risks",
    "Scores",
    "Stretch",
    "Track",
    "weight_vector",
]
