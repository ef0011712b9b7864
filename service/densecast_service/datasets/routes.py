from typing import Annotated, Any

from fastapi import Query, Response
from sqlalchemy import Connection
from starlette.concurrency import run_in_threadpool

from densecast_service.datasets import store
from densecast_service.datasets.observations import append_rows
from densecast_service.datasets.schemas import Appended, AppendOptions, Dataset, DatasetPage, StoredDataset
from densecast_service.datasets.upload import TABLE_BODY, TableOptions, Upload
from densecast_service.jobs.waiting import Wait, poll_jobs
from densecast_service.platform.backend import UseBackend
from densecast_service.platform.documents import PathName
from densecast_service.platform.idempotency import Idempotent
from densecast_service.platform.paging import Paging
from densecast_service.platform.responses import json_response
from densecast_service.platform.routing import feature_router

router = feature_router("datasets")


@router.put(
    "/v1/datasets/{name}",
    response_model=StoredDataset,
    responses={201: {"model": StoredDataset, "description": "A new dataset."}},
    openapi_extra=TABLE_BODY,
    summary="Store a table of prices or returns",
)
async def put_dataset(
    name: PathName,
    options: Annotated[TableOptions, Query()],
    content: Upload,
    backend: UseBackend,
    wait: Wait,
) -> Response:
    """Replacing a dataset refits its models. A table that one of them could not use is refused."""
    table = await run_in_threadpool(options.read, content, backend.settings)
    dataset, created = await backend.write(store.put_dataset, name, table)
    await poll_jobs(backend, dataset["refits"].values(), wait)
    return json_response(dataset, 201 if created else 200)


@router.post(
    "/v1/datasets/{name}/observations",
    response_model=Appended,
    openapi_extra=TABLE_BODY,
    summary="Append rows",
)
async def post_observations(
    name: PathName,
    options: Annotated[AppendOptions, Query()],
    content: Upload,
    backend: UseBackend,
    once: Idempotent,
    wait: Wait,
) -> Response:
    """Every model on the dataset advances, and the next read shows it. A repeated row changes nothing."""

    def append(connection: Connection) -> dict[str, Any]:
        return once.run(
            connection, content, lambda: append_rows(connection, name, content, options, backend.settings)
        )

    appended = await backend.write(append)
    await poll_jobs(backend, [model["refit"] for model in appended["models"] if model["refit"]], wait)
    return json_response(appended)


@router.get("/v1/datasets", response_model=DatasetPage, summary="List datasets, newest first")
async def list_datasets(paging: Paging, backend: UseBackend) -> Response:
    return json_response(await backend.read(store.list_datasets, paging))


@router.get("/v1/datasets/{name}", response_model=Dataset, summary="Describe a dataset")
async def read_dataset(name: PathName, backend: UseBackend) -> Response:
    return json_response(await backend.read(store.read_dataset, name))


@router.delete("/v1/datasets/{name}", status_code=204, summary="Delete a dataset that no model uses")
async def delete_dataset(name: PathName, backend: UseBackend) -> None:
    await backend.write(store.delete_dataset, name)
