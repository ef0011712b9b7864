"""Extract the one file from a multipart form."""

import io

from python_multipart import MultipartParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header

from densecast.errors import InputError

# The parser holds the GIL while it searches a piece.
_PIECE_BYTES = 1 << 18


def is_form(body: bytes, content_type: str) -> bool:
    """Some clients label a bare file as a form."""
    return content_type.lower().startswith("multipart/form-data") and body[:100].lstrip().startswith(b"--")


def file_of_form(body: bytes, content_type: str) -> bytes:
    file, parts, whole = io.BytesIO(), 0, False

    def begin_part() -> None:
        nonlocal parts
        if (parts := parts + 1) > 1:
            raise _bad_form("has several parts")

    def take(data: bytes, start: int, end: int) -> None:
        file.write(data[start:end])

    def end_form() -> None:
        nonlocal whole
        whole = True

    try:
        boundary = parse_options_header(content_type)[1][b"boundary"]
        parser = MultipartParser(
            boundary, {"on_part_begin": begin_part, "on_part_data": take, "on_end": end_form}
        )
        for start in range(0, len(body), _PIECE_BYTES):
            parser.write(body[start : start + _PIECE_BYTES])
    except (FormParserError, KeyError):
        raise _bad_form("is malformed, or its Content-Type names another boundary or none") from None
    if not (parts and whole):
        raise _bad_form("is cut short" if parts else "is empty")
    return file.getvalue()


def _bad_form(fault: str) -> InputError:
    return InputError(
        "bad-form",
        f"The form {fault}. Send one file and nothing else. Options go in the query, as in ?kind=prices.",
    )
