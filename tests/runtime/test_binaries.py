"""Which builds of Postgres and Valkey `serve` runs."""

import os
import shutil
from pathlib import Path

import pytest

from densecast_service.embedded import binaries, wheels
from densecast_service.embedded.directory import claim_directory
from densecast_service.embedded.errors import StartError
from densecast_service.embedded.postgres import start_postgres
from densecast_service.embedded.programs import version_line
from densecast_service.embedded.supervisor import Supervisor


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Empty the machine of servers. The function puts programs that only state a version on the PATH."""
    monkeypatch.setattr(binaries, "_DEBIAN_POSTGRES", tmp_path / "none")
    monkeypatch.setenv("PATH", str(tmp_path / "none"))

    def install(version, names=("postgres", "initdb")):
        folder = tmp_path / version
        folder.mkdir()
        for name in names:
            (folder / name).write_text(f"#!/bin/sh\necho '{name} (PostgreSQL) {version}'\n")
            (folder / name).chmod(0o755)
        monkeypatch.setenv("PATH", f"{os.environ['PATH']}:{folder}")
        return folder

    return install


def test_installed_servers_come_before_the_wheels(install, tmp_path):
    new_cluster = tmp_path / "postgres"
    install("14.9")
    install("17.1", ["postgres"])
    assert binaries.postgres_binaries(None, new_cluster) == wheels.postgres_binaries(None)
    assert binaries.valkey_binary() == wheels.valkey_binary()

    _, newest, valkey = install("15.4"), install("16.2"), install("9", ["valkey-server"])
    assert binaries.postgres_binaries(None, new_cluster) == newest
    assert binaries.valkey_binary() == valkey / "valkey-server"


def test_a_cluster_keeps_the_version_that_made_it(install, tmp_path):
    def chosen(version):
        (tmp_path / "PG_VERSION").write_text(f"{version}\n")
        return binaries.postgres_binaries(None, tmp_path)

    older, _ = install("15.4"), install("19.0")
    assert chosen(15) == older
    assert chosen(18) == wheels.postgres_binaries(None)
    with pytest.raises(StartError, match=r"holds a Postgres 16 database.*Install that version"):
        chosen(16)
    with pytest.raises(StartError, match="holds no Postgres database"):
        chosen("")


def test_the_wheels_serve_a_machine_with_no_servers(install, start_service, tmp_path, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)  # The supervisor would keep pytest's Ctrl-C.
    with claim_directory(tmp_path / "data") as directory, Supervisor(print) as supervisor:
        start_postgres(supervisor, directory, 20)
    service = start_service("--demo", data_dir=tmp_path / "data")
    service.wait_for_output("curl")
    assert service.client.get("/v1/models/demo/forecast").headers["x-cache"] == "hit"
    assert Path(service.children("valkey")[0].exe()) == wheels.valkey_binary()
    assert f"pginstall{wheels.POSTGRES_VERSION}" in service.children("postgres")[0].cmdline()[0]


def test_a_copy_of_the_wheels_postgres_finds_its_libraries(tmp_path):
    wheels._copy_postgres(wheels.postgres_binaries(None).parents[2], tmp_path / "copy")
    [program] = (tmp_path / "copy").glob("*/*/bin/postgres")
    version = version_line(program, None)
    shutil.rmtree(tmp_path / "copy")
    assert f" {wheels.POSTGRES_VERSION}." in version
