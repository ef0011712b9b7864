"""The routes that read a model's forecast, risk, densities, scenarios and PITs, and the one-call route."""

from functools import partial
from typing import Annotated, Any

from fastapi import Query, Request, Response
from starlette.concurrency import run_in_threadpool

from densecast.forecasting.selection import columns_of
from densecast_service.datasets.upload import TABLE_BODY, Upload
from densecast_service.forecasts import requests, responses
from densecast_service.forecasts.answers import assets, portfolios
from densecast_service.forecasts.answers.formats import ARROW, NPY, choose_format, render_later_row
from densecast_service.forecasts.answers.pits import describe_pits
from densecast_service.forecasts.answers.scenarios import render_scenarios
from densecast_service.forecasts.cache.reader import Describe, reader_of
from densecast_service.forecasts.cache.supposing import supposing
from densecast_service.forecasts.tasks import prepare_job
from densecast_service.jobs.store import create_job
from densecast_service.jobs.waiting import ACCEPTED, Wait, answer_job, submit_job
from densecast_service.platform.backend import UseBackend
from densecast_service.platform.http.idempotency import Idempotent
from densecast_service.platform.http.responses import JSON, choose_media_type, json_response
from densecast_service.platform.http.routing import feature_router
from densecast_service.platform.http.schemas import BINARY, NOT_MODIFIED, PathName
from densecast_service.platform.options import parse_assets, parse_levels, parse_spec, parse_weights
from densecast_service.platform.postgres.queue import FITS

router = feature_router("forecasts")

ReadQuery = Annotated[requests.ReadQuery, Query()]
PitQuery = Annotated[requests.PitQuery, Query()]


@router.post(
    "/v1/forecasts",
    response_model=responses.OneCall | responses.OneCallWithoutMatrices,
    responses=ACCEPTED,
    openapi_extra=TABLE_BODY,
    summary="Fit a table and forecast it, in one call",
)
async def post_forecast(
    query: Annotated[requests.OneCallQuery, Query()],
    content: Upload,
    backend: UseBackend,
    idempotency: Idempotent,
    wait: Wait,
) -> Response:
    """Waits up to 30 s, or as `Prefer` says, and then answers with a job that will hold the result."""
    choices = {
        "spec": parse_spec(query.spec),
        "levels": parse_levels(",".join(query.levels) if query.levels else None),
        "weights": parse_weights(query.weights),
        "positions": parse_weights(query.positions, "positions"),
        "assets": parse_assets(query.assets),
    }
    table = await run_in_threadpool(query.read, content, backend.settings)
    arguments, payload = await run_in_threadpool(
        prepare_job, table, query.horizon, query.value, query.strict, query.matrices, **choices
    )
    create = partial(create_job, kind="forecast", arguments=arguments, payload=payload)
    job = await submit_job(backend, FITS, idempotency, content, create)

    async def finished(result: dict[str, Any]) -> Response:
        return json_response(result)

    seconds = backend.settings.one_call_wait_seconds if wait is None else wait
    return await answer_job(backend, job, seconds, finished)


@router.get(
    "/v1/models/{name}/forecast",
    response_model=responses.Forecast | responses.ForecastWithoutMatrices,
    responses={200: {"content": {ARROW: BINARY, NPY: BINARY}}, **NOT_MODIFIED},
    summary="Forecast the next row, or a later one",
)
async def read_forecast(
    request: Request, name: PathName, query: Annotated[requests.ForecastQuery, Query()]
) -> Response:
    """By `Accept`, one matrix comes as Arrow or `.npy`, with its fit and `as_of` in headers.

    With `matrices=false`, Arrow has one row an asset.
    """
    output = choose_format(request.headers.get("accept"), query.matrix, query.matrices)
    reader, chosen = reader_of(request), parse_assets(query.assets)
    cached, hit = await reader.find(name, query, None if chosen is None else [dict.fromkeys(chosen, 1.0)])
    if chosen is not None:
        columns_of(chosen, cached.source.forecast.assets)  # A mistake should not wait for long work.
    if query.horizon == 1:
        content = await reader.next_row(cached, output, chosen)
    else:
        content = await reader.with_rows(cached, render_later_row, query.horizon, output, chosen)
    return content.respond(request, hit)


