"""Density forecasts of asset returns from multivariate GARCH models.

The names here are the library's public surface, and no submodule is part of it. They load on first use, so
that importing the package does not load the compiler.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from densecast.errors import InputError as InputError
    from densecast.estimation import FitWarning as FitWarning
    from densecast.estimation import Parameter as Parameter
    from densecast.evaluation.backtests import AssetSeries as AssetSeries
    from densecast.evaluation.backtests import Backtest as Backtest
    from densecast.evaluation.backtests import BacktestSummary as BacktestSummary
    from densecast.evaluation.backtests import PortfolioSeries as PortfolioSeries
    from densecast.evaluation.diagnostics import Diagnostics as Diagnostics
    from densecast.evaluation.diagnostics import Hedge as Hedge
    from densecast.evaluation.diagnostics import History as History
    from densecast.evaluation.diagnostics import NewsImpact as NewsImpact
    from densecast.evaluation.records.own import Evaluation as Evaluation
    from densecast.evaluation.verdicts import Verdict as Verdict
    from densecast.fitted import Fit as Fit
    from densecast.fitted import fit as fit
    from densecast.fitted.backtest import backtest as backtest
    from densecast.fitted.evaluate import evaluate as evaluate
    from densecast.forecasting import Condition as Condition
    from densecast.forecasting import Factors as Factors
    from densecast.forecasting import Forecast as Forecast
    from densecast.forecasting import JointValues as JointValues
    from densecast.forecasting import LaterForecast as LaterForecast
    from densecast.forecasting import Portfolio as Portfolio
    from densecast.forecasting import Risks as Risks
    from densecast.forecasting import Scores as Scores
    from densecast.risk.hedges import BookHedge as BookHedge
    from densecast.risk.stress import Stress as Stress
    from densecast.risk.trades import Trade as Trade
    from densecast.spec import PRESETS as PRESETS
    from densecast.spec import Spec as Spec
    from densecast.tables import Limits as Limits
    from densecast.tables import Table as Table
    from densecast.tables import read_table as read_table

_NAMES = {
    "errors": ("InputError",),
    "estimation": ("FitWarning", "Parameter"),
    "evaluation.backtests": ("AssetSeries", "Backtest", "BacktestSummary", "PortfolioSeries"),
    "evaluation.diagnostics": ("Diagnostics", "Hedge", "History", "NewsImpact"),
    "evaluation.records.own": ("Evaluation",),
    "evaluation.verdicts": ("Verdict",),
    "fitted": ("Fit", "fit"),
    "fitted.backtest": ("backtest",),
    "fitted.evaluate": ("evaluate",),
    "forecasting": (
        "Condition",
        "Factors",
        "Forecast",
        "JointValues",
        "LaterForecast",
        "Portfolio",
        "Risks",
        "Scores",
    ),
    "risk.hedges": ("BookHedge",),
    "risk.stress": ("Stress",),
    "risk.trades": ("Trade",),
    "spec": ("PRESETS", "Spec"),
    "tables": ("Limits", "Table", "read_table"),
}
_HOMES = {name: home for home, names in _NAMES.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'densecast' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"densecast.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
