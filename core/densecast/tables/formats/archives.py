"""Recognise binary formats, and unpack the table inside a gzip or zip file."""

import gzip
import io
import zipfile
import zlib

from densecast.errors import InputError
from densecast.tables.limits import Limits
from densecast.wording import listed

ZIP = b"PK\x03\x04"
_PARQUET = b"PAR1"
_GZIP = b"\x1f\x8b"
_DAMAGED = (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile)


def is_parquet(content: bytes) -> bool:
    """A header may begin with PAR1 too."""
    return content.startswith(_PARQUET) and not content[:8].decode(errors="replace").isprintable()


def is_text(content: bytes) -> bool:
    """Of what `unpack` gives, all but a workbook and Parquet."""
    return not (content.startswith(ZIP) or is_parquet(content))


def unpack(content: bytes, limits: Limits) -> bytes:
    """The file inside an archive, or else `content`. A workbook is a zip file too, and stays whole."""
    try:
        if content.startswith(_GZIP):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(limits.bytes + 1)
            limits.check(bytes=len(content))
        return _unzip(content, limits) if content.startswith(ZIP) else content
    except InputError:
        raise
    except _DAMAGED:
        raise InputError(
            "not-a-table", "The archive is damaged, cut short or encrypted. Use the file that it held."
        ) from None


def _unzip(content: bytes, limits: Limits, *, inner: bool = False) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.check(bytes=sum(member.file_size for member in archive.infolist()))
        names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX/" not in name]
        if "[Content_Types].xml" in names:
            return content
        if inner or len(names) != 1:
            raise InputError(
                "not-a-table", f"The archive holds {listed(names)}. Use one table, as CSV or as xlsx."
            )
        if archive.getinfo(names[0]).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise zipfile.BadZipFile  # the other methods unpack with no bound on memory
        with archive.open(names[0]) as member:
            content = member.read(limits.bytes)
    return _unzip(content, limits, inner=True) if content.startswith(ZIP) else content
