"""The database that a command means: the one named by its URL, or the embedded one, running or not."""

import contextlib
import json
import os
import signal
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from densecast_service.cli.environment import read_settings
from densecast_service.cli.output import BAD_INPUT, fail, say

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from densecast_service.platform.settings import Settings

_CONNECTIONS = 30
_WAIT_SECONDS = 60

DataDir = Annotated[
    Path | None,
    typer.Option(
        envvar="DENSECAST_DATA_DIR", help="Where the database is kept.  [default: your user data folder]"
    ),
]


def data_directory(given: Path | None) -> Path:
    import platformdirs

    path = Path(os.path.realpath(os.path.expanduser(given or platformdirs.user_data_path("densecast"))))
    if os.path.exists(path) and not os.path.isdir(path):
        fail(f"{path} is not a directory. Choose another with --data-dir.", BAD_INPUT)
    return path


@contextlib.contextmanager
def open_database(
    data_dir: Path | None, *, create: bool = False, migrate: bool = True
) -> Iterator["Settings"]:
    """Settings whose `database_url` works until the block ends. A failure of Postgres ends the command.

    A stopped embedded database is started for that long: made first if `create`, and brought up to date if
    `migrate`. One that is running, or named by its URL, is taken as it is.
    """
    settings = read_settings()
    with explaining_database_errors():
        if settings.database_url:
            yield settings
            return
        if sys.platform == "win32":
            fail("Windows has no embedded database. Set DENSECAST_DATABASE_URL.", BAD_INPUT)
        path = data_directory(data_dir)
        # libpq's own variables are meant for some other server.
        for name in [name for name in os.environ if name.startswith("PG")]:
            del os.environ[name]
        with contextlib.ExitStack() as stack:
            running = _running_database(path)
            url = running or stack.enter_context(_started_database(path, create))
            settings = settings.model_copy(update={"database_url": url})
            if migrate and not running:
                from densecast_service.platform.postgres.migrate import migrate as migrate_schema

                migrate_schema(settings)
            yield settings


@contextlib.contextmanager
def transaction(data_dir: Path | None, create: bool = False) -> Iterator["Connection"]:
    from densecast_service.platform.postgres.database import open_engine

    with open_database(data_dir, create=create) as settings:
        engine = open_engine(settings)
        try:
            with engine.begin() as connection:
                yield connection
        finally:
            engine.dispose()


@contextlib.contextmanager
def explaining_database_errors() -> Iterator[None]:
    import psycopg
    from alembic.util import CommandError
    from sqlalchemy.exc import DBAPIError

    try:
        yield
    except (DBAPIError, psycopg.Error) as error:
        cause = error.orig if isinstance(error, DBAPIError) else error
        if isinstance(cause, psycopg.errors.UndefinedTable | psycopg.errors.UndefinedColumn):
            fail("The database lacks this release's schema. Run `densecast migrate`, or restart `serve`.")
        fail(f"Postgres cannot be used. Check DENSECAST_DATABASE_URL, and that the server is up.\n{cause}")
    except CommandError as error:
        fail(f"The schema cannot be migrated. If a later release made it, upgrade densecast.\n{error}")


def _running_database(path: Path) -> str | None:
    """Its URL, or None if nothing holds the directory. Waits for a starting `serve`, or another command."""
    lock, servers = path / "serve.lock", path / "servers.json"
    deadline = time.monotonic() + _WAIT_SECONDS
    while _is_held(lock):
        with contextlib.suppress(FileNotFoundError, ValueError):
            # One that is older than the lock is from an earlier run, or from the original of a copy.
            if servers.stat().st_mtime_ns >= lock.stat().st_mtime_ns:
                url: str | None = json.loads(servers.read_text()).get("DENSECAST_DATABASE_URL")
                if url is None:
                    fail(f"The service in {path} has a database elsewhere. Set DENSECAST_DATABASE_URL to it.")
                if _has_schema(url):
                    return url
        if time.monotonic() > deadline:
            fail(f"Another densecast command holds {path}, and its database does not answer. Try again.")
        time.sleep(0.1)
    return None


def _is_held(lock: Path) -> bool:
    import fcntl

    try:
        with lock.open() as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except (FileNotFoundError, NotADirectoryError):
        pass
    except OSError as error:
        fail(f"Cannot use {lock.parent}: {error.strerror}. Run this as the user who runs the service.")
    return False


def _has_schema(url: str) -> bool:
    import psycopg

    try:
        with psycopg.connect(url, connect_timeout=3) as connection:
            return connection.execute("SELECT to_regclass('alembic_version')").fetchone() != (None,)
    except psycopg.OperationalError:
        return False


@contextlib.contextmanager
def _started_database(path: Path, create: bool) -> Iterator[str]:
    from densecast_service.embedded.directory import claim_directory
    from densecast_service.embedded.errors import StartError
    from densecast_service.embedded.postgres import start_postgres
    from densecast_service.embedded.supervisor import Stopped, Supervisor

    if not os.path.exists(path / "postgres"):
        if not create:
            fail(f"There is no database in {path}. Set --data-dir or DENSECAST_DATABASE_URL.", BAD_INPUT)
        say(f"Making a new database in {path}")
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)}
    with contextlib.ExitStack() as stack:
        try:
            directory = stack.enter_context(claim_directory(path))
            url = start_postgres(stack.enter_context(Supervisor(say)), directory, _CONNECTIONS)
        except Stopped:
            fail("Stopped.")
        except (StartError, OSError) as error:
            fail(str(error))
        # The supervisor only notes a signal, and from here on nothing asks it.
        for number, handler in handlers.items():
            signal.signal(number, handler)
        yield url
