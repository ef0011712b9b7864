"""`densecast serve` and the servers that it starts."""

import os
import socket
import stat
import subprocess
import sys

import psutil
import pytest

from tests.running import is_alive, run_densecast, wait_for

CHILDREN = ("postgres", "valkey-server", "densecast api", "densecast worker")
FORECAST = "/v1/models/demo/forecast"


def test_the_demo_prints_a_call_that_works_and_outlasts_a_kill(start_service, tmp_path):
    home = tmp_path / "private"
    home.mkdir(mode=0o700)
    # Too long for a socket, and with characters that URLs and libpq treat specially.
    service = start_service("--demo", data_dir=home / ("100% a+b, 'é' " + "x" * 100))
    assert service.wait_for_output(r"curl (\S+)")[1] == service.url + FORECAST
    before = service.client.get(FORECAST)
    assert len(before.json()["covariance"]) == 8
    assert stat.S_IMODE(home.stat().st_mode) == 0o700

    family = psutil.Process(service.process.pid).children(recursive=True)
    service.process.kill()
    wait_for(lambda: not any(map(is_alive, family)))

    service.restart().wait_for_output("curl")
    assert service.client.get(FORECAST).content == before.content
    assert len(service.client.get("/v1/models/demo/fits").json()["items"]) == 1


def test_each_child_is_restarted_and_all_stop_together(start_service, tmp_path):
    service = start_service(data_dir=tmp_path / "a b%")
    service.client.put("/v1/datasets/kept", content=b"A\n1.5\n1.6\n").raise_for_status()
    for name in CHILDREN:
        [child] = service.children(name)
        child.kill()
        wait_for(lambda name=name, child=child: set(service.children(name)) - {child})
        service.wait_until_ready()
    assert service.client.get("/v1/datasets/kept").json()["rows"] == 2

    family = psutil.Process(service.process.pid).children(recursive=True)
    service.stop()
    assert service.process.returncode == 0
    assert not any(map(is_alive, family))


def test_only_the_api_listens_on_a_port(service):
    family = psutil.Process(service.process.pid).children(recursive=True)
    sockets = [each for process in family if is_alive(process) for each in process.net_connections("tcp")]
    assert {f"http://{each.laddr.ip}:{each.laddr.port}" for each in sockets if each.status == "LISTEN"} == {
        service.url
    }


def test_a_data_directory_serves_one_service(service):
    done = run_densecast("serve", "--port", 0, "--data-dir", service.data_dir)
    assert done.returncode == 1
    assert f"in use by another densecast serve (process {service.process.pid})" in done.stderr


def test_a_taken_port_is_refused_before_anything_is_made(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = run_densecast("serve", "--port", taken.getsockname()[1], "--data-dir", tmp_path / "data")
    assert (done.returncode, list(tmp_path.iterdir())) == (1, [])
    assert "--port" in done.stderr


def test_a_database_of_another_version_is_left_alone(tmp_path):
    (tmp_path / "postgres").mkdir()
    (tmp_path / "postgres" / "PG_VERSION").write_text("14\n")
    done = run_densecast("serve", "--port", 0, "--data-dir", tmp_path)
    assert done.returncode == 1
    assert "holds a Postgres 14 database" in done.stderr
    assert os.listdir(tmp_path / "postgres") == ["PG_VERSION"]


@pytest.mark.slow
def test_with_both_urls_nothing_embedded_starts(service, start_service):
    urls = {"DENSECAST_DATABASE_URL": service.database_url, "DENSECAST_REDIS_URL": service.redis_url}
    second = start_service("--workers", "2", env=urls)
    assert len(second.children()) == len(second.children("densecast ")) == 3
    assert not second.data_dir.exists()


def test_the_watchdog_ends_a_child_whose_parent_is_gone():
    parent = (
        "import os, signal, sys; from densecast_service.embedded.orphans import Watchdog;"
        "dog = Watchdog(int(sys.argv[1]), signal.SIGTERM); os._exit(0)"
    )
    with subprocess.Popen(["sleep", "60"]) as child:
        subprocess.run([sys.executable, "-c", parent, str(child.pid)], check=True)
        assert child.wait() == -15


@pytest.mark.parametrize(
    ("command", "env", "words"),
    [
        ("api", {}, "Set DENSECAST_DATABASE_URL and DENSECAST_REDIS_URL"),
        ("migrate", {"DENSECAST_DATABASE_URL": "mysql://me:secret@/db"}, "must look like postgresql://"),
        ("migrate", {"DENSECAST_DATABASE_URL": "host={tmp} password=secret"}, "Postgres cannot be used"),
        ("serve", {"DENSECAST_FIT_THREADS": "many"}, "DENSECAST_FIT_THREADS"),
    ],
)
def test_a_bad_setting_is_named_and_no_password_is_shown(tmp_path, command, env, words):
    done = run_densecast(command, env={name: value.format(tmp=tmp_path) for name, value in env.items()})
    assert done.returncode > 0
    assert words in done.stderr
    assert "secret" not in done.stderr
    assert "Traceback" not in done.stderr
