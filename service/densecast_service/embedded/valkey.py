"""The embedded Valkey, a Redis server. It keeps nothing on disk and listens only on a private socket."""

from urllib.parse import quote

from densecast_service.embedded.binaries import valkey_binary
from densecast_service.embedded.directory import DataDirectory
from densecast_service.embedded.programs import Program
from densecast_service.embedded.supervisor import Supervisor

_SOCKET = "valkey.sock"
_SETTINGS = {
    "port": "0",
    "unixsocket": _SOCKET,
    "unixsocketperm": "600",
    "save": "",
    "maxmemory": "512mb",
    "maxmemory-policy": "allkeys-lru",
    "loglevel": "warning",
}


def start_valkey(supervisor: Supervisor, directory: DataDirectory) -> str:
    """Start Valkey, and return its URL once it is up."""
    folder = directory.path / "valkey"
    folder.mkdir(mode=0o700, exist_ok=True)
    socket = folder / _SOCKET
    socket.unlink(missing_ok=True)
    options = [word for name, value in _SETTINGS.items() for word in (f"--{name}", value)]
    log = directory.path / "valkey.log"
    supervisor.start(
        Program("Valkey", [valkey_binary(), *options], environment={}, directory=folder, log=log)
    )
    supervisor.wait_until(socket.exists)
    return "unix://" + quote(str(directory.socket_path / folder.name / _SOCKET))
