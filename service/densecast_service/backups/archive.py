"""A backup's file: a zip of a manifest, and of each table in Postgres's binary COPY format."""

import contextlib
import json
import os
import tempfile
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import IO

from pydantic import BaseModel

from densecast.errors import InputError

FORMAT = 1
MANIFEST = "densecast-backup.json"


class SavedTable(BaseModel):
    """The manifest's entry for one table."""

    name: str
    columns: list[str]
    rows: int
    # By column, the last value drawn from its sequence. An id that was deleted is not given out again.
    sequences: dict[str, int]


class Manifest(BaseModel):
    """A backup's table of contents. Each table comes after those that it refers to."""

    format: int
    release: str
    revision: str
    taken_at: datetime
    tables: list[SavedTable]

    def rows(self, table: str) -> int:
        return sum(saved.rows for saved in self.tables if saved.name == table)


@dataclass(frozen=True)
class Backup:
    """An open backup file, whose every byte has passed its checksum."""

    manifest: Manifest
    archive: zipfile.ZipFile


def member_of(table: str) -> str:
    return f"tables/{table}"


@contextlib.contextmanager
def new_archive(path: Path) -> Iterator[zipfile.ZipFile]:
    """Only its owner may read it, and it takes the place of `path` only once it is whole and on the disk."""
    path = path.resolve()
    if path.exists() and not path.is_file():
        raise InputError("bad-option", f"{path} is not a regular file. Name a file for the backup.")
    descriptor, partial = tempfile.mkstemp(prefix=f".{path.name}.", suffix=".partial", dir=path.parent)
    try:
        with open(descriptor, "wb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                yield archive
            file.flush()
            os.fsync(descriptor)
        os.replace(partial, path)
    finally:
        Path(partial).unlink(missing_ok=True)
    with contextlib.suppress(OSError):  # not every system can sync a folder
        folder = os.open(path.parent, os.O_RDONLY)
        os.fsync(folder)
        os.close(folder)


def check_backup(file: IO[bytes]) -> Backup:
    """Read it all, so that damage shows before anything is changed."""
    try:
        archive = zipfile.ZipFile(file)
        described = json.loads(archive.read(MANIFEST))
        if described["format"] > FORMAT:
            raise too_new(described["release"])
        manifest = Manifest.model_validate(described)
        for table in manifest.tables:
            with archive.open(member_of(table.name)) as member:
                while member.read(1 << 20):  # the last piece is checked against the CRC of all
                    pass
    except InputError:
        raise
    except Exception as error:  # each of zipfile's decompressors has errors of its own
        raise damaged(str(error)) from None
    return Backup(manifest, archive)


def damaged(sign: str) -> InputError:
    return InputError(
        "bad-backup",
        f"This is not a densecast backup, or it is damaged or cut short ({sign}). Nothing was restored. "
        "Use another copy.",
    )


def too_new(release: str) -> InputError:
    return InputError(
        "backup-too-new",
        f"This backup comes from a later release of densecast, {release}. Upgrade densecast to restore it.",
    )
