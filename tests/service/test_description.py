"""What the service says of itself is true: its OpenAPI document, its pages and its schema."""

import dataclasses
import re

from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from densecast.spec import Spec
from densecast_service.backtests import schemas as backtests
from densecast_service.datasets import schemas as datasets
from densecast_service.diagnostics import schemas as diagnostics
from densecast_service.forecasts import book_schemas, responses
from densecast_service.jobs.schemas import Job
from densecast_service.models import schemas
from densecast_service.monitoring import health
from densecast_service.platform.postgres.database import open_engine
from densecast_service.platform.postgres.schema import metadata
from densecast_service.platform.settings import Settings
from densecast_service.records import schemas as records
from tests.service.calls import backtest, csv, ok, prices


def _assert_has_shape(document, shape):
    """Every field is declared, and has its declared type."""
    assert shape.model_validate(document).model_dump(mode="json", exclude_unset=True) == document


def test_answers_have_their_declared_shapes(service, model):
    client, weights = service.client, [1, 1, 1]
    done = f"/v1/backtests/{ok(backtest(service, model.name, specs=['ccc', 'dcc']), 201)['id']}"
    for answer, shape in [
        (client.get(model.dataset), datasets.Dataset),
        (model.append(prices(600, 601)), datasets.Appended),
        (model.get(), schemas.Model),
        (model.get("fits"), schemas.FitPage),
        (client.get("/v1/presets"), schemas.PresetPage),
        (client.get(f"/v1/jobs/{model.made['job']['id']}"), Job),
        (model.get("forecast"), responses.Forecast),
        (model.post("risk", weights=weights, value=1), responses.Risk),
        (model.post("risk", portfolios={"a": weights}), responses.Risks),
        (model.post("density", weights=weights, points=[0], probabilities=[0.1]), responses.Density),
        (model.post("joint", points=[[0, 0, 0]]), responses.Joint),
        (model.post("pit", weights=weights), responses.Pit),
        (model.get("forecast", horizon=2), responses.Forecast),
        (model.post("risk", weights=weights, horizon=2), responses.Risk),
        (model.post("scenarios", count=2), responses.Scenarios),
        (model.get("history"), diagnostics.History),
        (model.get("diagnostics"), diagnostics.Diagnostics),
        (model.get("news-impact"), diagnostics.NewsImpact),
        (model.get("hedge", spot="USD", futures="GBP"), diagnostics.Hedge),
        (model.post("record", weights=weights), records.ServedRecord),
        (client.post("/v1/evaluations?level=0.99", json={"pnl": [1], "var": [2]}), records.Evaluation),
        (client.get(done), backtests.Backtest),
        (client.get(f"{done}/series?spec=dcc"), backtests.Series),
        (client.get("/v1/backtests"), backtests.BacktestPage),
        (client.post("/v1/forecasts", content=csv(prices())), responses.OneCall),
    ]:
        _assert_has_shape(ok(answer), shape)


def test_every_answer_has_an_example_of_its_shape(service):
    document = ok(service.client.get("/openapi.json"))
    modules = (datasets, schemas, responses, book_schemas, health, backtests, diagnostics, records)
    by_name = {name: kind for module in modules for name, kind in vars(module).items()}
    for path, methods in document["paths"].items():
        for operation in methods.values():
            for status, response in operation["responses"].items():
                if status in ("200", "201", "202") and "application/json" in response["content"]:
                    names = re.findall(r"schemas/(\w+)", str(response["content"]["application/json"]))
                    assert names, path
                    for name in names:
                        [example] = document["components"]["schemas"][name]["examples"]
                        _assert_has_shape(example, by_name[name])


def test_every_key_of_a_spec_is_described(service):
    described = ok(service.client.get("/openapi.json"))["components"]["schemas"]["Spec"]["properties"]
    assert list(described) == [field.name for field in dataclasses.fields(Spec)]
    assert all(key["description"] for key in described.values())


def test_the_docs_page_needs_nothing_from_outside(service):
    page = service.client.get("/", follow_redirects=True).raise_for_status()
    assert "://" not in page.text
    addresses = re.findall(r'(?:src|href)="([^"]+)"', page.text)
    assert addresses
    assert all(service.client.get(address).is_success for address in addresses)


def test_health_and_readiness(service):
    assert ok(service.client.get("/healthz")) == {"status": "ok"}
    assert ok(service.client.get("/readyz")) == {"status": "ready", "cache": "up"}


def test_the_migrations_make_the_declared_tables(service):
    engine = open_engine(Settings(database_url=service.database_url))
    ours = {"include_name": lambda name, kind, _: kind != "table" or not name.startswith("procrastinate_")}
    with engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection, opts=ours), metadata) == []
    engine.dispose()
