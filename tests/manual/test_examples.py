"""The examples in the README and in docs/ run, and give the answers that they show."""

import re
import shlex
import shutil

import pytest

from densecast_service.cli.commands import build
from tests.manual.pages import PAGES, ROOT, examples, read, stray_commands
from tests.manual.reader import Reader
from tests.running import Service, wait_for
from tests.service.calls import sql

# A key closes the service, which takes seconds to open again.
WITH_EXAMPLES = sorted(
    (page for page in PAGES if examples(read(page))), key=lambda p: "keys create" in read(p)
)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """A service of its own, since pages make keys."""
    folder = tmp_path_factory.mktemp("manual")
    service = Service(folder / "data", folder / "serve.log", ["--demo"])
    try:
        service.start().wait_for_output("curl ")
        yield service
    finally:
        service.stop()


@pytest.fixture
def follow(demo, tmp_path, monkeypatch):
    if sql(demo, "DELETE FROM api_keys RETURNING id"):
        wait_for(lambda: demo.client.get("/v1/models").is_success)
    reader = Reader(demo, tmp_path, monkeypatch)

    def follow(page, text):
        for example in examples(text):
            reader.follow(page, example)

    return follow


def needs(text):
    code = "".join(example.code for example in examples(text))
    if absent := [tool for tool in ("curl", "jq") if f"{tool} " in code and not shutil.which(tool)]:
        pytest.skip(f"needs {' and '.join(absent)}")


CURL = (
    '```sh\ncurl localhost:8000/v1/models/demo/risk -d \'{"weights": {"USD": 1}}\'\n```\n\n```json\n%s\n```\n'
)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("```sh\ncurl localhost:8000/v1/models/absent | cat\n```\n", "status 404"),
        ("```sh\nmake run\ndensecast predict | cat\n```\n", "status exit-2"),
        ("```python\nassert 1 > 2, 'false'\n```\n", "false"),
        (CURL % '{"risk": [{"level": 0.96}]}', "level is 0.95, not 0.96"),
        (CURL % '{"as_at": "..."}', "has no as_at"),
        (CURL % '{"risk": []}', r"not \[\]"),
    ],
)
def test_a_wrong_example_is_caught(follow, text, words):
    needs(text)
    with pytest.raises(AssertionError, match=words):
        follow("planted.md", text)


@pytest.mark.parametrize("page", WITH_EXAMPLES)
def test_the_examples_of_a_page(follow, page):
    needs(read(page))
    follow(page, read(page))


def test_no_command_stands_where_it_would_not_be_run():
    assert stray_commands("    densecast forecast a.csv\n\n```\n$ curl b\n```\n") == [
        "densecast forecast a.csv",
        "curl b",
    ]
    assert [(page, command) for page in PAGES for command in stray_commands(read(page))] == []


def test_commands_that_are_not_run_and_those_in_the_help_have_real_flags():
    root = build()
    blocks = [example for page in PAGES for example in examples(read(page)) if example.language == "sh"]
    lines = [command for block in blocks for command in block.commands() if not block.can_run(command)]
    lines += [line for each in (root, *root.commands.values()) for line in (each.epilog or "").splitlines()]
    calls = [
        call for line in lines for call in re.findall(r"\bdensecast ([a-z][^|&>)]*)", line.split(" #")[0])
    ]
    assert len(calls) > 10
    for call in calls:
        command, words = root, shlex.split(call.replace("\\\n", ""))
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        flags = {"--help", *(flag for each in command.params for flag in each.opts + each.secondary_opts)}
        assert {word.partition("=")[0] for word in words if word.startswith("--")} <= flags, call


def test_every_link_between_pages_leads_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\((?!\w+:)([^)#\s]+)", read(page))]
    assert links
    assert [(page, link) for page, link in links if not (ROOT / page).parent.joinpath(link).exists()] == []
