"""The commands that run the service."""

import contextlib
import errno
import ipaddress
import logging
import os
import socket
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from densecast_service.cli.database import DataDir, data_directory, explaining_database_errors, transaction
from densecast_service.cli.environment import read_settings
from densecast_service.cli.output import BAD_INPUT, fail, say

if TYPE_CHECKING:
    from starlette.types import ASGIApp

    from densecast_service.embedded.serve import Running
    from densecast_service.platform.settings import Settings

_MOST_DEFAULT_WORKERS = 4
_SHUTDOWN_SECONDS = 5

Host = Annotated[str, typer.Option(envvar="DENSECAST_HOST", help="The address to listen on.")]
Port = Annotated[
    int,
    typer.Option(
        envvar="DENSECAST_PORT", min=0, max=65535, help="The port to listen on; 0 picks a free one."
    ),
]
AllowAnonymous = Annotated[
    bool,
    typer.Option(
        "--allow-anonymous",
        envvar="DENSECAST_ALLOW_ANONYMOUS",
        help="Listen beyond loopback with no key, until one is made.",
    ),
]

_log = logging.getLogger(__name__)


def serve(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    data_dir: DataDir = None,
    workers: Annotated[
        int | None,
        typer.Option(
            envvar="DENSECAST_WORKERS",
            min=1,
            help=f"Worker processes.  [default: one a core, up to {_MOST_DEFAULT_WORKERS}]",
        ),
    ] = None,
    demo: Annotated[bool, typer.Option("--demo", help="Load euro exchange rates and fit a model.")] = False,
    allow_anonymous: AllowAnonymous = False,
) -> None:
    """Run the whole service: Postgres, Valkey, the API and workers.

    A server named by DENSECAST_DATABASE_URL or DENSECAST_REDIS_URL is used in place of the embedded one.
    """
    if sys.platform == "win32":
        fail("densecast serve needs Linux or macOS. On Windows, use WSL or docker compose.")
    from densecast_service.embedded.errors import StartError
    from densecast_service.embedded.serve import serving
    from densecast_service.embedded.supervisor import Stopped

    settings = read_settings()
    data_dir = data_directory(data_dir)
    workers = workers or min(os.cpu_count() or 1, _MOST_DEFAULT_WORKERS)
    listener = _listen(host, port)
    _guard_exposure(listener, allow_anonymous, lambda: _has_keys(settings, data_dir), say)
    try:
        with listener, serving(settings, listener, data_dir, workers, say) as running:
            print(
                f"densecast is ready at {running.url} (docs: {running.url}/docs). Ctrl-C stops it.",
                flush=True,
            )
            if demo:
                _run_demo(running, data_dir)
            running.supervisor.keep_running()
    except Stopped:
        say("Stopped.")
    except (StartError, OSError) as error:
        fail(str(error))


def api(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    processes: Annotated[int, typer.Option(min=1, help="API processes that share the port.")] = 1,
    allow_anonymous: AllowAnonymous = False,
    inherited_socket: Annotated[int | None, typer.Option("--socket", hidden=True)] = None,
) -> None:
    """Run the API alone, on DENSECAST_DATABASE_URL and DENSECAST_REDIS_URL."""
    settings = read_settings("database_url", "redis_url")
    from densecast_service.monitoring.sharing import sharing_figures
    from densecast_service.platform.logs import start_logging

    start_logging(settings)
    if inherited_socket is None:
        listener = _listen(host, port)
        _guard_exposure(listener, allow_anonymous, lambda: _may_have_keys(settings), _log.warning)
        _log.info("Listening on %s, port %d.", host, listener.getsockname()[1])
    else:
        listener = socket.socket(fileno=inherited_socket)
    with sharing_figures(processes):
        _run_api(listener, processes)


def _run_api(listener: socket.socket, processes: int) -> None:
    import uvicorn
    from uvicorn.supervisors import Multiprocess

    config = uvicorn.Config(
        f"{__name__}:_create_app",
        factory=True,
        workers=processes,
        access_log=False,
        log_config=None,
        timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
    )
    if processes > 1:
        Multiprocess(config, sockets=[listener]).run()
        return
    server = uvicorn.Server(config)
    with contextlib.suppress(KeyboardInterrupt):
        server.run(sockets=[listener])
    if not server.started:
        fail("The API did not start.")


