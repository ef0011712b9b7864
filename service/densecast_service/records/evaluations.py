"""From the body of a request, a JSON object of series or a table, to its evaluation."""

from typing import Any

from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError

from densecast.errors import InputError
from densecast.evaluation.records.figures import from_series, from_table
from densecast.evaluation.records.own import Evaluation, evaluate_figures, one_level
from densecast.tables import Limits
from densecast_service.platform.options import parse_json
from densecast_service.platform.problems import Problem
from densecast_service.platform.settings import Settings
from densecast_service.records.schemas import EvaluationQuery, EvaluationRequest

_MOST_JSON_BYTES = 16 * 2**20  # Parsed, it takes many times as much memory.


def evaluate_body(content: bytes, query: EvaluationQuery, settings: Settings) -> Evaluation:
    if (request := _as_series(content)) is None:
        level = one_level(query.level)
        return evaluate_figures(from_table(query.read_as(content, settings, kind="returns"), level), level)
    if None not in (request.level, query.level) and request.level != query.level:
        raise InputError("invalid-levels", "The body and the query give different levels. Keep one.")
    Limits(rows=settings.max_rows).check(rows=len(request.pnl))
    level = one_level(query.level if request.level is None else request.level)
    return evaluate_figures(from_series(request.pnl, request.var, request.es, request.dates), level)


def _as_series(content: bytes) -> EvaluationRequest | None:
    """None for a table, which as a JSON object has `values`."""
    if not content[:1024].lstrip().startswith(b"{"):
        return None
    if len(content) > _MOST_JSON_BYTES:
        raise Problem(413, "too-large", f"JSON may take {_MOST_JSON_BYTES:,} bytes here. Send it as CSV.")
    document: Any = parse_json(content, "The body")
    if "values" in document:
        return None
    try:
        return EvaluationRequest.model_validate(document)
    except ValidationError as error:
        raise RequestValidationError([e | {"loc": ("body", *e["loc"])} for e in error.errors()]) from None
