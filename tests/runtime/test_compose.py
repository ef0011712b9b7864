"""The compose file: its form, and its commands run against the system's own Postgres and Redis."""

import contextlib
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import httpx
import pytest
import yaml

from densecast_service.demo import PRICES
from tests.running import START_SECONDS, environment, wait_for

ROOT = Path(__file__).resolve().parents[2]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
[KEY_COMMAND] = re.findall("densecast keys create.*", (ROOT / "docker-compose.yml").read_text())
PASSWORD = "p@ss/w:rd %41"


def program(name):
    folders = [Path(sys.executable).parent, *Path("/usr/lib/postgresql").glob("*/bin"), os.environ["PATH"]]
    return shutil.which(name, path=os.pathsep.join(map(str, folders))) or pytest.skip(
        f"{name} is not installed"
    )


def test_the_file_is_valid_and_has_no_default_password():
    command = [
        program("docker-compose"),
        "-f",
        ROOT / "docker-compose.yml",
        "config",
    ]
    subprocess.run(command, env=environment({"POSTGRES_PASSWORD": PASSWORD}), capture_output=True, check=True)
    refusal = subprocess.run(
        command, env=environment({"POSTGRES_PASSWORD": ""}), capture_output=True, text=True
    )
    assert refusal.returncode != 0
    assert "POSTGRES_PASSWORD" in refusal.stderr


def test_nothing_runs_as_root_unchecked_or_open_to_the_network():
    assert "\nUSER densecast\n" in (ROOT / "docker" / "Dockerfile").read_text()
    for name, service in SERVICES.items():
        assert "build" in service or service["user"] == name
        assert "anonymous" not in str(service).lower()
        assert "healthcheck" in service or name == "migrate"
        assert all(port.startswith("127.0.0.1:") and name == "api" for port in service.get("ports", []))


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return str(probe.getsockname()[1])


class Stack(contextlib.ExitStack):
    """The file's commands and variables, with loopback in place of the containers' addresses."""

    def __init__(self):
        super().__init__()
        self.ports = {name: free_port() for name in ("postgres", "redis", "api")}
        variables = {**SERVICES["api"]["environment"], "PGPASSWORD": PASSWORD}
        variables = {name: self._local(value) for name, value in variables.items()}
        self.env = environment(
            {**variables, "DENSECAST_PORT": self.ports["api"], "PGPORT": self.ports["postgres"]}
        )

    def _local(self, text):
        for old, new in {
            "postgres:5432": f"127.0.0.1:{self.ports['postgres']}",
            "redis:6379": f"127.0.0.1:{self.ports['redis']}",
            "0.0.0.0": "127.0.0.1",
            "/opt/": f"{ROOT}/docker/",
        }.items():
            text = text.replace(old, new)
        return text

    def start(self, words, *extra, **options):
        command = [program(words[0]), *map(self._local, words[1:]), *extra]
        process = self.enter_context(subprocess.Popen(command, env=self.env, **options))
        self.callback(process.terminate)
        return process

    def is_healthy(self, name):
        _, first, *rest = SERVICES[name]["healthcheck"]["test"]
        port = ["-p", self.ports[name]] if name == "redis" else []
        return self.start([first, *port, *rest], stderr=subprocess.DEVNULL).wait() == 0

    def start_postgres(self):
        """What the image's entry point does: a cluster, with a password, and a database."""
        wanted = SERVICES["postgres"]["environment"]
        folder = self.enter_context(tempfile.TemporaryDirectory())
        account = {"cwd": folder, "user": "nobody" if os.geteuid() == 0 else None}
        Path(folder, "password").write_text(PASSWORD)
        for path in (folder, Path(folder, "password")) if account["user"] else ():
            shutil.chown(path, "nobody")
        new = ["-U", wanted["POSTGRES_USER"], "--pwfile=password", "--auth=scram-sha-256", "--encoding=UTF8"]
        assert self.start(["initdb", "-D", "data", "--no-sync", *new], **account).wait() == 0
        self.start(["postgres", "-D", "data", "-h", "127.0.0.1", "-k", ""], **account)
        wait_for(lambda: self.is_healthy("postgres"))
        create = ["createdb", "-h", "127.0.0.1", "-U", wanted["POSTGRES_USER"], wanted["POSTGRES_DB"]]
        assert self.start(create).wait() == 0


@pytest.mark.slow
def test_its_commands_serve_a_forecast(tmp_path):
    with Stack() as stack:
        stack.start_postgres()
        stack.start(
            SERVICES["redis"]["command"], "--bind", "127.0.0.1", "--port", stack.ports["redis"], cwd=tmp_path
        )
        wait_for(lambda: stack.is_healthy("redis"))
        for _ in range(2):  # it runs again on every `up`
            assert stack.start(SERVICES["migrate"]["command"]).wait() == 0
        assert not stack.is_healthy("worker")
        for _ in range(2):
            stack.start(SERVICES["worker"]["command"])
        wait_for(lambda: stack.is_healthy("worker"), START_SECONDS)
        assert not stack.is_healthy("api")
        stack.start(SERVICES["api"]["command"], "--processes", "2")
        wait_for(lambda: stack.is_healthy("api"), START_SECONDS)
        creating = stack.start(KEY_COMMAND.split(), stdout=subprocess.PIPE, text=True)

        with httpx.Client(
            base_url=f"http://127.0.0.1:{stack.ports['api']}", trust_env=False, timeout=120
        ) as api:
            assert api.get("/v1/models").status_code == 401
            api.headers["Authorization"] = f"Bearer {creating.communicate()[0].split()[-1]}"
            api.put("/v1/datasets/fx", content=PRICES.read_bytes()).raise_for_status()
            api.put(
                "/v1/models/fx", json={"dataset": "fx"}, headers={"Prefer": "wait=100"}
            ).raise_for_status()
            first, second = (api.get("/v1/models/fx/forecast") for _ in range(2))
        assert len(first.json()["covariance"]) == 8
        assert (second.headers["X-Cache"], second.content) == ("hit", first.content)
