"""Response bodies: JSON encoding, ETags with conditional GET, and content negotiation."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson
from fastapi import Request, Response

from densecast_service.platform.problems import Problem

JSON, CSV = "application/json", "text/csv"

_ITEMS_AT_ONCE, _NUMBERS_AT_ONCE = 1000, 50_000


def encode(document: Any) -> bytes:
    """A document as JSON, without a pass through its pydantic model, which would cost more than the work."""
    return orjson.dumps(document, option=orjson.OPT_UTC_Z | orjson.OPT_SERIALIZE_NUMPY)


def encode_in_pieces(document: Any) -> bytes:
    """`encode` for a thread. One call for a long answer would keep the event loop waiting for the GIL."""
    if isinstance(document, dict):
        members = (encode(key) + b":" + encode_in_pieces(value) for key, value in document.items())
        return b"{%b}" % b",".join(members)
    if not isinstance(document, list | np.ndarray) or not len(document):
        return encode(document)
    step = _ITEMS_AT_ONCE if isinstance(document, list) else max(_NUMBERS_AT_ONCE // document[0].size, 1)
    starts = range(0, len(document), step)
    return b"[%b]" % b",".join(encode(document[start : start + step])[1:-1] for start in starts)


def json_response(document: Any, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    return Response(encode(document), status, headers, JSON)


@dataclass(frozen=True)
class Content:
    """A rendered response body with its ETag, which can be cached and sent many times."""

    body: bytes
    media_type: str
    headers: Mapping[str, str]
    hit: bool | None = None  # whether this request was spared the work, if that is known

    @classmethod
    def of(cls, body: bytes, media_type: str = JSON, headers: Mapping[str, str] | None = None) -> "Content":
        digest = hashlib.sha256(body)
        digest.update(repr(headers).encode())
        # `no-cache` lets a proxy keep the answer, but not serve it without asking us.
        tags = {"ETag": f'"{digest.hexdigest()[:32]}"', "Cache-Control": "no-cache"}
        return cls(body, media_type, {**tags, **(headers or {})})

    @classmethod
    def load(cls, blob: bytes) -> "Content":
        head, _, body = blob.partition(b"\n")
        return cls(body, *orjson.loads(head))

    def dump(self) -> bytes:
        """One line of JSON, then the body."""
        return b"%b\n%b" % (encode([self.media_type, self.headers]), self.body)

    def marked(self, hit: bool | None) -> "Content":
        return Content(self.body, self.media_type, self.headers, hit)

    def respond(self, request: Request, hit: bool) -> Response:
        """`hit` is that of what the answer was made from. The answer's own comes first."""
        hit = hit if self.hit is None else self.hit
        headers = {**self.headers, "X-Cache": "hit" if hit else "miss"}
        if request.method == "GET" and headers["ETag"] in request.headers.get("if-none-match", ""):
            return Response(None, 304, headers)
        return Response(self.body, 200, headers, self.media_type)


def choose_media_type(accept: str | None, known: Sequence[str]) -> str:
    """The one of `known` that the caller likes best. A wildcard takes the first that it covers."""
    covers = {"*/*": known[0]}
    for name in reversed(known):
        covers |= {name: name, f"{name.partition('/')[0]}/*": name}
    offers = [_read_offer(offer) for offer in (accept or "*/*").lower().split(",")]
    usable = [(name, quality) for name, quality in offers if name in covers and quality > 0]
    if not usable:
        raise Problem(406, "not-acceptable", f"Set Accept to {', '.join(known[:-1])} or {known[-1]}.")
    best, _ = max(usable, key=lambda offer: (offer[1], "*" not in offer[0]))
    return covers[best]


def _read_offer(offer: str) -> tuple[str, float]:
    name, *parameters = (part.strip() for part in offer.split(";"))
    try:
        return name, next((float(part[2:]) for part in parameters if part.startswith("q=")), 1.0)
    except ValueError:
        return name, 0.0
