"""An asset's name is text: in every answer, query, header, page and command."""

import csv as csv_module
import io
import json
import re
from html.parser import HTMLParser

import pyarrow as pa
import pytest

from tests.running import run_densecast
from tests.service.calls import WAIT, Model, backtest, csv, ok, prices, problem

SENT = [
    "[red]",
    "=1+1",
    "</script><script>x()",
    "'; drop table datasets; --",
    'a "b",\r\nSet-Cookie: {0} %s é日',
]
# A line break in a name becomes a space.
NAMES = [" ".join(name.split()) for name in SENT]
RATES = ["USD", "JPY", "GBP", "CHF", "AUD"]
WEIGHTS = [1, 2, 3, 4, 5]


def rates(start=0, stop=400, names=SENT):
    return prices(start, stop, RATES).set_axis(names, axis=1)


@pytest.fixture(scope="module")
def model(service):
    return Model(service, rates(), assets=NAMES)


def leaves(document):
    if isinstance(document, dict):
        return [leaf for key, value in document.items() for leaf in (key, *leaves(value))]
    return [leaf for each in document for leaf in leaves(each)] if isinstance(document, list) else [document]


def answers(model, names):
    """Those of every route that takes or gives a name."""
    weights, client = dict(zip(names, WEIGHTS, strict=True)), model.client
    chosen = {"assets": json.dumps(names), "pairs": json.dumps([names[:2], names[3:]])}
    query = {"columns": json.dumps(names), "assets": json.dumps(names), "weights": json.dumps(weights)}
    return [
        model.append(rates(400, 401, names)),
        client.get(model.dataset),
        *(model.get(route) for route in ("", "forecast", "pit")),
        *(model.get(route, **chosen) for route in ("history", "diagnostics", "news-impact")),
        model.get("hedge", spot=names[2], futures=names[4]),
        model.post("risk", weights=weights),
        model.post("density", weights=weights, probabilities=[0.01]),
        model.post("pit", weights=weights),
        model.post("joint", points=[[0] * 5]),
        model.post("scenarios", count=2, seed=1),
        client.post("/v1/forecasts", content=csv(rates(names=names)), params=query, headers=WAIT),
    ]


def test_every_route_gives_the_names_back_and_the_numbers_of_plain_names(service, model):
    plain = Model(service, rates(names=RATES))
    for answer, reference in zip(answers(model, NAMES), answers(plain, RATES), strict=True):
        assert answer.headers["content-type"] == "application/json"
        assert not [name for name in NAMES for value in answer.headers.values() if name[:4] in value]
        got, expected = leaves(ok(answer)), leaves(ok(reference))
        named = [NAMES[RATES.index(leaf)] for leaf in expected if leaf in RATES]
        assert [leaf for leaf in got if leaf in NAMES] == named, answer.url
        assert [x for x in got if type(x) is float] == [x for x in expected if type(x) is float], answer.url


def test_short_forms_of_a_query_and_refusals(model):
    assert list(ok(model.get("history", assets=",".join(NAMES[1:4])))["volatility"]) == NAMES[1:4]
    weights = ",".join(f"{name}={weight}" for name, weight in zip(NAMES[:4], WEIGHTS, strict=False))
    answer = model.client.post(
        "/v1/forecasts", content=csv(rates()), params={"weights": weights}, headers=WAIT
    )
    assert ok(answer)["risk"]["weights"] == [1, 2, 3, 4, 0]
    problem(model.post("risk", weights={"<b>": 1}), 422, "unknown-asset", "'<b>'", NAMES[2])


def test_arrow_has_the_names_in_its_body_alone(model):
    answer = model.get("forecast", headers={"Accept": "application/vnd.apache.arrow.stream"})
    assert pa.ipc.open_stream(answer.content).schema.names == NAMES
    assert not [name for name in NAMES for value in answer.headers.values() if name[:4] in value]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.scripts, self.text = [], ""
        self.feed(html)

    def handle_data(self, data):
        if self.cdata_elem:
            self.scripts.append(data)
        else:
            self.text += data


def assert_names_are_text(report):
    page = Page(report)
    assert [name for name in NAMES if name not in page.text] == []
    assert not [script for script in page.scripts if script.startswith("x()")]


def test_a_backtest_keeps_names_out_of_its_csv_and_as_text_in_its_report(service, model):
    portfolios = {name: {name: 1} for name in NAMES}
    made = ok(backtest(service, model.name, specs={NAMES[1]: "riskmetrics"}, portfolios=portfolios), 201)
    path = f"/v1/backtests/{made['id']}"
    assert set(NAMES) <= set(leaves(made))
    for name in NAMES:
        query = {"spec": NAMES[1], "portfolio": name}
        assert ok(service.client.get(f"{path}/series", params=query))["portfolio"] == name
        answer = service.client.get(f"{path}/series", params=query, headers={"Accept": "text/csv"})
        cells = [cell for row in csv_module.reader(io.StringIO(answer.text)) for cell in row]
        assert len(cells) > 100
        assert [cell for cell in cells if not re.fullmatch(r"-?\w[\w.+-]*", cell)] == []
        assert name[:4] not in str(answer.headers)
    assert_names_are_text(service.client.get(f"{path}/report").text)


def test_commands_print_names_as_they_are(tmp_path):
    (file := tmp_path / "rates.csv").write_bytes(csv(rates()))
    common = (file, "--spec", "riskmetrics", "--assets", json.dumps(NAMES))
    shown = run_densecast("forecast", *common)
    assert [name for name in NAMES if name not in shown.stdout] == [], shown.stderr
    weights = [part for name in NAMES[:4] for part in ("--weights", f"{name}=1")]
    shown = run_densecast("backtest", *common, *weights, "--workers", 1, "--report", tmp_path / "report.html")
    assert [name for name in NAMES[:4] if name not in shown.stdout] == [], shown.stderr
    assert_names_are_text((tmp_path / "report.html").read_text())
