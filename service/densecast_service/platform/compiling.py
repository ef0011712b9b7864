"""Explain the pause when a kind of model is used for the first time."""

import time
from collections.abc import Callable

from numba.core import event

# One model compiles many kernels, one after another. A longer silence ends the run of them.
_QUIET_SECONDS = 30


class CompilationNotice(event.Listener):
    """Listens for `numba:compile`, which numba raises only for a kernel that is not in its cache."""

    def __init__(self, tell: Callable[[str], object]) -> None:
        self._tell = tell
        self._quiet_until = 0.0

    def on_start(self, _: object) -> None:
        if time.monotonic() >= self._quiet_until:
            self._tell("Compiling the numerical kernels. This happens once, and takes up to a minute.")
        self._keep_quiet()

    def on_end(self, _: object) -> None:
        self._keep_quiet()

    def _keep_quiet(self) -> None:
        self._quiet_until = time.monotonic() + _QUIET_SECONDS
