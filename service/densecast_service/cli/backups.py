"""`densecast backup` and `densecast restore`."""

import contextlib
import shutil
import sys
import tempfile
from collections.abc import Iterator
from datetime import UTC
from pathlib import Path
from typing import IO, TYPE_CHECKING, Annotated

import typer

from densecast.wording import counted
from densecast_service.cli.database import DataDir, open_database
from densecast_service.cli.output import BAD_INPUT, fail, say

if TYPE_CHECKING:
    from densecast_service.backups.archive import Manifest

_SHOWN = {"datasets": "dataset", "models": "model", "fits": "fit", "backtests": "backtest", "api_keys": "key"}


def backup(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Where to write it, over any older one.")],
    data_dir: DataDir = None,
) -> None:
    """Save the database as of one moment, whether or not the service is running."""
    from densecast_service.backups.copying import write_backup

    with open_database(data_dir, migrate=False) as settings:
        try:
            manifest = write_backup(settings, file)
        except OSError as error:
            fail(f"Cannot write {file}: {error.strerror}. Name a file in a folder that has room for it.")
    say(f"Saved {_contents(manifest)} to {file}")


def restore(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A backup; - reads standard input.")],
    data_dir: DataDir = None,
) -> None:
    """Load a backup into a new data directory, or an empty database."""
    from densecast_service.backups.archive import check_backup
    from densecast_service.backups.copying import check_revision, restore_backup

    with _opened(file) as content:
        checked = check_backup(content)
        check_revision(checked.manifest)
        with open_database(data_dir, create=True, migrate=False) as settings:
            restore_backup(settings, checked)
    taken_at = checked.manifest.taken_at.astimezone(UTC)
    say(f"Restored {_contents(checked.manifest)}, as of {taken_at:%Y-%m-%d %H:%M:%S} UTC")


@contextlib.contextmanager
def _opened(file: str) -> Iterator[IO[bytes]]:
    """A backup is read twice, which a pipe does not allow."""
    with contextlib.ExitStack() as stack:
        try:
            content: IO[bytes] = sys.stdin.buffer if file == "-" else stack.enter_context(open(file, "rb"))
            if not content.seekable():
                pipe, content = content, stack.enter_context(tempfile.TemporaryFile())
                shutil.copyfileobj(pipe, content)
        except OSError as error:
            fail(f"Cannot read {file}: {error.strerror}. Check the path.", BAD_INPUT)
        yield content


def _contents(manifest: "Manifest") -> str:
    return ", ".join(counted(manifest.rows(table), noun) for table, noun in _SHOWN.items())
