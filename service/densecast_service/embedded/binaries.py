"""Which Postgres and Valkey to run.

The machine's own come first, since its package manager vouches for them and keeps them patched.
"""

import os
import pwd
import re
import shutil
from pathlib import Path

from densecast_service.embedded import wheels
from densecast_service.embedded.errors import StartError
from densecast_service.embedded.programs import version_line

_OLDEST_POSTGRES = 15
# Debian and Ubuntu keep each major version here, off the PATH.
_DEBIAN_POSTGRES = Path("/usr/lib/postgresql")


def valkey_binary() -> Path:
    installed = shutil.which("valkey-server")
    return Path(installed).absolute() if installed else wheels.valkey_binary()


def postgres_binaries(account: pwd.struct_passwd | None, cluster: Path) -> Path:
    """The folder of the programs for `cluster`, which opens only with the major version that made it."""
    installed = _installed_postgres(account)
    newest = max(installed, default=wheels.POSTGRES_VERSION)
    version = _version_of(cluster) if cluster.exists() else newest
    if version in installed:
        return installed[version]
    if version == wheels.POSTGRES_VERSION:
        return wheels.postgres_binaries(account)
    raise StartError(
        f"{cluster} holds a Postgres {version} database, and no Postgres {version} that "
        f"{account.pw_name if account else 'you'} can run is on the PATH or in {_DEBIAN_POSTGRES}. "
        "Install that version, or choose another directory with --data-dir."
    )


def _installed_postgres(account: pwd.struct_passwd | None) -> dict[int, Path]:
    """By major version. Of two builds of one version, the PATH decides."""
    folders = [*map(Path, os.get_exec_path()), *sorted(_DEBIAN_POSTGRES.glob("*/bin"))]
    servers = [place / "postgres" for place in folders if os.access(place / "postgres", os.X_OK)]
    found: dict[int, Path] = {}
    for folder in dict.fromkeys(server.resolve().parent for server in servers):
        version = re.search(r"\(PostgreSQL\) (\d+)", version_line(folder / "initdb", account))
        if version and int(version[1]) >= _OLDEST_POSTGRES:
            found.setdefault(int(version[1]), folder)
    return found


def _version_of(cluster: Path) -> int:
    try:
        return int((cluster / "PG_VERSION").read_text())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        raise StartError(
            f"{cluster} holds no Postgres database. Choose another directory with --data-dir."
        ) from None
