"""The routes for a model's record, and for the evaluation of a caller's own figures."""

from dataclasses import asdict
from functools import partial
from typing import Annotated, Any

from fastapi import Query, Response

from densecast_service.datasets.upload import TABLE_BODY, Upload
from densecast_service.platform.backend import UseBackend
from densecast_service.platform.http.responses import json_response
from densecast_service.platform.http.routing import feature_router
from densecast_service.platform.http.schemas import PathName
from densecast_service.records import schemas
from densecast_service.records.arrivals import read_arrivals
from densecast_service.records.evaluations import evaluate_body
from densecast_service.records.record import Record
from densecast_service.records.terms import read_terms

router = feature_router("records")

_FIGURES_BODY: dict[str, Any] = {
    "requestBody": {
        "required": True,
        "description": "Series as JSON, or a table with the columns `pnl`, `var` and, if wanted, `es`.",
        "content": {
            "application/json": {"schema": schemas.EvaluationRequest.model_json_schema()},
            "text/csv": {"schema": {"type": "string"}, "example": "date,pnl,var\n2026-01-05,-8400,7300\n"},
            "multipart/form-data": TABLE_BODY["requestBody"]["content"]["multipart/form-data"],
        },
    }
}


@router.post(
    "/v1/models/{name}/record",
    response_model=schemas.ServedRecord,
    summary="The VaR that was served before each row, and its tests",
)
async def read_record(name: PathName, body: schemas.RecordRequest, backend: UseBackend) -> Response:
    """Each row has the forecast of the fit that was serving when it came, from the rows as they were then."""
    terms = await backend.read(read_terms, name)
    record = await backend.compute(partial(Record, terms, body))
    for place in range(len(terms.terms)):
        if arrivals := await backend.read(read_arrivals, terms, place, *record.span):
            await backend.compute(partial(record.add, arrivals))
    return await backend.compute(lambda: json_response(record.document()))


@router.post(
    "/v1/evaluations",
    response_model=schemas.Evaluation,
    openapi_extra=_FIGURES_BODY,
    summary="Test your own VaR against your own profit and loss",
)
async def post_evaluation(
    query: Annotated[schemas.EvaluationQuery, Query()], content: Upload, backend: UseBackend
) -> Response:
    """It runs a backtest's tests of VaR and ES, and stores nothing."""
    return await backend.compute(
        lambda: json_response(asdict(evaluate_body(content, query, backend.settings)))
    )
