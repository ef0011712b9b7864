"""An option of the reader is declared once, and reaches every way in."""

import inspect
import re
from importlib.resources import files

import pytest

from densecast.tables import read_table
from densecast.tables.options import MEANINGS, OPTIONS
from tests.manual.pages import read
from tests.refusals import refused
from tests.surface.snapshot import openapi


def test_the_dashboard_names_only_options_and_choices_that_exist():
    script = (files("densecast_service.dashboard") / "static/forms/reading.js").read_text()
    lines = re.search(r"export const OPTIONS = \{\n(.*?)\n\};", script, re.DOTALL)[1].splitlines()
    assert len(lines) > 10
    for line in lines:
        name, *choices = re.findall(r"(\w+):", re.sub(r'"[^"]*"', "", line))
        assert name in OPTIONS
        assert tuple(choices) == OPTIONS[name].choices, name


@pytest.mark.parametrize(
    ("method", "route"),
    [("put", "/v1/datasets/{name}"), ("post", "/v1/forecasts"), ("post", "/v1/datasets/{name}/observations")],
)
def test_each_is_a_query_parameter(method, route):
    names = {parameter["name"] for parameter in openapi()["paths"][route][method]["parameters"]}
    assert names >= OPTIONS.keys()


def test_the_keywords_that_read_table_spells_out_have_the_declared_defaults():
    parameters = inspect.signature(read_table).parameters
    assert {name: parameters[name].default for name in MEANINGS} == {
        name: option.default for name, option in MEANINGS.items()
    }


def test_the_manual_names_each():
    page = read("docs/input-files.md")
    assert [name for name in OPTIONS if not re.search(rf"`{name}\b", page)] == []


@pytest.mark.parametrize("name", [name for name, option in OPTIONS.items() if option.choices])
def test_a_wrong_choice_is_refused_with_the_right_ones(name):
    with refused("bad-option", f"{name} cannot be 'x'.*{OPTIONS[name].choices[-1]}"):
        read_table([[1.0]], **{name: "x"})
