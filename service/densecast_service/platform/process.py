"""Start-up of an API or worker process: load the kernels, limit BLAS threads, tune the garbage collector."""

import gc
import logging
import time
from collections.abc import Callable

from numba.core import event
from threadpoolctl import threadpool_limits

from densecast.compilation import Stage, is_warm, warm_up

# One model compiles many kernels, one after another. A longer silence ends the run of them.
_QUIET_SECONDS = 30
_OBJECTS_BETWEEN_COLLECTIONS = 2_000

_log = logging.getLogger(__name__)


class CompilationNotice(event.Listener):
    """A numba listener that says once that kernels are being compiled.

    numba raises `numba:compile` only for a kernel that is not in its cache.
    """

    def __init__(self, tell: Callable[[str], object]) -> None:
        self._tell = tell
        self._quiet_until = 0.0

    def on_start(self, _: object) -> None:
        if time.monotonic() >= self._quiet_until:
            self._tell("Compiling the numerical kernels. This happens once, and takes a minute or so.")
        self._keep_quiet()

    def on_end(self, _: object) -> None:
        self._keep_quiet()

    def _keep_quiet(self) -> None:
        self._quiet_until = time.monotonic() + _QUIET_SECONDS


def starting_state(stage: Stage) -> str:
    """What `/readyz` says until `load_kernels` has returned."""
    return "starting" if is_warm(stage) else "compiling"


def load_kernels(stage: Stage) -> None:
    started, compiling = time.monotonic(), not is_warm(stage)
    if compiling:
        _log.info("Compiling the kernels that %s models. Later starts load them from disk.", stage)
    warm_up(stage)
    if compiling:
        _log.info("Compiled the kernels that %s models in %.0f s.", stage, time.monotonic() - started)
    event.register("numba:compile", CompilationNotice(_log.info))  # type: ignore[no-untyped-call]
    # BLAS threads would crowd out other processes, and their number would change the last digits.
    threadpool_limits(1, user_api="blas")
    # Otherwise each full collection walks every object of the libraries, and stalls requests for 50 ms.
    gc.collect()
    gc.freeze()
    # The command starts with collections far apart, which would leave dead arrays in memory for minutes.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
