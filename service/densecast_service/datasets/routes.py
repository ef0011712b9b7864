"""The routes under `/v1/datasets`."""

from functools import partial
from typing import Annotated, Any

from fastapi import Query, Request, Response
from sqlalchemy import Connection
from starlette.concurrency import run_in_threadpool

from densecast_service.datasets import mending, schemas, store
from densecast_service.datasets.downloads import PARQUET, read_stored_table, render_table
from densecast_service.datasets.observations import append_rows
from densecast_service.datasets.upload import TABLE_BODY, Upload
from densecast_service.jobs.waiting import Wait, poll_jobs
from densecast_service.platform.backend import Backend, UseBackend
from densecast_service.platform.http.idempotency import Idempotent
from densecast_service.platform.http.paging import Paging
from densecast_service.platform.http.responses import CSV, JSON, choose_media_type, json_response
from densecast_service.platform.http.routing import feature_router
from densecast_service.platform.http.schemas import BINARY, NOT_MODIFIED, PathName

router = feature_router("datasets")


@router.put(
    "/v1/datasets/{name}",
    response_model=schemas.StoredDataset,
    responses={201: {"model": schemas.StoredDataset, "description": "A new dataset."}},
    openapi_extra=TABLE_BODY,
    summary="Store a table of prices or returns",
)
async def put_dataset(
    name: PathName,
    options: Annotated[schemas.PutOptions, Query()],
    content: Upload,
    backend: UseBackend,
    wait: Wait,
) -> Response:
    """Replacing a dataset refits its models. A table that one of them could not use is refused."""
    table = await run_in_threadpool(options.read, content, backend.settings)
    if options.dry_run:
        return json_response(await backend.dry_run(store.try_dataset, name, table) | {"dry_run": True})
    dataset, created = await backend.write(store.put_dataset, name, table)
    await poll_jobs(backend, dataset["refits"].values(), wait)
    return json_response(dataset, 201 if created else 200)


@router.post(
    "/v1/datasets/{name}/observations",
    response_model=schemas.Appended,
    openapi_extra=TABLE_BODY,
    summary="Append rows",
)
async def post_observations(
    name: PathName,
    options: Annotated[schemas.AppendOptions, Query()],
    content: Upload,
    backend: UseBackend,
    idempotency: Idempotent,
    wait: Wait,
) -> Response:
    """Every model on the dataset advances, and the next read shows it. A repeated row changes nothing."""

    def append(connection: Connection) -> dict[str, Any]:
        return idempotency.run(
            connection, content, lambda: append_rows(connection, name, content, options, backend.settings)
        )

    if options.dry_run:
        return _undone(await backend.dry_run(append_rows, name, content, options, backend.settings))
    return await _advanced(await backend.write(append), backend, wait)


@router.get(
    "/v1/datasets/{name}/observations",
    response_model=schemas.Observations,
    responses={200: {"content": {CSV: {"schema": {"type": "string"}}, PARQUET: BINARY}}, **NOT_MODIFIED},
    summary="Read the stored rows",
)
async def read_observations(
    request: Request, name: PathName, query: Annotated[schemas.RowsQuery, Query()], backend: UseBackend
) -> Response:
    """In the JSON form that an upload takes; by `Accept`, as CSV or Parquet."""
    media_type = choose_media_type(request.headers.get("accept"), (JSON, CSV, PARQUET))
    table = await backend.read(read_stored_table, name, query)
    return (await backend.compute(partial(render_table, table, media_type))).respond(request, hit=False)


@router.delete("/v1/datasets/{name}/observations", response_model=schemas.Withdrawn, summary="Withdraw rows")
async def delete_observations(
    name: PathName, options: Annotated[schemas.WithdrawalOptions, Query()], backend: UseBackend, wait: Wait
) -> Response:
    """From `start` to `end`, which are both needed. With `assets`, only those values are withdrawn.

    As after a correction, each model is replayed under a new version, and earlier answers can be replayed.
    """
    if options.dry_run:
        return _undone(await backend.dry_run(mending.withdraw_rows, name, options))
    return await _advanced(await backend.write(mending.withdraw_rows, name, options), backend, wait)


@router.get(
    "/v1/datasets/{name}/corrections",
    response_model=schemas.CorrectionPage,
    summary="List the changes to stored rows, newest first",
)
async def list_corrections(name: PathName, paging: Paging, backend: UseBackend) -> Response:
    """Corrections, late values, inserted rows and withdrawals, since the table was last replaced."""
    return json_response(await backend.read(mending.list_corrections, name, paging))


@router.post(
    "/v1/datasets/{name}/confirmations", response_model=schemas.Confirmed, summary="Confirm a suspect value"
)
async def post_confirmation(
    name: PathName, request: schemas.ConfirmationRequest, backend: UseBackend
) -> Response:
    """Says that the value is true, which ends its warning for as long as its move stays the same."""
    return json_response(await backend.write(mending.confirm_value, name, request))


async def _advanced(answer: dict[str, Any], backend: Backend, wait: float | None) -> Response:
    await poll_jobs(backend, [model["refit"] for model in answer["models"] if model["refit"]], wait)
    return json_response(answer)


def _undone(answer: dict[str, Any]) -> Response:
    """A job that was queued is gone with the rest."""
    models = [{**model, "refit": None} for model in answer["models"]]
    return json_response({**answer, "models": models, "dry_run": True})


@router.get("/v1/datasets", response_model=schemas.DatasetPage, summary="List datasets, newest first")
async def list_datasets(paging: Paging, backend: UseBackend) -> Response:
    return json_response(await backend.read(store.list_datasets, paging))


@router.get("/v1/datasets/{name}", response_model=schemas.Dataset, summary="Describe a dataset")
async def read_dataset(name: PathName, backend: UseBackend) -> Response:
    return json_response(await backend.read(store.read_dataset, name))


@router.delete("/v1/datasets/{name}", status_code=204, summary="Delete a dataset that no model uses")
async def delete_dataset(name: PathName, backend: UseBackend) -> None:
    await backend.write(store.delete_dataset, name)
