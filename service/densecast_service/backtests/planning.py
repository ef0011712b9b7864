"""From a request to a plan, and from the plan to the chunks that workers take."""

import math
from dataclasses import replace
from typing import Any

from sqlalchemy import Connection

from densecast.errors import InputError
from densecast.evaluation.backtests import BacktestPlan, Chunk, plan_backtest
from densecast.tables.quality.notes import describe_suspects
from densecast.tables.ragged import sample_of
from densecast_service.ledger.editions import Edition, read_rows

# Enough chunks to keep several workers busy to the end, and few enough that queueing them costs little.
_CHUNKS_WANTED, _MOST_CHUNKS, _REFITS_WANTED = 16, 256, 10
# The result is one value in Postgres, and one worker holds all of it.
_MOST_NUMBERS = 40_000_000


def make_plan(connection: Connection, edition: Edition, request: dict[str, Any]) -> BacktestPlan:
    options = {key: value for key, value in request.items() if key != "assets"}
    layout, rows = edition.layout, read_rows(connection, edition)
    returns = sample_of(layout.table(rows), request["assets"])
    used = replace(
        layout.table(rows), assets=returns.assets, values=rows.values[:, layout.columns(returns.assets)]
    )
    return plan_backtest(replace(returns, notes=(*describe_suspects(used), *returns.notes)), **options)


def split_plan(plan: BacktestPlan) -> list[Chunk]:
    """The split depends on the plan alone, and the result does not depend on the split."""
    _check_size(plan)
    fits = plan.refits * len(plan.specs)
    return plan.chunks(max(min(fits // _CHUNKS_WANTED, _REFITS_WANTED), math.ceil(fits / _MOST_CHUNKS)))


def _check_size(plan: BacktestPlan) -> None:
    a_row = 4 * len(plan.sample.assets) + len(plan.portfolios) * (5 + 2 * len(plan.levels))
    if (numbers := len(plan.specs) * len(plan.rows) * a_row) > _MOST_NUMBERS:
        raise InputError(
            "backtest-too-large",
            f"The result would hold {numbers:,} numbers, and one backtest keeps {_MOST_NUMBERS:,}. "
            "Use fewer specs, portfolios or assets, or narrow it with start and end.",
        )
