"""The library's `backtest` function: plan, run and merge in one call."""

import os
from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from densecast.evaluation.backtests import Backtest, merge, plan_backtest, run_plan
from densecast.evaluation.backtests.holdings import is_min_variance
from densecast.evaluation.backtests.plan import Specs
from densecast.fitted.arguments import (
    as_sample,
    check_parallelism,
    check_progress,
    check_switch,
    read_if_file,
)
from densecast.forecasting import DEFAULT_PATHS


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
    horizon: int = 1,
    paths: int = DEFAULT_PATHS,
    seed: int = 0,
    dataset: str | None = None,
    workers: int = 1,
    progress: Callable[[float], None] | None = None,
) -> Backtest:
    """Forecast each row from the rows before it, as a live model would have, and test the forecasts.

    `returns` is what `fit` takes. `specs` is a preset's name, a list of them, or a dict of specs by label.
    By default it is `auto`, under the label "default".
    Each is fitted on the `window` rows before the first forecast, and then every `refit_every` rows.
    `portfolios` maps labels to weights, to dated tables of them, or to "min_variance". `start` and `end` are
    the first and last rows to forecast. With a `horizon`, portfolios are forecast for periods of so many rows
    that do not overlap, from `paths` and `seed`. `dataset` names the data in the summary and the report.
    `workers` changes no result. `progress` is told the share done, and may raise to cancel.
    """
    check_switch("expanding", expanding)
    check_parallelism("workers", workers)
    check_progress(progress)
    if isinstance(portfolios, Mapping):
        portfolios = {
            label: held if is_min_variance(held) else read_if_file(held, "returns")
            for label, held in portfolios.items()
        }
    if dataset is None and isinstance(returns, str | os.PathLike):
        dataset = os.fsencode(os.path.basename(returns)).decode(errors="replace")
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
        horizon=horizon,
        paths=paths,
        seed=seed,
        dataset=dataset,
    )
    return merge(plan, run_plan(plan, workers, progress))
