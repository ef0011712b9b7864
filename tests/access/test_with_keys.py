"""A service whose first key was made while it was stopped."""

import contextlib
import json
import re
import socket

import httpx
import psutil
import pytest

from densecast_service.app import create_app
from densecast_service.platform.settings import Settings
from tests.access.callers import Scrape, bearer, logged, new_key, revoke
from tests.access.fuzzing import fuzz
from tests.running import Service, run_densecast, wait_for
from tests.service.calls import ok, paused, problem, sql

DESK = "https://desk.example.com"
OPEN_TO_ALL = re.compile(r"/(healthz|readyz|openapi.json|docs.*|static-offline-docs.*|dashboard/.*)?")
READS_BY_POST = re.compile(
    r"/v1/evaluations|/v1/models/{name}/(forecast|record|risk|density|joint|pit|scenarios|hedge|stress)"
)


def keys(data_dir, *arguments):
    return run_densecast("keys", *arguments, "--data-dir", data_dir)


@pytest.fixture(scope="module")
def keyed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keyed")
    made = keys(folder / "data", "create", "--scope", "write", "--name", "first")
    assert made.returncode == 0, made.stderr
    service = Service(folder / "data", folder / "serve.log", ["--demo"], {"DENSECAST_CORS_ORIGINS": DESK})
    [service.key] = made.stdout.splitlines()
    try:
        service.start().wait_for_output("curl|not available")
        with httpx.Client(base_url=service.url, trust_env=False, timeout=120) as service.stranger:
            service.client.headers.update(bearer(service.key))
            yield service
    finally:
        service.stop()


def every_route():
    for route in create_app(Settings()).routes:
        for method in sorted(getattr(route, "methods", None) or ["GET"]):
            yield method, route.path, re.sub(r"{[^}]*}", "1", route.path_format)


@pytest.mark.slow
def test_the_demo_loads_says_what_to_add_and_leaves_no_key(keyed):
    assert f'curl -H "Authorization: Bearer $KEY" {keyed.url}/v1/models/demo/forecast' in keyed.output()
    assert ok(keyed.client.get("/v1/models/demo/forecast"))["model"] == "demo"
    assert sql(keyed, "SELECT count(*) FROM api_keys WHERE name = 'serve --demo'") == [(0,)]


def test_every_route_with_no_key_a_read_key_and_a_revoked_key(keyed):
    read, revoked = new_key(keyed, "read"), new_key(keyed, "write")
    ok(keyed.client.get("/v1/presets", headers=bearer(revoked)))
    revoke(keyed, revoked)
    wait_for(lambda: keyed.client.get("/v1/presets", headers=bearer(revoked)).status_code == 401)
    described = ok(keyed.stranger.get("/openapi.json"))
    assert described["components"]["securitySchemes"]["key"]["scheme"] == "bearer"
    kinds = []
    for method, route, path in every_route():
        none, with_read, with_revoked, with_write = (
            keyed.stranger.request(method, path, headers=headers)
            for headers in ({}, bearer(read), bearer(revoked), bearer(keyed.key))
        )
        security = described["paths"].get(route, {}).get(method.lower(), {}).get("security")
        assert with_write.status_code in (200, 404, 422), route
        if OPEN_TO_ALL.fullmatch(route):
            kinds.append("open")
            assert {answer.status_code for answer in (none, with_read, with_revoked)} == {
                with_write.status_code
            }
            assert security is None
            continue
        problem(none, 401, "unauthorized", "Authorization: Bearer")
        problem(with_revoked, 401, "unauthorized", "revoked")
        assert none.headers["WWW-Authenticate"] == "Bearer"
        kinds.append("read" if method == "GET" or READS_BY_POST.fullmatch(route) else "write")
        assert security == [{"key": [kinds[-1]]}], route
        if kinds[-1] == "read":
            assert with_read.status_code == with_write.status_code, route
        else:
            problem(with_read, 403, "forbidden", "write key")
    assert set(kinds) == {"open", "read", "write"}


def test_only_the_whole_key_as_a_bearer_is_taken(keyed):
    key = keyed.key
    [(stored,)] = sql(keyed, "SELECT digest FROM api_keys WHERE name = 'first'")
    altered = key[:-1] + ("1" if key[-1] == "0" else "0")
    for header in (
        key,
        f"Basic {key}",
        "Bearer",
        f"Bearer {key[:-1]}",
        f"Bearer {altered}",
        f"Bearer {stored}",
    ):
        problem(keyed.stranger.get("/v1/models", headers={"Authorization": header}), 401, "unauthorized")
    problem(keyed.stranger.get("/v1/models", headers={b"Authorization": b"Bearer \xff"}), 401, "unauthorized")
    ok(keyed.stranger.get("/v1/models", headers={"Authorization": f"bearer  {key}"}))


