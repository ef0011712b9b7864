"""The commands that run the service."""

import contextlib
import ctypes
import logging
import multiprocessing
import os
import platform
import signal
import socket
import sys
import threading
from typing import TYPE_CHECKING, Annotated

import typer

from densecast_service.cli.database import DataDir, data_directory, explaining_database_errors
from densecast_service.cli.demo import run_demo
from densecast_service.cli.environment import read_settings
from densecast_service.cli.listening import guard_exposure, listen, may_have_keys, serve_has_keys
from densecast_service.cli.output import fail, say

if TYPE_CHECKING:
    from starlette.types import ASGIApp


_MOST_DEFAULT_WORKERS = 4
_SHUTDOWN_SECONDS = 5
# Longer than clients and load balancers keep an idle connection, or a request may meet one as it closes.
_KEEP_ALIVE_SECONDS = 75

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
    listener = listen(host, port)
    guard_exposure(listener, allow_anonymous, lambda: serve_has_keys(settings, data_dir), say)
    try:
        with listener, serving(settings, listener, data_dir, workers, say) as running:
            print(
                f"densecast is ready at {running.url} (docs: {running.url}/docs). Ctrl-C stops it.",
                flush=True,
            )
            if demo:
                run_demo(running, data_dir)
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
    from densecast_service.monitoring.multiprocess import sharing_metrics
    from densecast_service.platform.logs import start_logging

    start_logging(settings)
    if inherited_socket is None:
        listener = listen(host, port)
        guard_exposure(listener, allow_anonymous, lambda: may_have_keys(settings), _log.warning)
        _log.info("Listening on %s, port %d.", host, listener.getsockname()[1])
    else:
        listener = socket.socket(fileno=inherited_socket)
    with sharing_metrics(processes):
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
        timeout_keep_alive=_KEEP_ALIVE_SECONDS,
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
    from densecast_service.platform.postgres.migrate import migrate as migrate_schema

    with explaining_database_errors():
        migrate_schema(settings)


def _create_app() -> "ASGIApp":
    from densecast_service.platform.logs import start_logging

    _share_one_heap()
    settings = read_settings()
    start_logging(settings)
    if parent := multiprocessing.parent_process():
        threading.Thread(target=_stop_after, args=[parent], daemon=True).start()
    from densecast_service.app import create_server_app

    return create_server_app(settings)


def _stop_after(parent: multiprocessing.process.BaseProcess) -> None:
    """One of several API processes would otherwise hold the port after the command was killed."""
    parent.join()
    signal.raise_signal(signal.SIGTERM)


def _share_one_heap() -> None:
    """glibc gives each thread a heap, which stays as large as the largest request that it ever served.

    Call this before any thread starts.
    """
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(-8, 1)  # M_ARENA_MAX
