"""The routes under `/v1/backtests`."""

from functools import partial
from typing import Annotated, Any

from fastapi import Path, Query, Request, Response
from fastapi.responses import HTMLResponse

from densecast_service.backtests import store
from densecast_service.backtests.downloads import render_report, render_series
from densecast_service.backtests.schemas import (
    Backtest,
    BacktestPage,
    BacktestRequest,
    PeriodSeries,
    Series,
    SeriesQuery,
)
from densecast_service.jobs.waiting import ACCEPTED, Wait, answer_job, poll_job, submit_job
from densecast_service.platform.backend import UseBackend
from densecast_service.platform.http.idempotency import Idempotent
from densecast_service.platform.http.paging import Paging
from densecast_service.platform.http.responses import CSV, JSON, choose_media_type, json_response
from densecast_service.platform.http.routing import feature_router
from densecast_service.platform.http.schemas import NOT_MODIFIED, Name
from densecast_service.platform.postgres.queue import BACKTESTS

router = feature_router("backtests")

BacktestId = Annotated[Name, Path()]


@router.post(
    "/v1/backtests", status_code=201, response_model=Backtest, responses=ACCEPTED, summary="Start a backtest"
)
async def post_backtest(
    request: Request, body: BacktestRequest, backend: UseBackend, wait: Wait, idempotency: Idempotent
) -> Response:
    """It uses the dataset's rows as they are now. Its job has the same `id`, and deleting that cancels it."""
    # During an upgrade, a worker of an earlier release can then run what does not need these.
    unused = {"horizon", "paths", "seed"} if body.horizon == 1 else set()
    asked = {**body.model_dump(exclude={"specs", *unused}), "specs": body.specs}  # The core checks the specs.
    create = partial(store.create_backtest, request=asked)
    job = await submit_job(backend, BACKTESTS, idempotency, await request.body(), create)

    async def finished(result: dict[str, Any]) -> Response:
        backtest = await backend.read(store.read_backtest, result["backtest"])
        return json_response(backtest, 201, {"Location": f"/v1/backtests/{backtest['id']}"})

    return await answer_job(backend, job, wait, finished)


@router.get("/v1/backtests", response_model=BacktestPage, summary="List backtests, newest first")
async def list_backtests(paging: Paging, backend: UseBackend) -> Response:
    return json_response(await backend.read(store.list_backtests, paging))


@router.get("/v1/backtests/{id}", response_model=Backtest, summary="Read a backtest and its statistics")
async def read_backtest(id: BacktestId, backend: UseBackend, wait: Wait) -> Response:
    if wait:
        await backend.read(store.read_brief, id)
        await poll_job(backend, id, wait)
    return json_response(await backend.read(store.read_backtest, id))


@router.delete("/v1/backtests/{id}", status_code=204, summary="Delete a backtest, and stop it if it runs")
async def delete_backtest(id: BacktestId, backend: UseBackend) -> None:
    await backend.write(store.delete_backtest, id)


@router.get(
    "/v1/backtests/{id}/series",
    response_model=Series | PeriodSeries,
    responses={200: {"content": {CSV: {"schema": {"type": "string"}}}}, **NOT_MODIFIED},
    summary="One portfolio's forecasts under one spec, row by row",
)
async def read_series(
    request: Request, id: BacktestId, query: Annotated[SeriesQuery, Query()], backend: UseBackend
) -> Response:
    asked = {"json": JSON, "csv": CSV, None: request.headers.get("accept")}[query.format]
    media_type = choose_media_type(asked, (JSON, CSV))
    result = await backend.read(store.read_result, id)
    return (await backend.compute(lambda: render_series(id, result, query, media_type))).respond(
        request, False
    )


@router.get(
    "/v1/backtests/{id}/report",
    response_class=HTMLResponse,
    responses=NOT_MODIFIED,
    summary="The report: one HTML file that opens offline",
)
async def read_report(request: Request, id: BacktestId, backend: UseBackend) -> Response:
    result = await backend.read(store.read_result, id)
    return (await backend.compute(lambda: render_report(result))).respond(request, False)
