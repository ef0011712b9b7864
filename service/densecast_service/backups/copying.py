"""Back up the tables from one Postgres snapshot, and restore them into an empty database.

The queue is copied too. So a restored service finds what it would after a crash at that moment, and its
unfinished jobs go on in the same way.
"""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any, cast

import psycopg
from psycopg.sql import SQL, Composed, Identifier
from sqlalchemy import Connection, MetaData, Table, func, inspect, select, text

from densecast.errors import InputError
from densecast_service.backups.archive import (
    FORMAT,
    MANIFEST,
    Backup,
    Manifest,
    SavedTable,
    damaged,
    member_of,
    new_archive,
    too_new,
)
from densecast_service.platform.postgres.database import open_engine, reading
from densecast_service.platform.postgres.migrate import is_known_revision, lock_schema, revision_of, upgrade
from densecast_service.platform.postgres.schema import metadata
from densecast_service.platform.settings import Settings

_QUEUE_PREFIX = "procrastinate_"
_ROWS_KEPT = {
    # The one-call route keeps a caller's data no longer than its job.
    "jobs": "kind <> 'forecast'",
    "idempotency_keys": "NOT EXISTS (SELECT FROM jobs WHERE id = outcome->>'job' AND kind = 'forecast')",
    # A log, which the queue's triggers write again.
    "procrastinate_events": "false",
}
# The server's limits are meant for requests. A text is copied in the client's encoding.
_SESSION = (
    "SET LOCAL statement_timeout = 0; SET LOCAL idle_in_transaction_session_timeout = 0;"
    " SET LOCAL client_encoding = 'UTF8'"
)
_LAST_DRAWN = text(
    "SELECT last_value FROM pg_sequences"
    " WHERE format('%I.%I', schemaname, sequencename) = pg_get_serial_sequence(:table, :column)"
)


def write_backup(settings: Settings, path: Path) -> Manifest:
    with new_archive(path) as archive, _snapshot(settings) as (connection, revision):
        manifest = Manifest(
            format=FORMAT,
            release=version("densecast"),
            revision=revision,
            taken_at=connection.execute(select(func.now())).scalar_one(),
            tables=[_save(connection, table, archive) for table in _tables(connection)],
        )
        archive.writestr(MANIFEST, manifest.model_dump_json(indent=2))
    return manifest


def check_revision(manifest: Manifest) -> None:
    if not is_known_revision(manifest.revision):
        raise too_new(manifest.release)


def restore_backup(settings: Settings, backup: Backup) -> None:
    """Build the schema as it was, fill it, and bring it up to date, in one transaction."""
    engine = open_engine(settings)
    try:
        with engine.begin() as connection:
            connection.execute(text(_SESSION))
            lock_schema(connection)
            if revision_of(connection) or _table_names(connection):
                raise InputError(
                    "database-not-empty",
                    "The database already has densecast's tables, and a restore replaces nothing. Give "
                    "--data-dir a new directory, or DENSECAST_DATABASE_URL a new database with no schema.",
                )
            upgrade(connection, backup.manifest.revision)
            if unlike := set(_table_names(connection)) ^ {table.name for table in backup.manifest.tables}:
                raise damaged(f"it differs from its schema in the table {min(unlike)}")
            for table in backup.manifest.tables:
                _load(connection, table, backup.archive)
            upgrade(connection)
            _driver(connection).execute(SQL("ANALYZE {}").format(_listed(_table_names(connection))))
    finally:
        engine.dispose()


@contextmanager
def _snapshot(settings: Settings) -> Iterator[tuple[Connection, str]]:
    """A view of one moment, and its schema's revision. It holds up no reader or writer, only a migration."""
    engine = open_engine(settings)
    try:
        with reading(engine) as connection:
            names = _table_names(connection)
            connection.rollback()
            connection.execute(text(_SESSION))
            if names:  # before the first query fixes the moment, for a migration's rewrites ignore it
                _driver(connection).execute(SQL("LOCK {} IN ACCESS SHARE MODE").format(_listed(names)))
            revision = revision_of(connection)
            if revision is None:
                raise InputError("bad-option", "This database is not densecast's. Name the service's own.")
            if not is_known_revision(revision):
                raise InputError("bad-option", "A later release made this database. Back it up with that.")
            yield connection, revision
    finally:
        engine.dispose()


def _table_names(connection: Connection) -> list[str]:
    """Ours, for other programs' tables may share the database."""
    names = inspect(connection).get_table_names()
    return [name for name in names if name in metadata.tables or name.startswith(_QUEUE_PREFIX)]


def _tables(connection: Connection) -> list[Table]:
    """As they are in the database, which may be of an earlier revision."""
    found = MetaData()
    found.reflect(connection, only=_table_names(connection))
    return found.sorted_tables


def _save(connection: Connection, table: Table, archive: zipfile.ZipFile) -> SavedTable:
    columns, cursor = list(table.columns.keys()), _driver(connection).cursor()
    statement = SQL("COPY (SELECT {} FROM {} WHERE {}) TO STDOUT (FORMAT binary)").format(
        _listed(columns), Identifier(table.name), SQL(_ROWS_KEPT.get(table.name, "true"))
    )
    with archive.open(member_of(table.name), "w", force_zip64=True) as member, cursor.copy(statement) as copy:
        for piece in copy:
            member.write(piece)
    drawn = {name: connection.scalar(_LAST_DRAWN, {"table": table.name, "column": name}) for name in columns}
    sequences = {name: last for name, last in drawn.items() if last is not None}
    return SavedTable(name=table.name, columns=columns, rows=cursor.rowcount, sequences=sequences)


def _load(connection: Connection, table: SavedTable, archive: zipfile.ZipFile) -> None:
    cursor = _driver(connection).cursor()
    statement = SQL("COPY {} ({}) FROM STDIN (FORMAT binary)").format(
        Identifier(table.name), _listed(table.columns)
    )
    try:
        with archive.open(member_of(table.name)) as member, cursor.copy(statement) as copy:
            while piece := member.read(1 << 20):
                copy.write(piece)
    except (psycopg.DataError, psycopg.IntegrityError) as error:
        raise damaged(f"{table.name}: {error.diag.message_primary}") from None
    if cursor.rowcount != table.rows:
        raise damaged(f"{table.name} has {cursor.rowcount} rows of {table.rows}")
    for column, last in table.sequences.items():
        connection.execute(select(func.setval(func.pg_get_serial_sequence(table.name, column), last)))


def _driver(connection: Connection) -> psycopg.Connection[Any]:
    return cast(psycopg.Connection[Any], connection.connection.driver_connection)


def _listed(names: list[str]) -> Composed:
    return SQL(", ").join(map(Identifier, names))
