"""The data directory: its lock, and a path to it that is fit for sockets."""

import contextlib
import fcntl
import os
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from densecast_service.embedded.errors import StartError

# A socket's path holds about 100 bytes, and ours lie up to 25 bytes below the directory.
_LONGEST_PATH_BYTES = 75
_LOCK_WAIT_SECONDS = 2.0


@dataclass(frozen=True)
class DataDirectory:
    """A locked data directory, and a path to it that is fit for Unix sockets."""

    path: Path
    # The same directory, by a path that clients can use to reach the sockets in it.
    socket_path: Path


@contextlib.contextmanager
def claim_directory(path: Path) -> Iterator[DataDirectory]:
    """Make the directory if need be, and hold it against any other `densecast serve`."""
    try:
        path = path.expanduser().resolve()
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = os.open(path / "serve.lock", os.O_RDWR | os.O_CREAT, 0o600)
    except OSError as error:
        raise StartError(
            f"Cannot use {path} as the data directory: {error.strerror}. Choose another with --data-dir."
        ) from error
    try:
        _take_lock(lock, path)
        with _socket_path(path) as socket_path:
            yield DataDirectory(path, socket_path)
    finally:
        os.close(lock)


def _take_lock(lock: int, path: Path) -> None:
    deadline = time.monotonic() + _LOCK_WAIT_SECONDS  # the last holder may be just leaving
    while True:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            break
        except BlockingIOError:
            if time.monotonic() > deadline:
                holder = os.pread(lock, 20, 0).decode(errors="replace")
                raise StartError(
                    f"The data directory {path} is in use by another densecast serve (process {holder}). "
                    "Stop that one, or choose another directory with --data-dir."
                ) from None
            time.sleep(0.1)
    os.ftruncate(lock, 0)
    os.pwrite(lock, str(os.getpid()).encode(), 0)


@contextlib.contextmanager
def _socket_path(path: Path) -> Iterator[Path]:
    record = path / "shortcut"
    _remove_shortcut(record)  # left behind if the last run was killed
    # libpq reads a comma as the start of a second host.
    if len(os.fsencode(path)) <= _LONGEST_PATH_BYTES and "," not in str(path):
        yield path
        return
    shortcut = Path(tempfile.mkdtemp(prefix="densecast-", dir="/tmp")) / "data"  # TMPDIR may be long too
    shortcut.symlink_to(path)
    record.symlink_to(shortcut)
    folder = os.open(shortcut.parent, os.O_RDONLY)
    fcntl.flock(folder, fcntl.LOCK_SH)  # systemd does not age a locked folder out of /tmp
    try:
        yield shortcut
    finally:
        os.close(folder)
        _remove_shortcut(record)


def _remove_shortcut(record: Path) -> None:
    with contextlib.suppress(OSError):
        shortcut = record.readlink()
        record.unlink()
        # In a copy of a data directory, the record names the original's shortcut, which may be in use.
        if shortcut.readlink() == record.parent:
            shortcut.unlink()
            shortcut.parent.rmdir()
