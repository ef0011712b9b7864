"""The HTTP API. It validates, stores and answers; workers do every fit."""

import logging
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from importlib.metadata import version

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from starlette.middleware.cors import CORSMiddleware
from starlette.routing import Mount, Route
from starlette.types import ASGIApp

from densecast_service.access.authenticator import Authenticator
from densecast_service.access.scopes import RouteScopes, describe_keys
from densecast_service.backtests.routes import router as backtests
from densecast_service.dashboard.routes import routes as dashboard
from densecast_service.datasets.routes import router as datasets
from densecast_service.diagnostics.routes import router as diagnostics
from densecast_service.forecasts.book_routes import router as books
from densecast_service.forecasts.cache.reader import ForecastReader
from densecast_service.forecasts.routes import router as forecasts
from densecast_service.jobs.routes import router as jobs
from densecast_service.models.routes import router as models
from densecast_service.monitoring.health import router as health
from densecast_service.monitoring.request_metrics import RequestMetrics
from densecast_service.monitoring.routes import router as metrics
from densecast_service.platform.backend import Backend
from densecast_service.platform.http.handlers import install_handlers
from densecast_service.platform.http.middleware import RequestMiddleware, RouteTable
from densecast_service.platform.http.openapi import amend_document, keep_examples_whole
from densecast_service.platform.process import load_kernels
from densecast_service.platform.settings import Settings
from densecast_service.records.routes import router as records

_DESCRIPTION = """
Density forecasts of asset returns: covariance, VaR, ES and PIT from multivariate GARCH models.

To try it, send a file of prices to `POST /v1/forecasts`. To keep a model up to date, store a dataset, define
a model on it, and append each new row.
"""

_SCOPES = RouteScopes(pages=[route.path for route in dashboard if isinstance(route, Route | Mount)])

_log = logging.getLogger(__name__)


def create_server_app(settings: Settings) -> ASGIApp:
    """The API behind its guards, as a server runs it."""
    app = create_app(settings)
    request_metrics = app.state.request_metrics = RequestMetrics()
    guarded = RequestMiddleware(
        app, RouteTable(app.routes), app.state.authenticator.admit, request_metrics.observe, _SCOPES.writes
    )
    if not settings.cors_origins:
        return guarded
    # Outside authentication, for a preflight carries no key, and a page must be able to read a refusal.
    return CORSMiddleware(
        guarded, settings.cors_origins, allow_methods=["*"], allow_headers=["*"], expose_headers=["*"]
    )


def create_app(settings: Settings) -> FastAPI:
    """The routes and their description, unguarded."""

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        backend = app.state.backend = Backend(settings)
        app.state.reader = ForecastReader(backend)
        app.state.warm = threading.Event()
        # In a thread, so that /readyz can say what is going on meanwhile.
        threading.Thread(target=_warm_up, args=[app.state.warm], daemon=True).start()
        async with app.state.authenticator.running():
            yield
        await backend.close()

    app: FastAPI = FastAPIOffline(
        title="densecast",
        version=version("densecast"),
        description=_DESCRIPTION,
        lifespan=lifespan,
        redoc_url=None,
        # The validator's badge would send the service's address to another site.
        swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0},
    )
    # Routes are tried in order, so the busiest come first. `include_router` would match each one twice.
    for router in (
        forecasts,
        books,
        datasets,
        models,
        diagnostics,
        records,
        backtests,
        jobs,
        health,
        metrics,
    ):
        app.router.routes.extend(router.routes)
    app.router.routes.extend(dashboard)
    install_handlers(app)
    amend_document(app, keep_examples_whole)
    amend_document(app, partial(describe_keys, _SCOPES))
    app.state.authenticator = Authenticator(settings, _SCOPES)
    return app


def _warm_up(warm: threading.Event) -> None:
    try:
        load_kernels("serve")
    except Exception:
        _log.exception("The kernels could not be loaded ahead of their use")
    warm.set()
