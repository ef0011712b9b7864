"""From a model and the rows seen so far to the next row's law."""

from densecast.forecasting.filter import Filter, Scores
from densecast.forecasting.forecast import Forecast, JointValues
from densecast.forecasting.inputs import weight_vector
from densecast.forecasting.portfolio import Portfolio, Risks

__all__ = ["Filter", "Forecast", "JointValues", "Portfolio", "Risks", "Scores", "weight_vector"]
