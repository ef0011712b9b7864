import json
import re
import socket
import subprocess
import sys

import httpx
import pytest

from densecast_service.cli.environment import read_settings
from tests.access.callers import logged
from tests.running import environment, wait_for
from tests.service.calls import csv, finished, new_name, ok, prices, problem, sql


def line_of(service, request_id):
    [line] = wait_for(lambda: logged(service.output(), request_id=request_id, event="Request"))
    return line


def test_a_sane_id_is_echoed_and_any_other_replaced(service):
    def echoed(given):
        return service.client.get("/healthz", headers={"X-Request-ID": given}).headers["X-Request-ID"]

    assert echoed("desk-7:a_b.c") == "desk-7:a_b.c"
    made = [echoed(given) for given in ("", "two words", '"}', "x" * 129)]
    assert len({name for name in made if re.fullmatch("[0-9a-f]{16}", name)}) == 4


def test_refusals_and_writes_are_logged_and_reads_are_not(service):
    name = new_name()
    read = service.client.get("/v1/models")
    refused = service.client.get(f"/v1/models/{name}/forecast", params={"as_of": "private"})
    line = line_of(service, refused.headers["X-Request-ID"])
    assert (line["status"], line["problem"]) == (404, "model-not-found")
    assert (line["path"], line["route"]) == (f"/v1/models/{name}/forecast", "/v1/models/{name}/forecast")
    assert "private" not in json.dumps(line)
    assert read.headers["X-Request-ID"] not in service.output()

    queued = service.client.post(
        "/v1/forecasts?spec=ccc", content=csv(prices()), headers={"Prefer": "wait=0"}
    )
    job = finished(service, ok(queued, 202)["id"])
    assert line_of(service, queued.headers["X-Request-ID"])["job_id"] == job["id"]
    wait_for(lambda: logged(service.output(), event="Job ended", job_id=job["id"]))


def test_the_cause_of_a_500_is_logged_under_its_id(service):
    path = f"/v1/datasets/{new_name()}"
    ok(service.client.put(path, content=csv(prices(0, 50))), 201)
    this = "id = (SELECT edition_id FROM datasets WHERE name = %s)"
    [(edition, layout)] = sql(service, f"SELECT id, layout::text FROM editions WHERE {this}", path[13:])
    sql(service, "UPDATE editions SET layout = '{}' WHERE id = %s", edition)
    try:
        answer = service.client.get(path)
    finally:
        sql(service, "UPDATE editions SET layout = %s WHERE id = %s", layout, edition)
    problem(answer, 500, "internal-error", "X-Request-ID")
    line = line_of(service, answer.headers["X-Request-ID"])
    assert (line["level"], "KeyError" in line["exception"]) == ("error", True)


@pytest.mark.parametrize("target", ["/v1/datasets/cut", "/v1/models/cut"])
def test_a_caller_who_hangs_up_is_not_logged_as_a_failure_of_ours(service, target):
    url, name = httpx.URL(service.url), new_name()
    head = f"PUT {target} HTTP/1.1\r\nHost: localhost\r\nX-Request-ID: {name}\r\nContent-Length: 99\r\n\r\n"
    with socket.create_connection((url.host, url.port)) as connection:
        connection.sendall(head.encode() + b"da")
    line = line_of(service, name)
    assert (line["problem"], "exception" in line) == ("incomplete-body", False)


def test_the_servers_own_messages_are_json(service):
    url = httpx.URL(service.url)
    with socket.create_connection((url.host, url.port)) as connection:
        connection.sendall(b"not http\r\n\r\n")
        wait_for(lambda: logged(service.output(), logger="uvicorn.error", level="warning"))


_NOISY = """
import logging, warnings
from densecast_service.platform.logs import start_logging
from densecast_service.platform.settings import Settings
start_logging(Settings())
logging.getLogger("procrastinate").warning("lost postgresql://me:%s@db/x \\x1b[2J", "hun" + "ter2")
warnings.warn("odd")
def crash(secret):
    raise OSError(f"host=db password={secret} port=1")
crash("hun" + "ter2")
"""


@pytest.mark.parametrize("form", ["auto", "text"])
def test_warnings_and_crashes_take_the_form_and_lose_their_secrets(form):
    variables = environment({"DENSECAST_LOG_FORMAT": form})
    output = subprocess.run(
        [sys.executable, "-c", _NOISY], env=variables, capture_output=True, text=True
    ).stderr
    assert [word for word in ("me:***@db", "odd", "password=*** port=1") if word not in output] == []
    assert [word for word in ("hunter2", "\x1b") if word in output] == []
    levels = [line["level"] for line in logged(output)]
    assert levels == ([] if form == "text" else ["warning", "warning", "critical"])


@pytest.mark.parametrize("password", ["hun@ter2", "ter2/hun", "ter2#hun@x/y", "%ter2"])
def test_a_password_that_breaks_its_url_is_not_repeated(monkeypatch, capsys, password):
    monkeypatch.setenv("DENSECAST_DATABASE_URL", f"postgresql://me:{password}@localhost/x")
    with pytest.raises(SystemExit):
        read_settings()
    message = capsys.readouterr().err
    assert ("%40" in message, "ter2" in message) == (True, False)
