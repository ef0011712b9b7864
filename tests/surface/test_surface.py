"""All that is public keeps working: routes, Python names, commands and settings."""

import copy
import types

import pytest
from pydantic import Field, create_model

import densecast
from densecast.evaluation.verdicts import Verdict
from densecast_service import client
from densecast_service.cli.commands import build
from densecast_service.platform.settings import Settings
from tests.surface.facts import breaks
from tests.surface.names import name_facts
from tests.surface.routes import route_facts
from tests.surface.snapshot import SNAPSHOT, command_facts, load, openapi, renew, setting_facts, today


@pytest.fixture(scope="module")
def document():
    return openapi()


def test_nothing_public_has_broken_and_every_addition_is_recorded():
    recorded, facts = load(SNAPSHOT), today()
    assert breaks(recorded, facts) == [], "These changes would break users' programs."
    assert facts == recorded, "Nothing has broken. Record what is new with `python -m tests.surface`."


def fields(document, schema):
    return document["components"]["schemas"][schema]["properties"]


def parameters(document):
    return document["paths"]["/v1/models/{name}/forecast"]["get"]["parameters"]


def required(document, schema):
    return document["components"]["schemas"][schema]["required"]


NEW = {"in": "query", "name": "desk", "schema": {"type": "string", "minLength": 1}}


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        (lambda d: d["paths"].pop("/v1/presets"), "GET /v1/presets: removed"),
        (lambda d: fields(d, "LevelRisk").pop("es"), ".es: removed"),
        (lambda d: fields(d, "LevelRisk")["var"].update(type="string"), "number became string"),
        (lambda d: required(d, "Forecast").remove("as_of"), ".as_of > !may be absent"),
        (lambda d: fields(d, "RiskRequest")["seed"].update(default=1), "0 became 1"),
        (lambda d: fields(d, "RiskRequest")["horizon"].update(maximum=10), "!maximum"),
        (lambda d: fields(d, "RiskRequest")["levels"].update(maxItems=3), "!maxItems"),
        (lambda d: fields(d, "Spec")["density"]["enum"].remove("t"), '= "t": removed'),
        (lambda d: required(d, "ModelRequest").append("window"), ".window > !required"),
        (lambda d: parameters(d).append(NEW | {"required": True}), "query desk > !required"),
        (lambda d: parameters(d).append(NEW), None),
        (lambda d: fields(d, "LevelRisk").update(desk={"type": "string"}), None),
        (lambda d: fields(d, "RiskRequest")["horizon"].update(maximum=1000), None),
        (lambda d: fields(d, "Spec")["density"]["enum"].append("laplace"), None),
        (lambda d: required(d, "BacktestRequest").remove("window"), None),
        (lambda d: d["paths"].update({"/v1/desks/{name}": d["paths"]["/v1/models/{name}"]}), None),
    ],
)
def test_a_planted_change_to_a_route(document, plant, words):
    changed = copy.deepcopy(document)
    plant(changed)
    judge(route_facts(document), route_facts(changed), words)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("def f(b: int, c: str = 'x') -> int: ...", "a=: removed"),
        ("def f(a: int, c: str = 'y') -> int: ...", "'x' became 'y'"),
        ("def f(a: int, c: str) -> int: ...", "c= > !required"),
        ("def f(a: int, c: str = 'x', *, d: int) -> int: ...", "d= > !required"),
        ("def f(a: int, d: int = 0, c: str = 'x') -> int: ...", "position: 1 became 2"),
        ("def f(a: int, *, c: str = 'x') -> int: ...", "position: removed"),
        ("def f(a: str, c: str = 'x') -> int: ...", "a= > int: removed"),
        ("def f(a: int, c: str = 'x') -> int | None: ...", "int became None | int"),
        ("def f(a: int | None = None, c: str = 'x', d: int = 0) -> int: ...", None),
    ],
)
def test_a_planted_change_to_a_function(source, words):
    def facts(text):
        module = types.ModuleType(__name__)
        exec(f"__all__ = ['f']\n{text}", vars(module))
        return name_facts(module)

    judge(facts("def f(a: int, c: str = 'x') -> int: ..."), facts(source), words)


@pytest.mark.parametrize(
    ("package", "plant", "words"),
    [
        (densecast, lambda p: p.setattr(densecast, "__all__", ["fit"]), "densecast.read_table: removed"),
        (densecast, lambda p: p.delattr(densecast.Portfolio, "es"), "Portfolio > .es: removed"),
        (densecast, lambda p: p.delitem(Verdict.__annotations__, "name"), ".name"),
        (client, lambda p: p.delattr(client.Client, "refit"), "Client > .refit: removed"),
        (client, lambda p: p.setitem(client.Client.risk.__kwdefaults__, "horizon", 2), "1 became 2"),
        (client, lambda p: p.setitem(client.Risk.__annotations__, "var", float), "Risk > .var"),
        (client, lambda p: p.setattr(client.Client, "ping", lambda self, host: 1, raising=False), None),
    ],
)
def test_a_planted_change_to_a_package(monkeypatch, package, plant, words):
    before = name_facts(package)
    plant(monkeypatch)
    judge(before, name_facts(package), words)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"opts": ["--every"]}, "--refit-every: removed"),
        ({"default": 21}, "63 became 21"),
        ({"required": True}, "!required"),
        ({"min": 1}, "!minimum"),
        ({"opts": ["--refit-every", "-r"]}, None),
    ],
)
def test_a_planted_change_to_a_flag(change, words):
    changed = build()
    [flag] = [each for each in changed.commands["backtest"].params if each.name == "refit_every"]
    vars(flag).update(change)
    judge(command_facts(build(), "densecast"), command_facts(changed, "densecast"), words)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"fit_threads": (int, Field(1, ge=0))}, "DENSECAST_FIT_THREADS > default: 0 became 1"),
        ({"fit_threads": (str, "0")}, "integer: removed"),
        ({"desk": (str, ...)}, "DENSECAST_DESK > !required"),
        ({"desk": (str, "")}, None),
    ],
)
def test_a_planted_change_to_a_setting(change, words):
    judge(setting_facts(Settings), setting_facts(create_model("Later", __base__=Settings, **change)), words)


def judge(old, new, words):
    """`words` stand in the break that is expected. With none, the change must be seen as an addition."""
    assert old != new
    found = breaks(old, new)
    assert any(words in line for line in found) if words else not found, found


def test_renewing_records_an_addition_but_a_break_only_by_force(tmp_path):
    path, first = tmp_path / "snapshot.json", {"f": "callable", "f > a=": "taken"}
    second = first | {"f > b= > default": "1"}
    assert (renew(path, first), renew(path, second), load(path)) == (0, 0, second)
    assert (renew(path, first), load(path)) == (1, second)
    assert (renew(path, first, force=True), load(path)) == (0, first)
