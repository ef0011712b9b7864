"""Backtests: a plan splits into chunks, each chunk runs alone, and the pieces merge into the result.

Neither the split nor the order of the chunks changes a bit of the result.
"""

from densecast.evaluation.backtests.forecast_series import AssetSeries, PortfolioSeries
from densecast.evaluation.backtests.pieces import Piece, dump_piece, load_piece
from densecast.evaluation.backtests.plan import BacktestPlan, Chunk, plan_backtest
from densecast.evaluation.backtests.result import Backtest, dump_backtest, load_backtest, merge
from densecast.evaluation.backtests.running import run_chunk
from densecast.evaluation.backtests.summary import BacktestSummary
from densecast.evaluation.backtests.workers import run_plan

Series = PortfolioSeries

__all__ = [
    "AssetSeries",
    "Backtest",
    "BacktestPlan",
    "BacktestSummary",
    "Chunk",
    "Piece",
    "PortfolioSeries",
    "Series",
    "dump_backtest",
    "dump_piece",
    "load_backtest",
    "load_piece",
    "merge",
    "plan_backtest",
    "run_chunk",
    "run_plan",
]
