"""Bad input gets a problem document that names its place, and changes nothing."""

import numpy as np
import pytest

from tests.service.calls import csv, new_name, ok, prices, problem, sql

DAY = prices().index[7]


def _with_cell(value):
    frame = prices().astype(object)
    frame.loc[DAY, "JPY"] = value
    return csv(frame)


UNREADABLE = [
    (b"", "not-a-table", []),
    (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not-a-table", []),
    (b'{"hello": 1}', "not-a-table", ["hello"]),
    (_with_cell("high"), "not-a-number", ["JPY", "high"]),
    (_with_cell(0), "non-positive-price", ["JPY", DAY]),
    (_with_cell(-1.5), "non-positive-price", ["JPY", DAY, "returns=difference"]),
    (_with_cell(np.inf), "not-finite", ["JPY"]),
    (b'{"assets": ["USD"], "values": [[NaN]]}', "not-finite", ["NaN"]),
]
UNFITTABLE = [
    (csv(prices(0, 10)), "too-few-rows", ["9"]),
    (csv(prices().assign(USD=1.0, JPY=120.0, GBP=2.0)), "constant-column", ["JPY"]),
]


@pytest.fixture(autouse=True)
def _nothing_changes(service, fitted):
    def everything():
        tables = ["editions", "datasets", "models", "fits", "jobs", "backtests"]
        return [sql(service, f"SELECT md5(t::text) FROM {table} t ORDER BY 1") for table in tables]

    before = everything()
    yield
    assert everything() == before


def _ids(cases):
    return [f"{index}-{code}" for index, (_, code, _) in enumerate(cases)]


@pytest.mark.parametrize(("content", "code", "words"), UNREADABLE, ids=_ids(UNREADABLE))
def test_an_unreadable_table(service, fitted, content, code, words):
    client, sent = service.client, {"content": content, "params": {"kind": "prices"}}
    problem(client.post("/v1/forecasts", **sent), 422, code, *words)
    problem(client.put(f"/v1/datasets/{new_name()}", **sent), 422, code, *words)
    problem(client.post(f"{fitted.dataset}/observations", **sent), 422, code, *words)


@pytest.mark.parametrize(("content", "code", "words"), UNFITTABLE, ids=_ids(UNFITTABLE))
def test_a_table_that_cannot_be_fitted(service, fitted, content, code, words):
    problem(service.client.post("/v1/forecasts", content=content), 422, code, *words)
    problem(service.client.put(fitted.dataset, content=content), 422, code, fitted.name, *words)


@pytest.mark.parametrize(
    ("definition", "code", "words"),
    [
        ({"assets": ["USD", "XYZ"]}, "unknown-asset", ["XYZ", "GBP"]),
        ({"assets": []}, "no-assets", []),
        ({"spec": "dccc"}, "unknown-preset", ["dccc", "snp-dcc"]),
        ({"spec": {"dynamic": "dcc"}}, "invalid-spec", ["dynamic"]),
        ({"spec": {"dynamics": "scalar_bekk", "volatility": "gjr"}}, "invalid-spec", ["volatility"]),
        ({"spec": {"density": "normal", "orders": [4]}}, "invalid-spec", ["orders"]),
        ({"spec": 7}, "invalid-spec", []),
        ({"window": 5}, "too-few-rows", ["5"]),
        ({"window": 5000}, "window-too-long", ["599"]),
        ({"window": "500"}, "invalid-request", ["window"]),
        ({"refit_every": 0}, "invalid-request", ["refit_every"]),
        ({"windw": 500}, "invalid-request", ["windw"]),
    ],
)
def test_a_bad_definition(fitted, definition, code, words):
    problem(fitted.define(**definition), 422, code, *words)


@pytest.mark.parametrize("route", ["risk", "density", "pit"])
@pytest.mark.parametrize(
    ("weights", "code", "words"),
    [
        ("[1, 2]", "invalid-weights", ["2", "3"]),
        ("[0, 0, 0]", "invalid-weights", ["are 0"]),
        ("{}", "invalid-weights", ["are 0"]),
        ('{"XYZ": 1}', "unknown-asset", ["XYZ"]),
        ("[1, NaN, 1]", "invalid-request", ["weights", "finite"]),
        ('[1, "2", 1]', "invalid-request", ["weights"]),
        ("[1, true, 1]", "invalid-request", ["weights"]),
        ('"equal"', "invalid-request", ["weights", "list"]),
        ('{"USD": 1, "USD": 2}', "invalid-json", ["USD"]),
        ("[1, 2", "invalid-json", []),
        (r'{"\ud800": 1}', "invalid-json", ["surrogate"]),
    ],
)
def test_bad_weights(service, fitted, route, weights, code, words):
    answer = service.client.post(f"{fitted.path}/{route}", content=f'{{"weights": {weights}}}')
    problem(answer, 422, code, *words)


@pytest.mark.parametrize(
    ("route", "body", "code", "words"),
    [
        ("risk", {}, "invalid-request", ["weights or portfolios"]),
        ("risk", {"weights": [1, 1, 1], "portfolios": {"a": [1, 1, 1]}}, "invalid-request", ["either"]),
        ("risk", {"portfolios": {"good": [1, 1, 1], "bad": [1]}}, "invalid-weights", ["'bad'"]),
        ("risk", {"weights": [1, 1, 1], "level": 0.99}, "invalid-request", ["level", "no such field"]),
        ("risk", {"weights": [1, 1, 1], "levels": [0.01]}, "invalid-levels", ["0.99"]),
        ("risk", {"weights": [1, 1, 1], "levels": [99]}, "invalid-levels", ["below 1"]),
        ("risk", {"weights": [1, 1, 1], "levels": []}, "invalid-levels", []),
        ("risk", {"weights": [1, 1, 1], "horizon": 0}, "invalid-request", ["horizon"]),
        ("risk", {"weights": [1, 1, 1], "horizon": 2, "levels": [0.9999]}, "invalid-paths", ["100,000"]),
        ("density", {"weights": [1, 1, 1], "horizon": 10}, "invalid-request", ["horizon", "next row"]),
        ("scenarios", {}, "invalid-request", ["count"]),
        ("scenarios", {"count": 10, "seed": -1}, "invalid-request", ["seed"]),
        ("scenarios", {"count": 10**6, "horizon": 10}, "invalid-count", ["166,666", "seed"]),
        ("risk", {"weights": [1e9, 1, 1], "value": 1e308}, "not-finite", ["value"]),
        ("density", {"weights": [1, 1, 1], "probabilities": [1]}, "invalid-request", ["probabilities"]),
        ("joint", {"points": [[0, 0, 0], [0, 0]]}, "invalid-points", ["points"]),
    ],
)
def test_a_bad_question(fitted, route, body, code, words):
    problem(fitted.post(route, **body), 422, code, *words)


@pytest.mark.parametrize(
    ("query", "code", "words"),
    [
        ("spec=nope", "unknown-preset", ["nope"]),
        ("spec={", "invalid-json", ["spec"]),
        ("weights=1,2", "invalid-weights", ["2", "3"]),
        ("weights=1,nan,1", "invalid-weights", []),
        ("weights=1,x,1", "bad-option", ["'x'"]),
        ("weights=USD=1,USD=2", "bad-option", ["USD"]),
        ("levels=nan", "invalid-levels", []),
        ("assets=XYZ", "unknown-asset", ["XYZ"]),
        ("kind=price", "invalid-request", ["kind", "prices"]),
        ("horizon=251", "invalid-request", ["horizon"]),
        ("level=0.99", "unknown-parameter", ["level", "levels"]),
        ("spec=dcc&spec=ccc", "repeated-parameter", ["spec"]),
    ],
)
def test_a_bad_one_call(service, query, code, words):
    problem(service.client.post(f"/v1/forecasts?{query}", content=csv(prices())), 422, code, *words)


def test_no_route_ignores_a_query_parameter(service):
    for path, methods in ok(service.client.get("/openapi.json"))["paths"].items():
        for method in methods:
            answer = service.client.request(method, path.format(name="x", id="x", version=1) + "?nope=1")
            problem(answer, 422, "unknown-parameter", "nope")


@pytest.mark.parametrize(
    ("route", "query", "code", "words"),
    [
        ("forecast", {"horizon": 251}, "invalid-request", ["horizon", "250"]),
        ("history", {"assets": "XYZ"}, "unknown-asset", ["XYZ"]),
        ("history", {"last": 0}, "invalid-request", ["last"]),
        ("diagnostics", {"pairs": "USD,JPY"}, "invalid-pairs", ["USD:JPY"]),
        ("news-impact", {"pairs": "[1]"}, "invalid-pairs", []),
        ("news-impact", {"pairs": "USD:USD"}, "invalid-pairs", ["different"]),
        ("hedge", {}, "invalid-request", ["spot", "futures"]),
        ("hedge", {"spot": "USD", "futures": "XYZ"}, "unknown-asset", ["XYZ"]),
    ],
)
def test_a_bad_query(fitted, route, query, code, words):
    problem(fitted.get(route, **query), 422, code, *words)


@pytest.mark.parametrize(
    ("asked", "code", "words"),
    [
        ({"window": 599}, "window-too-long", ["599"]),
        ({"start": "2016-04-01"}, "window-too-long", ["start"]),
        ({"end": "soon"}, "bad-date", ["end"]),
        ({"specs": {"mine": "nope"}}, "unknown-preset", ["mine", "nope"]),
        ({"specs": 3}, "bad-option", ["specs"]),
        ({"portfolios": {"desk": [1, 2]}}, "invalid-weights", ["desk"]),
        ({"portfolios": {"desk": "all"}}, "invalid-request", ["desk", "dated table"]),
        ({"assets": ["XYZ"]}, "unknown-asset", ["XYZ"]),
        ({"levels": [0.01]}, "invalid-levels", []),
        ({"refit_every": 0}, "invalid-request", ["refit_every"]),
    ],
)
def test_a_bad_backtest(service, fitted, asked, code, words):
    answer = service.client.post("/v1/backtests", json={"dataset": fitted.name, "window": 300, **asked})
    problem(answer, 422, code, *words)


def test_what_is_not_there(service, fitted):
    client = service.client
    problem(client.get("/v1/models/absent/forecast"), 404, "model-not-found", "absent")
    problem(client.put("/v1/models/absent", json={"dataset": "gone"}), 404, "dataset-not-found", "gone")
    problem(client.get("/v1/jobs/absent"), 404, "job-not-found")
    problem(client.get("/v1/backtests/absent/report"), 404, "backtest-not-found")
    problem(client.delete(f"/v1/backtests/{fitted.made['job']['id']}"), 404, "backtest-not-found")
    problem(fitted.get("forecast", fit=9), 404, "fit-not-found", "9")
    problem(client.get("/v1/nothing"), 404, "route-not-found")
    problem(client.get("/v1/models/a b"), 422, "invalid-request", "name", "letters")
    problem(fitted.get("risk"), 405, "method-not-allowed", "POST")
    problem(client.delete(fitted.dataset), 409, "dataset-in-use", fitted.name)
