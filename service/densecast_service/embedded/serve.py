"""The order in which `densecast serve` brings the service up."""

import contextlib
import json
import os
import socket
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import httpx

from densecast_service.embedded.directory import DataDirectory, claim_directory
from densecast_service.embedded.postgres import start_postgres
from densecast_service.embedded.programs import Program
from densecast_service.embedded.supervisor import Supervisor
from densecast_service.embedded.valkey import start_valkey
from densecast_service.platform.settings import Settings

_SPARE_CONNECTIONS = 50
_WORKER_CONNECTIONS = 10


@dataclass(frozen=True)
class Running:
    """A service that is ready. Its children are restarted only while the caller waits on `supervisor`."""

    url: str
    client: httpx.Client
    supervisor: Supervisor


@contextlib.contextmanager
def serving(
    settings: Settings, listener: socket.socket, data_dir: Path, workers: int, say: Callable[[str], None]
) -> Iterator[Running]:
    """Start the servers that `settings` lacks, migrate, and run the API on `listener`, with its workers."""
    with contextlib.ExitStack() as stack:
        embedded = not (settings.database_url and settings.redis_url)
        directory = stack.enter_context(claim_directory(data_dir)) if embedded else None
        supervisor = stack.enter_context(Supervisor(say))
        environment = dict(os.environ)
        if directory:
            say(f"Starting, with the data in {directory.path}")
            environment = _start_servers(supervisor, directory, settings, workers)
        supervisor.run(_command(environment, "migrate"))
        supervisor.start(
            _command(environment, "api", "--socket", str(listener.fileno()), files=(listener.fileno(),)),
            _command(environment, "worker"),
        )
        url = _local_url(listener)
        client = stack.enter_context(httpx.Client(base_url=url, trust_env=False, timeout=30))
        _wait_until_ready(supervisor, client, say)
        # Started sooner, they would slow the start, and each compile the same kernels.
        supervisor.start(*[_command(environment, "worker")] * (workers - 1))
        yield Running(url, client, supervisor)


def _start_servers(
    supervisor: Supervisor, directory: DataDirectory, settings: Settings, workers: int
) -> dict[str, str]:
    """Start what is missing, and return the environment that leads the API and the workers to it."""
    environment, urls = dict(os.environ), {}
    if not settings.redis_url:
        urls["DENSECAST_REDIS_URL"] = start_valkey(supervisor, directory)
    if not settings.database_url:
        connections = settings.database_connections + _WORKER_CONNECTIONS * workers + _SPARE_CONNECTIONS
        urls["DENSECAST_DATABASE_URL"] = start_postgres(supervisor, directory, connections)
        # libpq's own variables are meant for some other server.
        environment = {name: value for name, value in environment.items() if not name.startswith("PG")}
    (directory.path / "servers.json").write_text(json.dumps(urls, indent=2) + "\n")
    return environment | urls


def _command(environment: dict[str, str], name: str, *options: str, files: tuple[int, ...] = ()) -> Program:
    """Another run of the script that started us, so that a process list shows `densecast worker`."""
    command = [sys.executable, os.path.abspath(sys.argv[0]), name, *options]
    return Program(f"densecast {name}", command, environment, shared_files=files)


def _local_url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _wait_until_ready(supervisor: Supervisor, client: httpx.Client, say: Callable[[str], None]) -> None:
    supervisor.wait_until(lambda: _state(client) in ("ready", "compiling"))
    if _state(client) == "compiling":
        say("Preparing the numerical kernels. A first start compiles them, which takes a minute or so.")
    supervisor.wait_until(lambda: _state(client) == "ready")


def _state(client: httpx.Client) -> str | None:
    try:
        answer = client.get("/readyz", timeout=1)
        return "ready" if answer.is_success else str(answer.json().get("state"))
    except (httpx.TransportError, ValueError):
        return None
