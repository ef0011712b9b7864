"""`backtest`, for users of the library."""

from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any

from numpy.typing import ArrayLike

from densecast.errors import InputError
from densecast.evaluation.backtests import Backtest, merge, plan_backtest, run_plan
from densecast.evaluation.backtests.plan import Specs
from densecast.fitted.samples import as_sample


def backtest(
    returns: Any,
    specs: Specs = None,
    *,
    window: int,
    refit_every: int | None = None,
    expanding: bool = False,
    portfolios: Mapping[str, Any] | None = None,
    start: Any = None,
    end: Any = None,
    levels: ArrayLike | None = None,
    workers: int = 1,
    progress: Callable[[float], None] | None = None,
) -> Backtest:
    """Forecast each row from the rows before it, as a live model would have, and test the forecasts.

    `returns` is what `fit` takes. `specs` is a preset's name, a list of them, or a dict of specs by label.
    Each is fitted on the `window` rows before the first forecast, and then every `refit_every` rows.
    `portfolios` maps labels to weights, or to dated tables of them. `start` and `end` are the first and last
    rows to forecast. `workers` changes no result. `progress` is told the share done, and may raise to cancel.
    """
    if not isinstance(workers, Integral) or workers < 1:
        raise InputError("bad-option", f"workers must be a whole number, at least 1, not {workers!r:.60}.")
    plan = plan_backtest(
        as_sample(returns),
        specs,
        window=window,
        refit_every=refit_every,
        expanding=expanding,
        portfolios=portfolios,
        start=start,
        end=end,
        levels=levels,
    )
    return merge(plan, run_plan(plan, workers, progress))