@pytest.mark.parametrize("path", ["/v1/models/", "/v1/models%0A", "/healthz/%2e%2e/v1/models", "/nowhere"])
def test_another_spelling_of_a_path_needs_a_key_too(keyed, path):
    problem(keyed.stranger.get(path), 401, "unauthorized")


def test_a_write_is_refused_before_its_body_is_sent(keyed):
    url = httpx.URL(keyed.url)
    head = f"PUT /v1/datasets/big HTTP/1.1\r\nHost: localhost\r\nContent-Length: {10**8}\r\n"
    for line, status in [("", b"401"), (f"Authorization: Bearer {new_key(keyed, 'read')}\r\n", b"403")]:
        with socket.create_connection((url.host, url.port), timeout=60) as connection:
            connection.sendall(f"{head}Expect: 100-continue\r\n{line}\r\n".encode())
            assert connection.recv(4096).split()[1] == status


def test_the_commands_reach_the_running_database(keyed):
    key, _ = new_key(keyed, "read", "desk"), new_key(keyed, "read", "desk")
    unclear = keys(keyed.data_dir, "revoke", "desk")
    assert (unclear.returncode, "Several keys" in unclear.stderr) == (2, True)
    assert keys(keyed.data_dir, "revoke", key.split("_")[1]).returncode == 0
    listed = json.loads(keys(keyed.data_dir, "list", "--json").stdout)
    desks = [(entry["scope"], bool(entry["revoked_at"])) for entry in listed if entry["name"] == "desk"]
    assert desks == [("read", True), ("read", False)]
    assert list(listed[0]) == ["id", "name", "scope", "created_at", "revoked_at"]


def test_no_secret_is_stored_logged_or_repeated(keyed):
    secret = keyed.key.rpartition("_")[2]
    answers = [
        keyed.client.get(f"/v1/{keyed.key}"),
        keyed.client.get(f"/v1/models/{keyed.key}"),
        keyed.client.get("/v1/models", params={"key": keyed.key}, headers={"X-Request-ID": keyed.key}),
        keyed.stranger.get("/v1/models", headers={"Authorization": keyed.key, "X-Request-ID": "last"}),
    ]
    wait_for(lambda: logged(keyed.output(), request_id="last"))
    stored = str(sql(keyed, "SELECT * FROM api_keys"))
    assert [text for text in (stored, keyed.output(), *(one.text for one in answers)) if secret in text] == []


def test_only_the_named_site_may_read_answers_and_refusals(keyed):
    asking = {"Access-Control-Request-Method": "PUT", "Access-Control-Request-Headers": "authorization"}
    preflight = keyed.stranger.options("/v1/models/a", headers={"Origin": DESK, **asking})
    assert (preflight.status_code, preflight.headers["Access-Control-Allow-Origin"]) == (200, DESK)
    refusal = keyed.stranger.get("/v1/models", headers={"Origin": DESK})
    assert (refusal.status_code, refusal.headers["Access-Control-Allow-Origin"]) == (401, DESK)
    # The key is the guard now, so a proxy may pass on any host.
    other = keyed.client.get("/v1/models", headers={"Origin": "https://example.org", "Host": "example.org"})
    assert (other.status_code, other.headers.get("Access-Control-Allow-Origin")) == (200, None)


def test_schemathesis_finds_no_failure_and_no_answer_outside_the_schema(keyed, tmp_path):
    run = fuzz(keyed, tmp_path, "--phases", "fuzzing", "--max-examples", "6", "--seed", "1")
    assert run.returncode == 0, run.stdout[-6000:]
    counts = Scrape(keyed.client.get("/metrics")).find("request_duration_seconds_count", status="200")
    reached = {(count.labels["method"], count.labels["route"]) for count in counts}
    reads = {(method, route) for method, route, _ in every_route() if route.startswith("/v1/")}
    assert {read for read in reads if read[0] == "GET" or READS_BY_POST.fullmatch(read[1])} - reached == set()


@pytest.mark.slow
def test_with_postgres_hung_no_one_is_let_in_but_metrics_answer(keyed):
    [server] = keyed.children("bin/postgres")
    with contextlib.ExitStack() as stack:
        stack.enter_context(paused(server))
        for process in server.children():
            with contextlib.suppress(psutil.NoSuchProcess):
                stack.enter_context(paused(process))
        # The presets need no database, so only the gate can refuse them.
        wait_for(lambda: keyed.client.get("/v1/presets").status_code == 503)
        scrape = Scrape(keyed.client.get("/metrics"))
        assert [sample.value for sample in scrape.find("database_up")] == [0]
        assert scrape.total("request_duration_seconds_count", route="/v1/presets", status="503") == 1
        problem(keyed.stranger.get("/metrics"), 401, "unauthorized")
        ok(keyed.stranger.get("/healthz"))
    wait_for(lambda: keyed.client.get("/v1/presets").is_success)
