"""The routes that hedge a book, and that replay a past period on it."""

from fastapi import Request, Response

from densecast_service.forecasts import book_schemas
from densecast_service.forecasts.answers.books import describe_hedge, describe_stress
from densecast_service.forecasts.answers.portfolios import RiskOptions, check_level_count
from densecast_service.forecasts.cache.loading import read_all_returns
from densecast_service.forecasts.cache.reader import reader_of
from densecast_service.forecasts.routes import ReadQuery
from densecast_service.platform.backend import UseBackend
from densecast_service.platform.http.responses import Content, encode_in_pieces
from densecast_service.platform.http.routing import feature_router
from densecast_service.platform.http.schemas import PathName

router = feature_router("forecasts")


@router.post("/v1/models/{name}/hedge", response_model=book_schemas.BookHedge, summary="Hedge a whole book")
async def hedge_book(
    request: Request, name: PathName, query: ReadQuery, body: book_schemas.BookHedgeRequest
) -> Response:
    """The amounts of the instruments that leave the least variance, with the risk before and after."""
    check_level_count(body.levels)
    reader, book = reader_of(request), (body.weights, body.positions)
    involved = [body.weights or body.positions or [], dict.fromkeys(body.instruments, 1.0)]
    cached, hit = await reader.find(name, query, involved)
    options, units = RiskOptions(body.levels, body.value), 2 * len(body.levels) + len(body.instruments)
    content = await reader.portfolio(cached, describe_hedge, units, book, body.instruments, options)
    return content.respond(request, hit)


@router.post(
    "/v1/models/{name}/stress", response_model=book_schemas.Stress, summary="Replay a past period on a book"
)
async def stress_book(
    request: Request, name: PathName, query: ReadQuery, body: book_schemas.StressRequest, backend: UseBackend
) -> Response:
    """On any of the dataset's rows, inside the fit's window or before it."""
    check_level_count(body.levels)
    cached, hit = await reader_of(request).find(name, query, [body.weights or body.positions or []])
    read = await backend.read(read_all_returns, cached.position, query.as_of is not None)

    def work() -> Content:
        asked = (body.weights, body.positions), (body.start, body.end), RiskOptions(body.levels, body.value)
        return Content.of(encode_in_pieces(describe_stress(cached.source, read(), *asked)))

    return (await backend.compute(work)).respond(request, hit)