@router.post(
    "/v1/models/{name}/forecast",
    response_model=responses.Forecast | responses.ForecastWithoutMatrices,
    responses={200: {"content": {ARROW: BINARY, NPY: BINARY}}},
    summary="Forecast given some returns, or after live prices",
)
async def read_supposed_forecast(
    request: Request,
    name: PathName,
    query: Annotated[requests.ForecastQuery, Query()],
    body: requests.ForecastRequest,
) -> Response:
    """The query and the forms of the answer are those of `GET`. Nothing is stored."""
    output = choose_format(request.headers.get("accept"), query.matrix, query.matrices)
    chosen = parse_assets(query.assets)
    books = None if chosen is None else [dict.fromkeys(chosen, 1.0)]
    cached, hit = await reader_of(request).find(name, query, books)
    reader = await supposing(reader_of(request), cached, query, body, books)
    content = await reader.with_rows(cached, render_later_row, query.horizon, output, chosen)
    return content.respond(request, hit)


@router.post(
    "/v1/models/{name}/risk",
    response_model=responses.Risk | responses.Risks,
    summary="VaR and ES of one portfolio, or of many",
)
async def read_risk(
    request: Request, name: PathName, query: ReadQuery, body: requests.RiskRequest
) -> Response:
    """VaR and ES are losses: positive numbers, in the unit of the returns times the weights.

    With a `horizon` they are those of the sum of so many rows' returns, by simulation. With `value` or
    `positions`, `var_loss` and `es_loss` give the money that is lost.
    """
    portfolios.check_level_count(body.levels)
    books = body.books
    cached, hit = await reader_of(request).find(name, query, books)
    reader = await supposing(reader_of(request), cached, query, body, books)
    describe: Describe = portfolios.describe_risk if body.portfolios is None else portfolios.describe_risks
    held = body.portfolios or body.weights
    if body.positions is not None:
        describe, held = portfolios.describe_positions, body.positions
    if body.horizon == 1:
        units = len(body.levels) * (
            len(body.portfolios) if body.portfolios else 1 + len(body.trades or ()) // 20
        )
        content = await reader.portfolio(cached, describe, units, held, body.options)
    else:
        content = await reader.with_rows(cached, describe, held, body.options)
    return content.respond(request, hit)


@router.post(
    "/v1/models/{name}/density", response_model=responses.Density, summary="A portfolio's distribution"
)
async def read_density(
    request: Request, name: PathName, query: ReadQuery, body: requests.DensityRequest
) -> Response:
    cached, hit = await reader_of(request).find(name, query, [body.weights])
    units, asked = 1 + len(body.points) + len(body.probabilities), (body.points, body.probabilities)
    reader = await supposing(reader_of(request), cached, query, body, [body.weights])
    content = await reader.portfolio(cached, portfolios.describe_density, units, body.weights, *asked)
    return content.respond(request, hit)


@router.post(
    "/v1/models/{name}/joint", response_model=responses.Joint, summary="The joint density of all assets"
)
async def read_joint(
    request: Request, name: PathName, query: ReadQuery, body: requests.JointRequest
) -> Response:
    reader, points = reader_of(request), body.points
    cached, hit = await reader.find(name, query)
    content = await reader.answer(cached, assets.describe_joint, len(points), cached.source, points)
    return content.respond(request, hit)


@router.post(
    "/v1/models/{name}/scenarios",
    response_model=responses.Scenarios,
    responses={200: {"content": {ARROW: BINARY, NPY: BINARY}}},
    summary="Draw joint returns",
)
async def read_scenarios(
    request: Request, name: PathName, query: ReadQuery, body: requests.ScenariosRequest
) -> Response:
    """Each scenario is a path of `horizon` rows, along which volatilities and correlations move.

    By `Accept`, they come as `.npy`, or as Arrow with one column an asset and one row a step.
    """
    media_type, options = choose_media_type(request.headers.get("accept"), (JSON, ARROW, NPY)), body.options
    cached, hit = await reader_of(request).find(name, query, options.books)
    reader = await supposing(reader_of(request), cached, query, body, options.books)
    content = await reader.with_rows(cached, render_scenarios, options, media_type)
    return content.respond(request, hit)


@router.get(
    "/v1/models/{name}/pit",
    response_model=responses.Pit,
    responses=NOT_MODIFIED,
    summary="Each row's probability integral transforms (PITs)",
)
async def read_pit(request: Request, name: PathName, query: PitQuery) -> Response:
    """Where each return fell in the forecast made before it. Under a right model they are uniform."""
    content, hit = await reader_of(request).shared_answer(name, query, describe_pits, query, None)
    return content.respond(request, hit)


@router.post(
    "/v1/models/{name}/pit", response_model=responses.Pit, summary="Each row's PITs, with a portfolio's"
)
async def read_portfolio_pit(
    request: Request, name: PathName, query: PitQuery, body: requests.PitRequest
) -> Response:
    content, hit = await reader_of(request).shared_answer(
        name, query, describe_pits, query, body.weights, portfolios=[body.weights]
    )
    return content.respond(request, hit)
