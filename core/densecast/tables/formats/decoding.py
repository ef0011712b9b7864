"""Detect a file's character encoding, and decode its bytes to text."""

import codecs
import re

from densecast.errors import InputError
from densecast.tables.reading import Reading
from densecast.wording import quoted

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or an encrypted one",
    b"%PDF": "a PDF document",
    b"\x1f\x8b": "an archive inside an archive",
    b"BZh91AY": "a bzip2 archive",
    b"\xfd7zXZ": "an xz archive",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
    b"<!doctype html": "a web page",
    b"<!DOCTYPE": "a web page",
    b"<html": "a web page",
    b"<?xml": "an XML document",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp932", "cp949", "cp950", "gb18030"]
_CONTROL_BYTE = re.compile(rb"[\x00-\x08\x0e-\x19]")
# Western text has its accents one or two at a time. Other scripts come in runs.
_FOREIGN_RUN = re.compile(rb"[\x80-\xff]{3}")
_SAMPLE_BYTES = 1 << 16


def decode(content: bytes, reading: Reading) -> str:
    for signature, name in _OTHER_FORMATS.items():
        if content.startswith(signature):
            raise InputError("not-a-table", f"This is {name}. Save the table as CSV or xlsx and use that.")
    known = _marked_encoding(content) or reading.hints.get("encoding")
    try:
        text = content.decode(known or "utf-8")
    except LookupError:
        raise InputError(
            "bad-option", f"There is no encoding {quoted(known)}. Use a name such as utf-8 or cp1252."
        ) from None
    except ValueError:
        if known:
            raise _not_text(known) from None
        text = _decode_code_page(content, reading)
    if "\0" in text:
        raise _not_text(known or "utf-8")
    if known and known == reading.hints.get("encoding"):
        reading.found["encoding"] = known
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _marked_encoding(content: bytes) -> str | None:
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    # Digits and delimiters in UTF-16 have a zero for every other byte.
    even, odd = content[:1000:2], content[1:1000:2]
    if 2 * odd.count(0) > len(odd):
        return "utf-16-le"
    return "utf-16-be" if 2 * even.count(0) > len(even) else None


def _decode_code_page(content: bytes, reading: Reading) -> str:
    sample = content[:_SAMPLE_BYTES]
    if _CONTROL_BYTE.search(sample):
        raise _not_text("utf-8")
    encoding = reading.habit("encoding") or _guess_code_page(sample)
    try:
        text = content.decode(encoding)
    except ValueError:
        raise _not_text("utf-8") from None
    reading.found["encoding"] = encoding
    reading.notes.append(
        f"The text was read as {encoding}. If names look wrong, name another with encoding=."
    )
    return text


def _guess_code_page(sample: bytes) -> str:
    if not _FOREIGN_RUN.search(sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(word for word in re.split(rb"[,;\t\r\n]", sample) if not word.isascii())
    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _not_text(encoding: str) -> InputError:
    return InputError(
        "not-a-table",
        f"This is not {quoted(encoding)} text. Save the table as CSV in UTF-8, or name its encoding "
        "with encoding=.",
    )
