"""End a child when its parent dies, even if the parent is killed outright.

Linux does this itself, on request. Elsewhere this file runs as a watchdog, which learns of the parent's death
when its standard input closes.
"""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
from collections.abc import Callable

_PR_SET_PDEATHSIG = 1


def die_with_parent(ending: signal.Signals) -> Callable[[], None] | None:
    """A hook to run in a new child, or None where the system cannot do this.

    Spawn from the main thread: the signal comes when the spawning thread ends.
    """
    if sys.platform != "linux":
        return None
    parent, prctl = os.getpid(), ctypes.CDLL(None).prctl

    def hook() -> None:
        prctl(_PR_SET_PDEATHSIG, int(ending))
        if os.getppid() != parent:  # it died before the request was made
            os._exit(1)

    return hook


class Watchdog:
    """Signals one process when this one dies, unless it is dismissed first."""

    def __init__(self, pid: int, ending: signal.Signals) -> None:
        command = [sys.executable, "-I", __file__, str(pid), str(int(ending))]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True)

    def dismiss(self) -> None:
        self._process.kill()
        self._process.communicate()


if __name__ == "__main__":
    sys.stdin.read()
    with contextlib.suppress(ProcessLookupError):
        os.kill(int(sys.argv[1]), int(sys.argv[2]))
