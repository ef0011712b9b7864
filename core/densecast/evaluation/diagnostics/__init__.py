"""Diagnostics of a fit: its history, specification tests, news impact and hedges."""

from densecast.evaluation.diagnostics.hedging import hedge
from densecast.evaluation.diagnostics.impact import news_impact
from densecast.evaluation.diagnostics.results import Diagnostics, Hedge, History, NewsImpact
from densecast.evaluation.diagnostics.specification import diagnose
from densecast.evaluation.diagnostics.timeline import history

__all__ = ["Diagnostics", "Hedge", "History", "NewsImpact", "diagnose", "hedge", "history", "news_impact"]
