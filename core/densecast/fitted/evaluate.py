"""The library's `evaluate` function."""

from typing import Any

from numpy.typing import ArrayLike

from densecast.errors import InputError
from densecast.evaluation.records.figures import from_series, from_table
from densecast.evaluation.records.own import Evaluation, evaluate_figures, one_level
from densecast.tables import Table, read_table


def evaluate(
    pnl: Any, var: ArrayLike | None = None, *, level: float, es: ArrayLike | None = None, dates: Any = None
) -> Evaluation:
    """Run a backtest's tests on your own VaR and profit and loss.

    Each `var` and `es` was stated before the `pnl` beside it, in the same unit. They are losses, and so
    positive, where a loss in `pnl` is negative. Alone, `pnl` is a table or a file with those three columns.
    """
    level = one_level(level)
    if var is not None:
        return evaluate_figures(from_series(pnl, var, es, dates), level)
    if es is not None or dates is not None:
        raise InputError("invalid-var", "There is no var. Give it too, or give one table that has them all.")
    table = pnl if isinstance(pnl, Table) else read_table(pnl, kind="returns")
    return evaluate_figures(from_table(table, level), level)
