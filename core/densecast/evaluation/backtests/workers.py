"""Run all of a plan's chunks on this machine.

A third of a small fit is Python, which threads cannot share. So workers are forked where that is safe: on
Linux, from a program with no other thread. They inherit the data and the loaded kernels. Elsewhere they are
threads.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing.synchronize import Event

from densecast.evaluation.backtests.pieces import Piece
from densecast.evaluation.backtests.plan import BacktestPlan, Chunk
from densecast.evaluation.backtests.running import Progress, run_chunk
from densecast.numerics.threads import one_blas_thread

_CHUNKS_WANTED = 50  # enough for a smooth progress bar, and to keep the workers evenly busy

_inherited: tuple[BacktestPlan, Event]  # set in a forked worker only


class _Stopped(Exception):
    """Raised inside a worker to abandon its chunk, once the run has been cancelled or has failed."""


def run_plan(plan: BacktestPlan, workers: int = 1, progress: Progress | None = None) -> list[Piece]:
    """`progress` is told the share done, in the caller's thread, and may raise to cancel."""
    total, done, pieces = plan.refits * len(plan.specs), 0, []
    tell = progress or (lambda _: None)

    def keep(piece: Piece) -> None:
        nonlocal done
        pieces.append(piece)
        done += len(piece.attempts)
        tell(done / total)

    # The first fits run in this process, to load the kernels once, and to refuse a hopeless spec at once.
    firsts = [Chunk(label, 0, 1) for label in plan.specs]
    later = plan.chunks(max(total // _CHUNKS_WANTED, 1), first=1)
    tell(0.0)
    # The limit is the whole process's, so it is held here: a thread would lift it for the others too.
    with one_blas_thread():
        for chunks in (firsts, later):
            count = min(workers, len(chunks))
            if count <= 1:
                for chunk in chunks:
                    keep(run_chunk(plan, chunk))
            elif chunks is later and _can_fork():
                context = multiprocessing.get_context("fork")
                flag = context.Event()
                pool = ProcessPoolExecutor(count, context, _adopt, (plan, flag))
                _gather(pool, _run_inherited, chunks, keep, flag.set)
            else:
                stopped = threading.Event()
                _gather(ThreadPoolExecutor(count), partial(_run, plan, stopped), chunks, keep, stopped.set)
    return pieces


def _gather(
    pool: Executor,
    run: Callable[[Chunk], Piece],
    chunks: Sequence[Chunk],
    keep: Callable[[Piece], None],
    stop: Callable[[], None],
) -> None:
    """Results are taken in order, so that the error raised does not depend on the timing."""
    try:
        for piece in pool.map(run, chunks):
            keep(piece)
    finally:
        stop()
        pool.shutdown(cancel_futures=True)


def _can_fork() -> bool:
    is_alone = threading.active_count() == 1 and not multiprocessing.current_process().daemon
    return sys.platform == "linux" and is_alone


def _run(plan: BacktestPlan, stopped: threading.Event | Event, chunk: Chunk) -> Piece:
    def give_way(_: float) -> None:
        if stopped.is_set():
            raise _Stopped

    return run_chunk(plan, chunk, give_way)


def _adopt(plan: BacktestPlan, stopped: Event) -> None:
    global _inherited
    _inherited = plan, stopped
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run_inherited(chunk: Chunk) -> Piece:
    return _run(*_inherited, chunk)
