"""Connections to Postgres, the one source of truth.

Transactions hold numerical work, so they are plain blocking code: the API runs them in threads, and
shares them with the workers.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict, make_conninfo
from sqlalchemy import Connection, Engine, Row, create_engine, exc, func, select

from densecast_service.platform.settings import Settings

# mypy cannot check its columns, so a store turns it into a dataclass before it is passed on.
AnyRow = Row[*tuple[Any, ...]]
UNAVAILABLE = (exc.OperationalError, exc.InterfaceError, exc.TimeoutError, psycopg.OperationalError)

_POOL_WAIT_SECONDS = 30
# A server that has dropped off the network is noticed in ten seconds, not in two hours.
_CONNECTION = {
    "application_name": "densecast",
    "connect_timeout": 3,
    "keepalives_idle": 4,
    "keepalives_interval": 2,
    "keepalives_count": 3,
    "tcp_user_timeout": 10_000,
}
# Likewise the server frees the locks of a client that has gone. And no commit is acknowledged before it is
# on the disk, whatever the server's default.
_SESSION = """
SET tcp_keepalives_idle = 4; SET tcp_keepalives_interval = 2; SET tcp_keepalives_count = 3;
SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'
"""


def connection_info(settings: Settings) -> str:
    """The libpq string for the database. What the operator's URL sets takes precedence."""
    given: dict[str, Any] = conninfo_to_dict(settings.database_url)
    return make_conninfo(**{**_CONNECTION, **given})


def open_engine(settings: Settings) -> Engine:
    info = connection_info(settings)
    return create_engine(
        "postgresql+psycopg://",
        creator=lambda: _connect(info),
        pool_size=settings.database_connections,
        max_overflow=0,
        pool_timeout=_POOL_WAIT_SECONDS,
        pool_pre_ping=True,
        hide_parameters=True,
    )


def _connect(info: str) -> psycopg.Connection[Any]:
    connection = psycopg.connect(info)
    connection.execute(_SESSION)
    connection.commit()
    return connection


@contextmanager
def reading(engine: Engine) -> Iterator[Connection]:
    """A transaction whose statements all see the same moment."""
    with engine.connect() as connection:
        yield connection.execution_options(isolation_level="REPEATABLE READ")


def lock_name(connection: Connection, kind: str, name: str) -> None:
    """Hold a name until the transaction ends, for a row that may not exist yet."""
    connection.execute(select(func.pg_advisory_xact_lock(func.hashtextextended(f"{kind}:{name}", 0))))


def row_fields(kind: type[Any], row: AnyRow) -> dict[str, Any]:
    """The row's value for each field of the dataclass `kind`, by name."""
    columns = row._mapping
    return {field.name: columns[field.name] for field in fields(kind)}
