"""The `densecast` command: how it starts and how it ends. `commands` lists what it can do."""

import atexit
import gc
import io
import os
import sys

from densecast.errors import InputError
from densecast_service.cli.output import BAD_INPUT, FAILURE, ending_on_interrupt, fail, with_flags

_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def main() -> None:
    # The libraries load many objects and leave little garbage. Walking them takes a fifth of a start.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    _prepare_streams()
    with ending_on_interrupt():
        from densecast_service.cli.commands import build

        command = build()
    try:
        try:
            command()
        finally:
            _flush()
    except InputError as error:
        fail(with_flags(error.message), BAD_INPUT)
    except BrokenPipeError:
        sys.exit(FAILURE)  # The reader has gone, as `head` does, and needs no message.
    except OSError as error:
        fail(f"{error.strerror or error}{f': {error.filename}' if error.filename else ''}.")
    except MemoryError:
        fail("There is not enough memory for this. Use fewer assets or rows.")


def _prepare_streams() -> None:
    for name in ("stdin", "stdout", "stderr"):
        if getattr(sys, name) is None:  # The caller closed it.
            setattr(sys, name, open(os.devnull, "r+"))  # noqa: SIM115
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for a name that the locale cannot spell


def _flush() -> None:
    """Left to the interpreter's exit, a failure would be shown as an ignored exception."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise
