"""The API's socket, and the rule that one beyond loopback needs keys."""

import errno
import ipaddress
import os
import socket
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from densecast_service.cli.database import transaction
from densecast_service.cli.output import BAD_INPUT, fail

if TYPE_CHECKING:
    from densecast_service.platform.settings import Settings


def listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except (OSError, TypeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            fail(f"Port {port} is in use. Stop what is using it, or choose another with --port.")
        fail(f"Cannot listen on {host!r}, port {port}: {error}. Choose another --host or --port.")
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
    return listener


def guard_exposure(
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


def serve_has_keys(settings: "Settings", data_dir: Path) -> bool:
    from densecast_service.access.keys import has_keys

    if settings.database_url:
        return may_have_keys(settings)
    if not os.path.exists(data_dir / "postgres"):
        return False
    with transaction(data_dir) as connection:
        return has_keys(connection)


def may_have_keys(settings: "Settings") -> bool:
    """The API may start before its database does. It admits no one until it has read the keys."""
    from sqlalchemy.exc import ProgrammingError

    from densecast_service.access.keys import has_keys
    from densecast_service.platform.postgres.database import UNAVAILABLE, open_engine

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
