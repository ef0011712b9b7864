"""The process that reads one table for `parsing`: from standard input, to standard output."""

import contextlib
import os
import pickle
import sys
import threading
from pathlib import Path

from densecast.errors import InputError
from densecast.tables import Limits, Table, read_table

# Well above what a table within the limits takes. It stops a file that understates its own size.
_BASE_MEMORY, _MEMORY_A_BYTE, _MEMORY_A_CELL = 2 * 2**30, 10, 200


def _read() -> Table | InputError:
    try:
        content, limits, options = pickle.load(sys.stdin.buffer)
        threading.Thread(target=_end_with_parent, daemon=True).start()
        _bound_memory(limits)
        return read_table(content, limits=limits, **options)
    except InputError as error:
        return error
    except MemoryError:
        return InputError("too-large", "There is not enough memory to read the table. Send it in parts.")


def _end_with_parent() -> None:
    """The parent holds the pipe open for as long as it lives."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def _bound_memory(limits: Limits) -> None:
    if sys.platform == "linux":
        import resource

        most = _BASE_MEMORY + _MEMORY_A_BYTE * limits.bytes + _MEMORY_A_CELL * limits.cells
        soft, hard = resource.getrlimit(resource.RLIMIT_AS)
        if soft == resource.RLIM_INFINITY:
            resource.setrlimit(resource.RLIMIT_AS, (min(most, sys.maxsize), hard))
        # If the machine runs out first, the kernel is to kill this process, not the API or Postgres.
        with contextlib.suppress(OSError):
            Path("/proc/self/oom_score_adj").write_text("1000")


if __name__ == "__main__":
    with contextlib.suppress(EOFError, pickle.UnpicklingError, BrokenPipeError):  # the parent has died
        pickle.dump(_read(), sys.stdout.buffer, protocol=5)
        sys.stdout.flush()
