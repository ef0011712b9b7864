"""Backups to and from another Postgres, of other revisions, and damaged."""

import io
import json
import random
import subprocess
import zipfile

import psycopg
import pytest
from psycopg.conninfo import make_conninfo

from densecast.errors import InputError
from densecast_service.backups import copying
from densecast_service.backups.archive import MANIFEST, check_backup
from densecast_service.backups.copying import restore_backup, write_backup
from densecast_service.platform.postgres.database import open_engine
from densecast_service.platform.postgres.migrate import migrate, upgrade
from densecast_service.platform.settings import Settings
from tests.backups.make_stored import STORED, succeed
from tests.refusals import refused
from tests.running import DENSECAST, environment, run_densecast
from tests.runtime.test_compose import PASSWORD, Stack
from tests.service.calls import new_name, sql

FILE = max(STORED.iterdir()) / "backup.zip"


@pytest.fixture(scope="module")
def new_database():
    """Makes empty databases in the system's Postgres, which is older than the embedded one."""
    with Stack() as stack:
        stack.start_postgres()
        server = make_conninfo(stack.env["DENSECAST_DATABASE_URL"], password=PASSWORD)

        def create():
            sql(Settings(database_url=server), f'CREATE DATABASE "{(name := new_name())}"')
            return Settings(database_url=make_conninfo(server, dbname=name))

        yield create


def members(file):
    with zipfile.ZipFile(file) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def altered(change):
    """The stored backup, with good checksums, after `change` has had its manifest and members."""
    parts, packed = members(FILE), io.BytesIO()
    change(manifest := json.loads(parts[MANIFEST]), parts)
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in (parts | {MANIFEST: json.dumps(manifest)}).items():
            archive.writestr(name, content)
    return packed


def restore(database, content):
    restore_backup(database, check_backup(content))


def tables_of(database):
    return sql(database, "SELECT tablename FROM pg_tables WHERE schemaname = 'public'")


@pytest.mark.slow
def test_every_row_survives_another_postgres_and_a_stopped_embedded_one(new_database, tmp_path):
    database, first, second = new_database(), tmp_path / "first", tmp_path / "second"
    external = {"DENSECAST_DATABASE_URL": database.database_url}
    sql(database, "CREATE TABLE not_ours (secret text)")
    subprocess.run(
        [DENSECAST, "restore", "-"], input=FILE.read_bytes(), env=environment(external), check=True
    )
    assert "4 datasets" in succeed("backup", first, env=external).stderr
    succeed("restore", first, "--data-dir", tmp_path / "data")
    succeed("backup", second, "--data-dir", tmp_path / "data")
    tables = [{**members(file), MANIFEST: None} for file in (first, second)]
    assert tables[0] == tables[1]
    assert tables[0]["tables/chunks"] == members(FILE)["tables/chunks"]
    assert "tables/not_ours" not in tables[0]


def test_an_older_schema_is_brought_forward(new_database, tmp_path):
    old, new, current = new_database(), new_database(), new_database()
    engine = open_engine(old)
    with engine.begin() as connection:
        upgrade(connection, "0002")
    engine.dispose()
    sql(old, """INSERT INTO idempotency_keys VALUES ('é', 'print', '{"b": 1.10, "a": 2}')""")
    assert write_backup(old, tmp_path / "old").revision == "0002"
    restore(new, io.BytesIO((tmp_path / "old").read_bytes()))
    migrate(current)
    assert sql(new, "TABLE alembic_version") == sql(current, "TABLE alembic_version")
    assert sql(new, "SELECT key, outcome::text FROM idempotency_keys") == [("é", '{"b": 1.10, "a": 2}')]


def test_a_backup_is_of_one_moment_and_holds_up_no_writer(new_database, tmp_path, monkeypatch):
    database, save = new_database(), copying._save
    restore(database, io.BytesIO(FILE.read_bytes()))
    write_backup(database, tmp_path / "calm")

    def save_after_a_write(*arguments):
        sql(database, "UPDATE editions SET revision = revision + 1; DELETE FROM fits")
        return save(*arguments)

    monkeypatch.setattr(copying, "_save", save_after_a_write)
    write_backup(database, tmp_path / "busy")
    assert members(tmp_path / "busy") | {MANIFEST: None} == members(tmp_path / "calm") | {MANIFEST: None}


def test_a_backup_that_fails_leaves_the_last_one(new_database, tmp_path):
    database, file = new_database(), tmp_path / "backup"
    migrate(database)
    write_backup(database, file)
    last = file.read_bytes()
    sql(database, "ALTER TABLE jobs DROP COLUMN kind")
    with pytest.raises(psycopg.Error):
        write_backup(database, file)
    sql(database, "UPDATE alembic_version SET version_num = '9999'")
    with refused("bad-option", "later release"):
        write_backup(database, file)
    with refused("bad-option", "not densecast's"):
        write_backup(new_database(), file)
    assert (list(tmp_path.iterdir()), file.read_bytes()) == ([file], last)


@pytest.mark.parametrize(
    "change",
    [
        lambda _, parts: parts.update({"tables/models": parts["tables/models"][:200]}),
        lambda manifest, _: manifest["tables"][-1].update(rows=10**6),
        lambda manifest, _: manifest["tables"].pop(),
    ],
)
def test_a_restore_that_fails_leaves_the_database_empty(new_database, change):
    database = new_database()
    with refused("bad-backup", "damaged"):
        restore(database, altered(change))
    assert tables_of(database) == []


def test_no_cut_or_changed_byte_passes_the_check_unless_it_is_harmless():
    content, whole, chance, caught = FILE.read_bytes(), members(FILE), random.Random(1), 0
    for at in chance.sample(range(len(content)), 300):
        with refused("bad-backup", "cut short"):
            check_backup(io.BytesIO(content[:at]))
        changed = io.BytesIO(content[:at] + bytes([content[at] ^ 0x10]) + content[at + 1 :])
        try:
            check_backup(changed)
        except InputError:
            caught += 1
        else:  # zip's own times and attributes have no checksum
            assert members(changed) == whole
    assert caught > 250


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (lambda: FILE.read_bytes()[:-100], "cut short"),
        (lambda: altered(lambda manifest, _: manifest.update(revision="9999")).getvalue(), "Upgrade"),
        (lambda: altered(lambda manifest, _: manifest.update(format=2, tables=None)).getvalue(), "Upgrade"),
    ],
)
def test_a_bad_file_is_refused_before_a_database_is_made(tmp_path, content, words):
    (tmp_path / "backup").write_bytes(content())
    done = run_densecast("restore", tmp_path / "backup", "--data-dir", tmp_path / "data")
    assert (done.returncode, words in done.stderr) == (2, True), done.stderr
    assert not (tmp_path / "data").exists()