def worker() -> None:
    """Run one worker alone, on DENSECAST_DATABASE_URL and DENSECAST_REDIS_URL."""
    settings = read_settings("database_url", "redis_url")
    from densecast_service.worker import run_worker

    with explaining_database_errors():
        run_worker(settings)


def migrate() -> None:
    """Bring the schema at DENSECAST_DATABASE_URL up to date."""
    settings = read_settings("database_url")
    from densecast_service.platform.migrate import migrate as migrate_schema

    with explaining_database_errors():
        migrate_schema(settings)


def _create_app() -> "ASGIApp":
    from densecast_service.platform.logs import start_logging

    settings = read_settings()
    start_logging(settings)
    from densecast_service.app import create_server_app

    return create_server_app(settings)


def _guard_exposure(
    listener: socket.socket, allow_anonymous: bool, has_keys: Callable[[], bool], warn: Callable[[str], None]
) -> None:
    if ipaddress.ip_address(listener.getsockname()[0]).is_loopback:
        return
    if allow_anonymous:
        if not has_keys():
            warn("The API has no keys. Anyone who can reach it can read and change its data.")
        return
    if not has_keys():
        fail(
            "Listening beyond loopback needs a key. Make one with `densecast keys create --scope write` on "
            "the same database, or let anyone in with --allow-anonymous.",
            BAD_INPUT,
        )
    # The API's processes inherit it, and then stay closed even on a database that has lost its keys.
    os.environ["DENSECAST_REQUIRE_KEYS"] = "true"


def _has_keys(settings: "Settings", data_dir: Path) -> bool:
    from densecast_service.access.keys import has_keys

    if settings.database_url:
        return _may_have_keys(settings)
    if not os.path.exists(data_dir / "postgres"):
        return False
    with transaction(data_dir) as connection:
        return has_keys(connection)


def _may_have_keys(settings: "Settings") -> bool:
    """The API may start before its database does. It admits no one until it has read the keys."""
    from sqlalchemy.exc import ProgrammingError

    from densecast_service.access.keys import has_keys
    from densecast_service.platform.database import UNAVAILABLE, open_engine

    engine = open_engine(settings)
    try:
        with engine.connect() as connection:
            return has_keys(connection)
    except ProgrammingError:
        return False  # It has no schema yet.
    except UNAVAILABLE:
        return True
    finally:
        engine.dispose()


def _run_demo(running: "Running", data_dir: Path) -> None:
    """A demo that fails does not take the service down."""
    import httpx

    from densecast_service import demo

    try:
        with _lent_key(running, data_dir) as key:
            running.client.auth = demo.Caller(key)
            demo.load_demo(running.client)
            running.supervisor.wait_until(lambda: demo.is_settled(running.client))
            invitation = demo.invitation(running.client, running.url, needs_key=key is not None)
        print("\n" + invitation, flush=True)
    except httpx.HTTPStatusError as error:
        say(f"The demo is not available: {error.response.text}")
    except httpx.TransportError as error:
        say(f"The demo is not available: {error}")
    except SystemExit:  # Postgres failed, and the cause has been printed.
        say("The demo is not available.")


@contextlib.contextmanager
def _lent_key(running: "Running", data_dir: Path) -> Iterator[str | None]:
    """A write key for the length of the block, if the service asks for one."""
    from densecast_service.access.keys import create_key, erase_key

    if running.client.get("/v1/presets").status_code != 401:
        yield None
        return
    with transaction(data_dir) as connection:
        key_id, key = create_key(connection, "write", "serve --demo")
    try:
        yield key
    finally:
        with transaction(data_dir) as connection:
            erase_key(connection, key_id)


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except (OSError, TypeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            fail(f"Port {port} is in use. Stop what is using it, or choose another with --port.")
        fail(f"Cannot listen on {host!r}, port {port}: {error}. Choose another --host or --port.")
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
    return listener
