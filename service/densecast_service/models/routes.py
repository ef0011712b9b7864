"""The routes that define, refit, list and delete models, and that list the presets."""

from functools import partial
from typing import Annotated, Any

from fastapi import Path, Response

from densecast.spec import PRESETS
from densecast_service.jobs.waiting import ACCEPTED, Wait, answer_job, submit_job
from densecast_service.models import lifecycle, store
from densecast_service.models.schemas import Fit, FitPage, Model, ModelPage, ModelRequest, PresetPage
from densecast_service.platform.backend import UseBackend
from densecast_service.platform.http.idempotency import Idempotent
from densecast_service.platform.http.paging import Paging
from densecast_service.platform.http.responses import json_response
from densecast_service.platform.http.routing import feature_router
from densecast_service.platform.http.schemas import Body, PathName
from densecast_service.platform.postgres.queue import FITS

router = feature_router("models")


@router.put(
    "/v1/models/{name}",
    response_model=Model,
    responses={201: {"model": Model, "description": "A new model, fitted."}, **ACCEPTED},
    summary="Define a model and fit it",
)
async def put_model(name: PathName, request: ModelRequest, backend: UseBackend, wait: Wait) -> Response:
    """An earlier fit of this name serves, with a warning, until the new one succeeds."""
    job, created = await backend.write(
        lifecycle.define_model, name, request, backend.settings.max_queued_jobs
    )

    async def finished(_: Any) -> Response:
        return json_response(await backend.read(store.read_model, name), 201 if created else 200)

    return await answer_job(backend, job, wait, finished)


@router.get("/v1/models", response_model=ModelPage, summary="List models, newest first")
async def list_models(paging: Paging, backend: UseBackend) -> Response:
    return json_response(await backend.read(store.list_models, paging))


@router.get("/v1/models/{name}", response_model=Model, summary="Read a model")
async def read_model(name: PathName, backend: UseBackend) -> Response:
    return json_response(await backend.read(store.read_model, name))


@router.delete("/v1/models/{name}", status_code=204, summary="Delete a model and all its fits")
async def delete_model(name: PathName, backend: UseBackend) -> None:
    await backend.write(lifecycle.delete_model, name)


@router.post(
    "/v1/models/{name}/fits", status_code=201, response_model=Fit, responses=ACCEPTED, summary="Refit"
)
async def refit_model(
    name: PathName, backend: UseBackend, wait: Wait, idempotency: Idempotent, nothing: Body | None = None
) -> Response:
    """The last good fit serves until this one succeeds. To change the spec, PUT the model."""
    job = await submit_job(backend, FITS, idempotency, b"", partial(lifecycle.refit_model, name=name))

    async def finished(result: dict[str, Any]) -> Response:
        fit = await backend.read(store.read_fit, name, result["fit"])
        return json_response(fit, 201, {"Location": f"/v1/models/{name}/fits/{result['fit']}"})

    return await answer_job(backend, job, wait, finished)


@router.get("/v1/models/{name}/fits", response_model=FitPage, summary="List a model's fits, newest first")
async def list_fits(name: PathName, paging: Paging, backend: UseBackend) -> Response:
    return json_response(await backend.read(store.list_fits, name, paging))


@router.get("/v1/models/{name}/fits/{version}", response_model=Fit, summary="Read a fit")
async def read_fit(
    name: PathName, version: Annotated[int, Path(ge=1, lt=2**31)], backend: UseBackend
) -> Response:
    return json_response(await backend.read(store.read_fit, name, version))


@router.get("/v1/presets", response_model=PresetPage, summary="List the specs that have a name")
async def list_presets() -> Response:
    items = [{"name": name, "spec": spec.to_dict()} for name, spec in PRESETS.items()]
    return json_response({"items": items, "next_cursor": None})
