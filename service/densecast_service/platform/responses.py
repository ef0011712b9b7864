"""Answers as bytes, without a pass through their pydantic models, which would cost more than the work."""

from collections.abc import Mapping
from typing import Any

import orjson
from fastapi import Response

JSON = "application/json"


def encode(document: Any) -> bytes:
    return orjson.dumps(document, option=orjson.OPT_UTC_Z)


def json_response(document: Any, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    return Response(encode(document), status, headers, JSON)
