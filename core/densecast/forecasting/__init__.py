"""From a model and the rows seen so far to the law of the rows to come."""

from densecast.forecasting.filtered_model import DEFAULT_PATHS, FilteredModel
from densecast.forecasting.filtering.block import FilteredBlock, Scores
from densecast.forecasting.filtering.state import FilterState
from densecast.forecasting.fitting import FittedModel, fit_model
from densecast.forecasting.forecast import Condition, Forecast, JointValues
from densecast.forecasting.inputs import weight_vector
from densecast.forecasting.moments import Factors
from densecast.forecasting.multistep.moments import LaterForecast
from densecast.forecasting.portfolio import Portfolio
from densecast.risk.risks import Record, Risks

__all__ = [
    "DEFAULT_PATHS",
    "Condition",
    "Factors",
    "FilterState",
    "FilteredBlock",
    "FilteredModel",
    "FittedModel",
    "Forecast",
    "JointValues",
    "LaterForecast",
    "Portfolio",
    "Record",
    "Risks",
    "Scores",
    "fit_model",
    "weight_vector",
]
