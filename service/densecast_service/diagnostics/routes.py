"""The routes for a model's history, diagnostics, news impact and hedge."""

from typing import Annotated

from fastapi import Query, Request, Response

from densecast_service.diagnostics import answers, schemas
from densecast_service.forecasts.cache.reader import Describe, reader_of
from densecast_service.forecasts.requests import ReadQuery
from densecast_service.platform.http.routing import feature_router
from densecast_service.platform.http.schemas import NOT_MODIFIED, PathName
from densecast_service.platform.problems import Problem

router = feature_router("diagnostics")

SelectionQuery = Annotated[schemas.SelectionQuery, Query()]


@router.get(
    "/v1/models/{name}/history",
    response_model=schemas.History,
    responses=NOT_MODIFIED,
    summary="Paths of volatility and correlation",
)
async def read_history(
    request: Request, name: PathName, query: Annotated[schemas.HistoryQuery, Query()]
) -> Response:
    asked = *query.selection(), query.last, query.rolling_window
    return await _answer(request, name, query, answers.describe_history, *asked)


@router.get(
    "/v1/models/{name}/diagnostics",
    response_model=schemas.Diagnostics,
    responses=NOT_MODIFIED,
    summary="Tests of the model's specification",
)
async def read_diagnostics(request: Request, name: PathName, query: SelectionQuery) -> Response:
    """Read `findings` first: of so many tests, some reject by chance."""
    return await _answer(request, name, query, answers.describe_diagnostics, *query.selection())


@router.get(
    "/v1/models/{name}/news-impact",
    response_model=schemas.NewsImpact,
    responses=NOT_MODIFIED,
    summary="How a shock would move volatilities, correlations and hedge ratios",
)
async def read_news_impact(request: Request, name: PathName, query: SelectionQuery) -> Response:
    return await _answer(request, name, query, answers.describe_news_impact, *query.selection())


@router.get(
    "/v1/models/{name}/hedge",
    response_model=schemas.Hedge,
    responses=NOT_MODIFIED,
    summary="The hedge ratio, its path and its effectiveness",
)
async def read_hedge(
    request: Request, name: PathName, query: Annotated[schemas.HedgeQuery, Query()]
) -> Response:
    """The ratio is Cov(spot, futures) / Var(futures). It is measured against no hedge and a ratio of 1."""
    if query.spot is None or query.futures is None:
        detail = "Name the asset that is held and the one that hedges it, as in ?spot=USD&futures=GBP."
        raise Problem(422, "invalid-request", detail)
    return await _answer(request, name, query, answers.describe_hedge, query.spot, query.futures)


async def _answer(
    request: Request, name: str, query: ReadQuery, describe: Describe, *asked: object
) -> Response:
    content, hit = await reader_of(request).shared_answer(name, query, describe, *asked)
    return content.respond(request, hit)
