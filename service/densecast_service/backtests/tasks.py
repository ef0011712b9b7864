"""A backtest's chunks and their merge, in a worker."""

from dataclasses import asdict

from densecast.evaluation.backtests import Chunk, dump_backtest, dump_piece, load_piece, merge, run_chunk
from densecast_service.backtests.store import find_plan, store_result
from densecast_service.jobs.parts import read_outputs, settle_part
from densecast_service.jobs.running import Abandoned, JobRun
from densecast_service.platform.postgres.database import reading


def run_backtest_chunk(run: JobRun) -> None:
    with reading(run.engine) as connection:
        plan = find_plan(connection, run.job.public_id)
    if plan is None:
        raise Abandoned
    settle_part(run, dump_piece(run_chunk(plan, Chunk(**run.job.arguments), run.report)))


def merge_backtest(run: JobRun) -> None:
    with reading(run.engine) as connection:
        plan, outputs = find_plan(connection, run.job.id), read_outputs(connection, run.job.id)
    if plan is None or not outputs:
        raise Abandoned
    backtest = merge(plan, [load_piece(output) for output in outputs])
    summary, result = backtest.summary, dump_backtest(backtest)
    with run.engine.begin() as connection:
        run.settle(connection, {"backtest": run.job.id})
        store_result(connection, run.job.id, verdict=summary.verdict, summary=asdict(summary), result=result)
