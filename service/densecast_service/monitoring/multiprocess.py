"""Prometheus's multiprocess mode: the folder through which the processes of one API add up their metrics."""

import contextlib
import os
import tempfile
from collections.abc import Iterator

# prometheus-client reads it as it is imported.
FOLDER_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"

# The files are mapped into memory, and on a full disk a write to one would kill its process.
_IN_MEMORY = "/dev/shm"


@contextlib.contextmanager
def sharing_metrics(processes: int) -> Iterator[None]:
    os.environ.pop(FOLDER_VARIABLE, None)  # Such a folder is some other program's.
    if processes == 1:
        yield
        return
    parent = _IN_MEMORY if os.access(_IN_MEMORY, os.W_OK) else None
    with tempfile.TemporaryDirectory(prefix="densecast-metrics-", dir=parent) as folder:
        os.environ[FOLDER_VARIABLE] = folder
        yield
