"""The client: one method a route. Those that read a model are in `reads`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, Self, Unpack

import pandas as pd

from densecast.tables.options import ReadOptions
from densecast_service.client import inputs
from densecast_service.client.answers import AdvancedModel
from densecast_service.client.documents import Document
from densecast_service.client.inputs import (
    Names,
    Numbers,
    Row,
    SpecChoice,
    TableSource,
    Weights,
    body,
    path,
    query,
)
from densecast_service.client.reads import ModelReads
from densecast_service.client.records import RecordReads
from densecast_service.client.resources import (
    Appended,
    Backtest,
    Correction,
    Dataset,
    Fit,
    Job,
    Model,
    StoredDataset,
    TableForecast,
    Withdrawn,
    read_advanced,
    read_observations,
    read_series,
)
from densecast_service.client.transport import Effect, Transport
from densecast_service.client.waiting import Outcome, wait_for_jobs, wait_for_success


class Client(RecordReads, ModelReads):
    """A client of a densecast service. Threads may share one.

    `request_timeout` bounds each silence on the wire, and `retries` the repeats of a request that is safe to
    repeat. A method that queues a job waits `timeout` seconds for it, then raises `JobTimeoutError`.
    """

    def __init__(
        self,
        url: str = "http://localhost:8000",
        *,
        key: str | None = None,
        request_timeout: float = 120,
        retries: int = 4,
    ) -> None:
        self._transport = Transport(url, key, request_timeout, retries)

    def close(self) -> None:
        self._transport.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Client({self._transport.url!r})"

    def forecast_table(
        self,
        table: TableSource,
        *,
        spec: "SpecChoice | None" = None,
        assets: "Names | None" = None,
        weights: "Weights | None" = None,
        levels: "Numbers | None" = None,
        horizon: int = 1,
        value: float | None = None,
        positions: "Weights | None" = None,
        strict: bool = False,
        matrices: bool = True,
        timeout: float = 600,
        **options: Unpack[ReadOptions],
    ) -> TableForecast:
        """Fit a table and forecast it, with nothing stored. By default, `auto` and equal weights."""
        held = inputs.by_name(weights)
        asked = query(spec=spec, assets=assets, weights=held, levels=levels, horizon=horizon, value=value)
        asked |= query(positions=inputs.by_name(positions), matrices=None if matrices else False)
        job_id = self._queue(
            "POST", "/v1/forecasts", inputs.table(table), asked | query(strict=strict or None, **options)
        )
        return self._wait(job_id, timeout, lambda job: TableForecast._read(job.document["result"]))

    def put_dataset(
        self,
        name: str,
        table: TableSource,
        *,
        dry_run: bool = False,
        timeout: float = 600,
        **options: Unpack[ReadOptions],
    ) -> StoredDataset:
        """Store a table. Replacing one refits its models, and waits for that."""
        stored = self._transport.json(
            "PUT",
            path("datasets", name),
            Effect.UNSAFE,
            query=query(dry_run=dry_run or None, **options),
            content=inputs.table(table),
        )

        def finish(jobs: list[Job]) -> StoredDataset:
            return replace(StoredDataset._read(stored), refits=dict(zip(stored["refits"], jobs, strict=True)))

        return wait_for_jobs(self._transport, list(stored["refits"].values()), timeout, finish)

    def append(
        self,
        dataset: str,
        table: TableSource,
        *,
        overwrite: bool = False,
        new_assets: bool = False,
        on_suspect: Literal["warn", "reject"] | None = None,
        dry_run: bool = False,
        idempotency_key: str | None = None,
        **options: Unpack[ReadOptions],
    ) -> Appended:
        """Add rows, and move every model on the dataset forward.

        `new_assets` takes columns that the dataset lacks, with any history that they bring.

        An `idempotency_key` of your own makes it safe to repeat the call itself, as after a crash.
        """
        switches = {"dry_run": dry_run or None, "new_assets": new_assets or None}
        appended = self._transport.json(
            "POST",
            path("datasets", dataset, "observations"),
            Effect.KEYED,
            query=query(overwrite=overwrite, on_suspect=on_suspect, **switches, **options),
            content=inputs.table(table),
            headers=None if idempotency_key is None else {"Idempotency-Key": idempotency_key},
        )
        return Appended._read(appended)

    def get_observations(
        self,
        dataset: str,
        *,
        start: "Row | None" = None,
        end: "Row | None" = None,
        assets: "Names | None" = None,
    ) -> pd.DataFrame:
        """The stored rows, with NaN for a gap."""
        route = path("datasets", dataset, "observations")
        return read_observations(self._get(route, start=start, end=end, assets=assets))

    def withdraw(
        self, dataset: str, start: Row, end: Row, *, assets: "Names | None" = None, dry_run: bool = False
    ) -> Withdrawn:
        """Remove the rows from `start` to `end`, or only the values of `assets`, and replay the models."""
        route = path("datasets", dataset, "observations")
        asked = query(start=start, end=end, assets=assets, dry_run=dry_run)
        return Withdrawn._read(self._transport.json("DELETE", route, Effect.UNSAFE, query=asked))

    def list_corrections(self, dataset: str) -> list[Correction]:
        return [Correction._read(item) for item in self._list(path("datasets", dataset, "corrections"))]

    def confirm(self, dataset: str, asset: str | None, date: "Row | None") -> dict[str, AdvancedModel]:
        """Say that the value which a warning `suspect-data` names is true. Returns the dataset's models."""
        route, named = path("datasets", dataset, "confirmations"), body(asset=asset, date=date)
        return read_advanced(self._transport.json("POST", route, Effect.FINAL, content=named))

    def get_dataset(self, name: str) -> Dataset:
        return Dataset._read(self._get(path("datasets", name)))

    def list_datasets(self) -> list[Dataset]:
        return [Dataset._read(item) for item in self._list("/v1/datasets")]

    def delete_dataset(self, name: str) -> None:
        self._transport.send("DELETE", path("datasets", name), Effect.UNSAFE)

    def put_model(
        self,
        name: str,
        dataset: str,
        *,
        spec: "SpecChoice | None" = None,
        assets: "Names | None" = None,
        window: int | None = None,
        refit_every: int | None = None,
        timeout: float = 600,
    ) -> Model:
        """Define a model, and wait for its fit. With no `spec`, it is `auto`."""
        definition = body(dataset=dataset, spec=spec, assets=assets, window=window, refit_every=refit_every)
        job_id = self._queue("PUT", path("models", name), definition)
        return self._wait(job_id, timeout, lambda _: self.get_model(name))

    def get_model(self, name: str) -> Model:
        return Model._read(self._get(path("models", name)))

    def list_models(self) -> list[Model]:
        return [Model._read(item) for item in self._list("/v1/models")]

    def delete_model(self, name: str) -> None:
        self._transport.send("DELETE", path("models", name), Effect.UNSAFE)

    def refit(self, model: str, *, timeout: float = 600) -> Fit:
        job_id = self._queue("POST", path("models", model, "fits"))
        return self._wait(job_id, timeout, lambda job: self.get_fit(model, job.document["result"]["fit"]))

    def get_fit(self, model: str, version: int) -> Fit:
        return Fit._read(self._get(path("models", model, "fits", f"{version:d}")))

    def list_fits(self, model: str) -> list[Fit]:
        return [Fit._read(item) for item in self._list(path("models", model, "fits"))]

    def list_presets(self) -> dict[str, dict[str, Any]]:
        return {item["name"]: item["spec"] for item in self._list("/v1/presets")}

    def run_backtest(
        self,
        dataset: str,
        specs: "Mapping[str, SpecChoice] | Sequence[str] | None" = None,
        *,
        window: int,
        refit_every: int | None = None,
        expanding: bool = False,
        assets: "Names | None" = None,
        portfolios: "Mapping[str, Weights | pd.DataFrame] | Mapping[str, Any] | None" = None,
        start: "Row | None" = None,
        end: "Row | None" = None,
        levels: "Numbers | None" = None,
        horizon: int | None = None,
        paths: int | None = None,
        seed: int | None = None,
        timeout: float = 600,
    ) -> Backtest:
        """A portfolio is weights, "min_variance", or a DataFrame whose rows are held from their dates on."""
        request = body(
            dataset=dataset,
            specs=[specs] if isinstance(specs, str) else specs,
            window=window,
            refit_every=refit_every,
            expanding=expanding,
            assets=assets,
            portfolios=None if portfolios is None else inputs.holdings(portfolios),
            start=start,
            end=end,
            levels=levels,
            horizon=horizon,
            paths=paths,
            seed=seed,
        )
        job_id = self._queue("POST", "/v1/backtests", request)
        return self._wait(job_id, timeout, lambda job: self.get_backtest(job.id))

    def get_backtest(self, id: str) -> Backtest:
        return Backtest._read(self._get(path("backtests", id)))

    def list_backtests(self) -> list[Backtest]:
        return [Backtest._read(item) for item in self._list("/v1/backtests")]

    def delete_backtest(self, id: str) -> None:
        self._transport.send("DELETE", path("backtests", id), Effect.FINAL)

    def backtest_series(
        self, id: str, *, spec: str | None = None, portfolio: str | None = None
    ) -> pd.DataFrame:
        """Forecasts by date, with columns such as `var_0.99`. A label is needed if there are several."""
        return read_series(self._get(path("backtests", id, "series"), spec=spec, portfolio=portfolio))

    def backtest_report(self, id: str) -> str:
        """One HTML page, which opens offline."""
        return self._transport.send("GET", path("backtests", id, "report")).decode()

    def get_job(self, id: str) -> Job:
        return Job._read(self._get(path("jobs", id)))

    def wait_for_job(self, id: str, *, timeout: float = 600) -> Job:
        """Raises the job's error, if it failed or was cancelled."""
        return self._wait(id, timeout, lambda job: job)

    def cancel_job(self, id: str) -> Job:
        return Job._read(self._transport.json("DELETE", path("jobs", id), Effect.FINAL))

    def _get(self, route: str, **options: Any) -> Document:
        return self._transport.json("GET", route, query=query(**options))

    def _list(self, route: str) -> list[Document]:
        page = self._get(route)
        items: list[Document] = page["items"]
        while page["next_cursor"] is not None:
            page = self._get(route, cursor=page["next_cursor"])
            items += page["items"]
        return items

    def _queue(
        self, method: str, route: str, content: bytes | None = None, asked: Mapping[str, str] | None = None
    ) -> str:
        """Answered at once, so that the job's id is known before anything can go wrong in waiting."""
        effect = Effect.KEYED if method == "POST" else Effect.UNSAFE
        at_once = {"Prefer": "wait=0"}
        job = self._transport.json(method, route, effect, query=asked, content=content, headers=at_once)
        return str(job["id"])

    def _wait(self, job_id: str, timeout: float, finish: Callable[[Job], Outcome]) -> Outcome:
        return wait_for_success(self._transport, job_id, timeout, finish)
