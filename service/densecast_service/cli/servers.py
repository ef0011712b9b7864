"""The commands that run the service."""

import contextlib
import errno
import ipaddress
import os
import socket
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from densecast_service.cli.environment import read_settings
from densecast_service.cli.output import fail, say

if TYPE_CHECKING:
    from fastapi import FastAPI

    from densecast_service.embedded.serve import Running

_MOST_DEFAULT_WORKERS = 4
_SHUTDOWN_SECONDS = 5

Host = Annotated[str, typer.Option(envvar="DENSECAST_HOST", help="The address to listen on.")]
Port = Annotated[
    int,
    typer.Option(
        envvar="DENSECAST_PORT", min=0, max=65535, help="The port to listen on; 0 picks a free one."
    ),
]


def serve(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    data_dir: Annotated[
        Path | None,
        typer.Option(
            envvar="DENSECAST_DATA_DIR", help="Where the database is kept.  [default: your user data folder]"
        ),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(
            envvar="DENSECAST_WORKERS",
            min=1,
            help=f"Worker processes.  [default: one a core, up to {_MOST_DEFAULT_WORKERS}]",
        ),
    ] = None,
    demo: Annotated[bool, typer.Option("--demo", help="Load euro exchange rates and fit a model.")] = False,
) -> None:
    """Run the whole service: Postgres, Valkey, the API and workers.

    A server named by DENSECAST_DATABASE_URL or DENSECAST_REDIS_URL is used in place of the embedded one.
    """
    if sys.platform == "win32":
        fail("densecast serve needs Linux or macOS. On Windows, use WSL or docker compose.")
    import platformdirs

    from densecast_service.embedded.errors import StartError
    from densecast_service.embedded.serve import serving
    from densecast_service.embedded.supervisor import Stopped

    settings = read_settings()
    data_dir = data_dir or platformdirs.user_data_path("densecast")
    workers = workers or min(os.cpu_count() or 1, _MOST_DEFAULT_WORKERS)
    try:
        with _listen(host, port) as listener, serving(settings, listener, data_dir, workers, say) as running:
            print(
                f"densecast is ready at {running.url} (docs: {running.url}/docs). Ctrl-C stops it.",
                flush=True,
            )
            if demo:
                _run_demo(running)
            running.supervisor.keep_running()
    except Stopped:
        say("Stopped.")
    except (StartError, OSError) as error:
        fail(str(error))


def api(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    processes: Annotated[int, typer.Option(min=1, help="API processes that share the port.")] = 1,
    inherited_socket: Annotated[int | None, typer.Option("--socket", hidden=True)] = None,
) -> None:
    """Run the API alone, on DENSECAST_DATABASE_URL and DENSECAST_REDIS_URL."""
    read_settings("database_url", "redis_url")
    import uvicorn
    from uvicorn.supervisors import Multiprocess

    config = uvicorn.Config(
        f"{__name__}:_create_app",
        factory=True,
        workers=processes,
        access_log=False,
        log_level="warning",
        timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
    )
    if inherited_socket is None:
        listener = _listen(host, port)
        say(f"Listening on {host}, port {listener.getsockname()[1]}.")
    else:
        listener = socket.socket(fileno=inherited_socket)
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

    with _explaining_database_errors():
        run_worker(settings)


def migrate() -> None:
    """Bring the schema at DENSECAST_DATABASE_URL up to date."""
    settings = read_settings("database_url")
    from densecast_service.platform.migrate import migrate as migrate_schema

    with _explaining_database_errors():
        migrate_schema(settings)


def _create_app() -> "FastAPI":
    from densecast_service.app import create_app

    return create_app(read_settings())


@contextlib.contextmanager
def _explaining_database_errors() -> Iterator[None]:
    import psycopg
    from alembic.util import CommandError
    from sqlalchemy.exc import DBAPIError

    try:
        yield
    except (DBAPIError, psycopg.Error) as error:
        cause = error.orig if isinstance(error, DBAPIError) else error
        fail(f"Postgres cannot be used. Check DENSECAST_DATABASE_URL, and that the server is up.\n{cause}")
    except CommandError as error:
        fail(f"The schema cannot be migrated. If a later release made it, upgrade densecast.\n{error}")


def _run_demo(running: "Running") -> None:
    """A demo that fails does not take the service down."""
    import httpx

    from densecast_service import demo

    try:
        demo.load_demo(running.client)
        running.supervisor.wait_until(lambda: demo.is_settled(running.client))
        print("\n" + demo.invitation(running.client, running.url), flush=True)
    except httpx.HTTPStatusError as error:
        say(f"The demo is not available: {error.response.text}")
    except httpx.TransportError as error:
        say(f"The demo is not available: {error}")


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except (OSError, TypeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            fail(f"Port {port} is in use. Stop what is using it, or choose another with --port.")
        fail(f"Cannot listen on {host!r}, port {port}: {error}. Choose another --host or --port.")
    if not ipaddress.ip_address(listener.getsockname()[0]).is_loopback:
        say("Warning: the API has no authentication. Anyone who can reach it can read and change its data.")
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
    return listener
