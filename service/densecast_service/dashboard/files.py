"""The dashboard's files, read and compressed once."""

import gzip
import hashlib
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from pathlib import Path

PLOTLY = "plotly.min.js"

_STATIC = Path(__file__).with_name("static")
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


@dataclass(frozen=True)
class File:
    """A static file, with its gzipped form and its ETag."""

    content: bytes
    compressed: bytes
    media_type: str
    etag: str


@cache
def file_names() -> frozenset[str]:
    own = (path for path in _STATIC.rglob("*") if path.suffix in _MEDIA_TYPES)
    return frozenset({PLOTLY, *(path.relative_to(_STATIC).as_posix() for path in own)})


@cache
def load_file(name: str) -> File:
    """`name` must be one of `file_names()`."""
    content = (files("plotly") / "package_data" / name if name == PLOTLY else _STATIC / name).read_bytes()
    # Weak, since one tag stands for both encodings.
    etag = f'W/"{hashlib.sha256(content).hexdigest()[:32]}"'
    return File(content, gzip.compress(content, 6), _MEDIA_TYPES[Path(name).suffix], etag)
