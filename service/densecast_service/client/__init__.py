"""The HTTP API from Python, with DataFrames in and out. Only the names here are public."""

from densecast_service.client.answers import (
    AdvancedModel,
    Condition,
    Density,
    Factors,
    Forecast,
    Joint,
    Pit,
    Record,
    Risk,
    Scenarios,
)
from densecast_service.client.books import BookHedge, Stress
from densecast_service.client.calls import Client
from densecast_service.client.documents import FitWarning
from densecast_service.client.errors import ClientError, JobTimeoutError, NoAnswerError, ProblemError
from densecast_service.client.resources import (
    Appended,
    Backtest,
    Changes,
    Correction,
    Dataset,
    Fit,
    Job,
    Model,
    StoredDataset,
    TableForecast,
    Withdrawn,
)
from densecast_service.client.studies import Diagnostics, Evaluation, Hedge, History, NewsImpact, ServedRecord

__all__ = [
    "AdvancedModel",
    "Appended",
    "Backtest",
    "BookHedge",
    "Changes",
    "Client",
    "ClientError",
    "Condition",
    "Correction",
    "Dataset",
    "Density",
    "Diagnostics",
    "Evaluation",
    "Factors",
    "Fit",
    "FitWarning",
    "Forecast",
    "Hedge",
    "History",
    "Job",
    "JobTimeoutError",
    "Joint",
    "Model",
    "NewsImpact",
    "NoAnswerError",
    "Pit",
    "ProblemError",
    "Record",
    "Risk",
    "Scenarios",
    "ServedRecord",
    "StoredDataset",
    "Stress",
    "TableForecast",
    "Withdrawn",
]
