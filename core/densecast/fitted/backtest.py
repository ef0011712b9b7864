"""The library's `backtest` function: plan, run and merge in one call."""

from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from densecast.evaluation.backtests import Backtest, merge, plan_backtest, run_plan
from densecast.evaluation.backtests.plan import Specs
from densecast.fitted.arguments import (
    as_sample,
    check_parallelism,
    check_progress,
    check_switch,
    read_if_file,
)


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
    By default it is `auto`, under the label "default".
    Each is fitted on the `window` rows before the first forecast, and then every `refit_every` rows.
    `portfolios` maps labels to weights, or to dated tables of them. `start` and `end` are the first and last
    rows to forecast. `workers` changes no result. `progress` is told the share done, and may raise to cancel.
    """
    check_switch("expanding", expanding)
    check_parallelism("workers", workers)
    check_progress(progress)
    if isinstance(portfolios, Mapping):
        portfolios = {label: read_if_file(held, "returns") for label, held in portfolios.items()}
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
