"""What keeps web pages and other machines away from a service that has no keys."""

import pytest
from pydantic import ValidationError

from densecast_service.platform.settings import Settings
from tests.access.callers import new_database
from tests.running import run_densecast
from tests.service.calls import csv, new_name, ok, prices, problem


@pytest.mark.parametrize("host", ["localhost", "LocalHost:9000", "localhost.", "127.0.0.2:80", "[::1]:8000"])
def test_loopback_is_answered_by_any_of_its_names(service, host):
    ok(service.client.get("/v1/presets", headers={"Host": host, "Origin": f"http://{host}"}))


@pytest.mark.parametrize(
    "host",
    ["example.com", "localhost.example.com", "127.0.0.1.example.com:8000", "0.0.0.0", "a@localhost", "[::]"],
)
def test_a_foreign_host_is_refused(service, host):
    for path in ("/v1/models", "/docs"):
        problem(service.client.get(path, headers={"Host": host}), 403, "foreign-host", "ALLOWED_HOSTS")


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://example.com"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "http://127.0.0.1"},
        {"Referer": "https://example.com/form"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"},
        {"Sec-Fetch-Site": "same-site"},
    ],
)
def test_another_page_cannot_write(service, headers):
    path, form = f"/v1/datasets/{new_name()}", {"file": csv(prices(0, 50))}
    for method, target in (("PUT", path), ("POST", "/v1/forecasts")):
        problem(service.client.request(method, target, files=form, headers=headers), 403, "foreign-origin")
    assert service.client.get(path).status_code == 404


def test_a_link_may_be_followed_but_no_page_may_load_an_answer(service):
    link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document", "Referer": "https://example.com/"}
    ok(service.client.get("/v1/presets", headers=link))
    for kind in ("image", "iframe", "script"):
        answer = service.client.get("/v1/presets", headers={**link, "Sec-Fetch-Dest": kind})
        problem(answer, 403, "foreign-origin")


def test_cors_is_off(service):
    asking = {"Origin": "https://example.com", "Access-Control-Request-Method": "GET"}
    answer = service.client.options("/v1/presets", headers=asking)
    assert (answer.status_code, [name for name in answer.headers if "access-control" in name]) == (403, [])


def test_listening_beyond_loopback_needs_a_key(service, tmp_path):
    beyond = ["--host", "0.0.0.0", "--port", "0"]
    servers = {"DENSECAST_DATABASE_URL": new_database(service), "DENSECAST_REDIS_URL": service.redis_url}
    for run in (
        run_densecast("serve", *beyond, "--data-dir", tmp_path / "data"),
        run_densecast("api", *beyond, env=servers),
    ):
        assert run.returncode == 2
        assert "densecast keys create" in run.stderr
        assert "--allow-anonymous" in run.stderr
    assert not (tmp_path / "data").exists()


@pytest.mark.parametrize(
    "setting",
    [
        {"allowed_hosts": "example.com:8000"},
        {"allowed_hosts": "*"},
        {"cors_origins": "example.com"},
        {"cors_origins": "null"},
        {"cors_origins": "https://example.com/page"},
    ],
)
def test_a_host_or_origin_that_could_never_match_is_refused(setting):
    with pytest.raises(ValidationError, match="as in"):
        Settings(**setting)
