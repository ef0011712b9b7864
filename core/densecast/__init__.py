"""Density forecasts of asset returns from multivariate GARCH models.

The names here are the library's public surface. They load on first use, so that importing the package does
not load the compiler.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from densecast.errors import InputError as InputError
    from densecast.estimation import FitWarning as FitWarning
    from densecast.estimation import Parameter as Parameter
    from densecast.evaluation.backtests import Backtest as Backtest
    from densecast.fitted import Fit as Fit
    from densecast.fitted import fit as fit
    from densecast.fitted.backtest import backtest as backtest
    from densecast.forecasting import Forecast as Forecast
    from densecast.forecasting import Portfolio as Portfolio
    from densecast.spec import PRESETS as PRESETS
    from densecast.spec import Spec as Spec
    from densecast.tables import Table as Table
    from densecast.tables import read_table as read_table

_HOMES = {
    "PRESETS": "spec",
    "Backtest": "evaluation.backtests",
    "Fit": "fitted",
    "FitWarning": "estimation",
    "Forecast": "forecasting",
    "InputError": "errors",
    "Parameter": "estimation",
    "Portfolio": "forecasting",
    "Spec": "spec",
    "Table": "tables",
    "backtest": "fitted.backtest",
    "fit": "fitted",
    "read_table": "tables",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'densecast' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"densecast.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
