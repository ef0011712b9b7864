"""The embedded Postgres. It listens only on a socket inside its own private folder."""

import os
import pwd
import shutil
import signal
import sys
from dataclasses import replace
from pathlib import Path

import psutil
from psycopg.conninfo import make_conninfo

from densecast_service.embedded.binaries import postgres_binaries
from densecast_service.embedded.directory import DataDirectory
from densecast_service.embedded.errors import StartError
from densecast_service.embedded.programs import Program
from densecast_service.embedded.supervisor import Supervisor

_FOLDER = "postgres"
_ROLE = "densecast"
_PORT = 5432  # only part of the socket's name
_NEW_CLUSTER = ("--encoding=UTF8", "--locale=C", "--auth-local=trust", "--auth-host=reject")
_SETTINGS = (
    "listen_addresses=",
    "unix_socket_directories=.",
    f"port={_PORT}",
    "log_checkpoints=off",
    "log_min_messages=log",  # failed statements would carry users' data into the log
)


def start_postgres(supervisor: Supervisor, directory: DataDirectory, connections: int) -> str:
    """Start Postgres, on a new cluster if there is none, and return its connection string once it is up."""
    cluster = directory.path / _FOLDER
    account = _account(cluster)
    binaries = postgres_binaries(account, cluster)
    options = [word for setting in (*_SETTINGS, f"max_connections={connections}") for word in ("-c", setting)]
    server = Program(
        "Postgres",
        [binaries / "postgres", *options],
        environment={"PATH": os.defpath, "TZ": "UTC"},
        account=account,
        log=directory.path / "postgres.log",
        stop_signal=signal.SIGINT,
        last_signal=signal.SIGQUIT,
        before_start=lambda: _remove_stale_locks(cluster),
    )
    if not cluster.exists():
        command = [str(binaries / "initdb"), "-U", _ROLE, *_NEW_CLUSTER]
        _create_cluster(supervisor, replace(server, name="initdb", command=command), cluster)
    _hand_over(cluster, account)
    supervisor.start(_working_on(server, cluster))
    supervisor.wait_until(lambda: _is_ready(cluster))
    return make_conninfo(host=str(directory.socket_path / _FOLDER), port=_PORT, user=_ROLE, dbname="postgres")


def _account(cluster: Path) -> pwd.struct_passwd | None:
    """Whom Postgres runs as, if not as us: it refuses root."""
    if os.geteuid() != 0:
        return None
    if sys.platform != "linux":
        raise StartError("Postgres does not run as root. Run densecast as an ordinary user.")
    try:
        owner = cluster.stat().st_uid if cluster.exists() else 0
        return pwd.getpwuid(owner) if owner else pwd.getpwnam("nobody")
    except KeyError:
        raise StartError(
            f"Postgres does not run as root, and no other account is there to own {cluster}. "
            "Run densecast as an ordinary user."
        ) from None


def _working_on(program: Program, cluster: Path) -> Program:
    """Root's child gets the cluster as an open file, so the folders above it need not be open to it.

    The file stays open, for restarts.
    """
    if program.account is None:
        return replace(program, command=[*program.command, "-D", "."], directory=cluster)
    opened = os.open(cluster, os.O_RDONLY)
    command = [*program.command, "-D", f"/proc/self/fd/{opened}"]
    return replace(program, command=command, directory=Path("/"), shared_files=(opened,))


def _create_cluster(supervisor: Supervisor, initdb: Program, cluster: Path) -> None:
    """Build it aside, so that an interrupted first start leaves no half-made cluster."""
    draft = cluster.with_suffix(".new")
    shutil.rmtree(draft, ignore_errors=True)
    draft.mkdir(mode=0o700)
    _hand_over(draft, initdb.account)
    supervisor.run(_working_on(initdb, draft))
    draft.rename(cluster)


def _hand_over(cluster: Path, account: pwd.struct_passwd | None) -> None:
    """Give the cluster the owner and mode that Postgres demands, which a copied one has lost."""
    if account and cluster.stat().st_uid != account.pw_uid:
        for path in (*cluster.rglob("*"), cluster):
            os.chown(path, account.pw_uid, account.pw_gid, follow_symlinks=False)
    cluster.chmod(0o700)


def _remove_stale_locks(cluster: Path) -> None:
    """Postgres trusts a lock whose process id exists, though that may be a zombie or a stranger by now."""
    locks = [path for path in (cluster / "postmaster.pid", *cluster.glob(".s.PGSQL.*.lock")) if path.exists()]
    if locks and not any(_works_in(process, cluster) for process in psutil.process_iter()):
        for lock in locks:
            lock.unlink(missing_ok=True)


def _works_in(process: psutil.Process, cluster: Path) -> bool:
    try:
        if not process.name().startswith("postgres") or process.status() == psutil.STATUS_ZOMBIE:
            return False
        return Path(process.cwd()) == cluster.resolve()
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:  # root in a container may not look; an ordinary user can see its own
        return os.geteuid() == 0


def _is_ready(cluster: Path) -> bool:
    """Whether our own child, and not one from an earlier run, says that it takes connections."""
    try:
        lines = (cluster / "postmaster.pid").read_bytes().splitlines()
        return lines[7].strip() == b"ready" and psutil.Process(int(lines[0])).ppid() == os.getpid()
    except (FileNotFoundError, IndexError, psutil.Error):
        return False
