from typing import Annotated, Any

from fastapi import Query, Request, Response
from sqlalchemy import Connection
from starlette.concurrency import run_in_threadpool

from densecast_service.datasets.upload import TABLE_BODY, Upload
from densecast_service.forecasts import answers, schemas, shapes
from densecast_service.forecasts.formats import ARROW, NPY, choose_form
from densecast_service.forecasts.reader import Reader
from densecast_service.forecasts.tasks import prepare_job
from densecast_service.jobs.store import create_job
from densecast_service.jobs.waiting import ACCEPTED, Wait, answer_job
from densecast_service.platform.backend import UseBackend
from densecast_service.platform.documents import PathName
from densecast_service.platform.idempotency import Idempotent
from densecast_service.platform.options import parse_assets, parse_levels, parse_spec, parse_weights
from densecast_service.platform.responses import json_response
from densecast_service.platform.routing import feature_router

router = feature_router("forecasts")

Moment = Annotated[schemas.Moment, Query()]
PitQuery = Annotated[schemas.PitQuery, Query()]

_BINARY = {"schema": {"type": "string", "format": "binary"}}
_NOT_MODIFIED: dict[int | str, dict[str, Any]] = {304: {"description": "`If-None-Match` holds the `ETag`."}}


def _reader(request: Request) -> Reader:
    # Not a FastAPI dependency, which would cost as much as the rest of a cached read.
    reader: Reader = request.app.state.reader
    return reader


@router.post(
    "/v1/forecasts",
    response_model=shapes.OneCall,
    responses=ACCEPTED,
    openapi_extra=TABLE_BODY,
    summary="Fit a table and forecast it, in one call",
)
async def post_forecast(
    query: Annotated[schemas.OneCallQuery, Query()],
    content: Upload,
    backend: UseBackend,
    once: Idempotent,
    wait: Wait,
) -> Response:
    """Waits up to 30 s, or as `Prefer` says, and then answers with a job that will hold the result."""
    choices = {
        "spec": parse_spec(query.spec),
        "levels": parse_levels(",".join(query.levels) if query.levels else None),
        "weights": parse_weights(query.weights),
        "assets": parse_assets(query.assets),
    }
    table = await run_in_threadpool(query.read, content, backend.settings)
    arguments, payload = await run_in_threadpool(prepare_job, table, **choices)

    def queue(connection: Connection) -> dict[str, Any]:
        return once.run(
            connection,
            content,
            lambda: {"job": create_job(connection, "forecast", arguments, payload=payload)},
        )

    async def finished(result: dict[str, Any]) -> Response:
        return json_response(result)

    seconds = backend.settings.one_call_wait_seconds if wait is None else wait
    return await answer_job(backend, (await backend.write(queue))["job"], seconds, finished)


@router.get(
    "/v1/models/{name}/forecast",
    response_model=shapes.Forecast,
    responses={200: {"content": {ARROW: _BINARY, NPY: _BINARY}}, **_NOT_MODIFIED},
    summary="Forecast the next row",
)
async def read_forecast(
    request: Request, name: PathName, query: Annotated[schemas.ForecastQuery, Query()]
) -> Response:
    """By `Accept`, one matrix comes as Arrow or `.npy`, with its fit and `as_of` in headers."""
    form = choose_form(request.headers.get("accept"), query.matrix)
    snapshot, hit = await _reader(request).snapshot(name, query)
    return (await snapshot.forecast(form)).respond(request, hit)


@router.post(
    "/v1/models/{name}/risk",
    response_model=shapes.Risk | shapes.Risks,
    summary="VaR and ES of one portfolio, or of many",
)
async def read_risk(request: Request, name: PathName, query: Moment, body: schemas.RiskRequest) -> Response:
    """VaR and ES are losses: positive numbers, in the unit of the returns times the weights."""
    answers.check_level_count(body.levels)
    snapshot, hit = await _reader(request).snapshot(name, query)
    units, asked = len(body.levels), (body.levels, body.value)
    if body.portfolios is None:
        content = await snapshot.answer(answers.describe_risk, units, body.weights, *asked)
    else:
        units *= len(body.portfolios)
        content = await snapshot.answer(answers.describe_risks, units, body.portfolios, *asked)
    return content.respond(request, hit)


@router.post("/v1/models/{name}/density", response_model=shapes.Density, summary="A portfolio's distribution")
async def read_density(
    request: Request, name: PathName, query: Moment, body: schemas.DensityRequest
) -> Response:
    snapshot, hit = await _reader(request).snapshot(name, query)
    units, asked = 1 + len(body.points) + len(body.probabilities), (body.points, body.probabilities)
    return (await snapshot.answer(answers.describe_density, units, body.weights, *asked)).respond(
        request, hit
    )


@router.post(
    "/v1/models/{name}/joint", response_model=shapes.Joint, summary="The joint density of all assets"
)
async def read_joint(request: Request, name: PathName, query: Moment, body: schemas.JointRequest) -> Response:
    snapshot, hit = await _reader(request).snapshot(name, query)
    return (await snapshot.answer(answers.describe_joint, len(body.points), body.points)).respond(
        request, hit
    )


@router.get(
    "/v1/models/{name}/pit",
    response_model=shapes.Pit,
    responses=_NOT_MODIFIED,
    summary="Each row's probability integral transforms (PITs)",
)
async def read_pit(request: Request, name: PathName, query: PitQuery) -> Response:
    """Where each return fell in the forecast made before it. Under a right model they are uniform."""
    content, hit = await _reader(request).pit(name, query, None)
    return content.respond(request, hit)


@router.post(
    "/v1/models/{name}/pit", response_model=shapes.Pit, summary="Each row's PITs, with a portfolio's"
)
async def read_portfolio_pit(
    request: Request, name: PathName, query: PitQuery, body: schemas.PitRequest
) -> Response:
    content, hit = await _reader(request).pit(name, query, body.weights)
    return content.respond(request, hit)
