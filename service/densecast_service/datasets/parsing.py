"""Read a table without stalling other requests.

The reader holds the GIL for long stretches of a large file. Those, and every workbook and Parquet file, are
read by a child process, which also keeps a crash or a lack of memory away from the API.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from dataclasses import replace
from typing import IO, Any, cast

from densecast.errors import InputError
from densecast.tables import Limits, Table, read_table
from densecast.tables.formats.archives import is_text, unpack
from densecast_service.platform.problems import Problem

# Below these, a thread is done before a child would have started.
SMALL_BYTES = 2**20
_SMALL_CELLS = 500_000

_LONGEST_SECONDS = 600
_CHILD = [sys.executable, "-P", "-m", "densecast_service.datasets.parsing_child"]
# Threads and Arrow's own allocator would reserve address space that the child's cap counts.
_LEAN = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "ARROW_DEFAULT_MEMORY_POOL": "system"}

# Each waiter holds a thread, and an append also a connection, so few may wait.
_running, _admitted = threading.Semaphore(2), threading.Semaphore(8)


def parse_table(content: bytes, limits: Limits, **options: Any) -> Table:
    """`read_table`, for a thread of the API."""
    small = replace(limits, bytes=min(limits.bytes, SMALL_BYTES), cells=min(limits.cells, _SMALL_CELLS))
    try:
        if len(content) <= small.bytes and is_text(unpack(content, small)):
            return read_table(content, limits=small, **options)
    except InputError as error:
        if error.code != "too-large":  # an archive, or a sparse long table, is larger than it looks
            raise
    if not _admitted.acquire(blocking=False):
        raise too_many_uploads()
    try:
        with _running:
            return _parse_in_child(content, limits, options)
    finally:
        _admitted.release()


def too_many_uploads() -> Problem:
    detail = "This API process has no room for another large table. Try again shortly, or send fewer at once."
    return Problem(429, "too-many-uploads", detail, headers={"Retry-After": "2"})


def _parse_in_child(content: bytes, limits: Limits, options: dict[str, Any]) -> Table:
    try:
        # In a session of its own, it outlasts the Ctrl-C that starts a graceful shutdown.
        child = subprocess.Popen(
            _CHILD,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _LEAN,
            start_new_session=True,
        )
    except OSError as error:  # the system is out of processes or memory
        raise too_many_uploads() from error
    deadline = threading.Timer(_LONGEST_SECONDS, child.kill)
    deadline.daemon = True
    outcome = None
    with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError), child:
        try:
            deadline.start()
            pickle.dump((content, limits, options), requests := cast(IO[bytes], child.stdin), protocol=5)
            requests.flush()
            outcome = pickle.load(cast(IO[bytes], child.stdout))
        finally:
            deadline.cancel()
            child.kill()
    if isinstance(outcome, Table):
        return outcome
    raise outcome or InputError(
        "reading-stopped",
        "The reading of the table was cut short, and nothing was stored. Its process ran out of memory, took "
        f"over {_LONGEST_SECONDS} s, or was killed. Send it again; if that fails, as CSV and in parts.",
    )
