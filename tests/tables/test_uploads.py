"""Large and packed tables are read by a child of the API, in bounded numbers."""

import contextlib
import gzip
import http.client
import select
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

from densecast.tables import Limits, read_table
from densecast_service.datasets import parsing
from densecast_service.platform.problems import Problem
from tests.refusals import refused
from tests.running import is_alive, wait_for
from tests.service.calls import csv, new_name, ok, prices, problem

# Seconds of work, so that the child can be caught at it.
SLOW = gzip.compress(b"$1.5,$2.5\n" * 900_000, 1)
FORM = {"Content-Type": "multipart/form-data; boundary=x"}
PART = b'--x\r\nContent-Disposition: form-data; name="file"\r\n\r\nA\n1.5\n1.625\r\n'

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="only Linux caps the child's memory")


def children_of(process):
    found = []
    for child in process.children(recursive=True):
        with contextlib.suppress(psutil.NoSuchProcess):
            if "parsing_child" in " ".join(child.cmdline()):
                found.append(child)
    return found


def reading_child(parent):
    """Once it has its table, which is when it starts to watch its parent."""
    return wait_for(lambda: [child for child in children_of(parent) if child.num_threads() > 1])[0]


def test_a_child_gives_the_table_or_the_refusal_that_the_reader_gives():
    content = prices().to_parquet()
    table, own = (
        parsing.parse_table(content, Limits(), returns="simple"),
        read_table(content, returns="simple"),
    )
    np.testing.assert_equal(vars(table), vars(own))
    with refused("too-large", "more than 2 assets"):
        parsing.parse_table(content, Limits(assets=2))
    assert children_of(psutil.Process()) == []


def test_a_small_table_needs_no_child_unless_it_is_large_inside(monkeypatch):
    monkeypatch.setattr(parsing, "_CHILD", ["/no/such/program"])
    assert parsing.parse_table(gzip.compress(csv(prices())), Limits()).values.shape == (600, 3)
    sparse = "date,ticker,price\n" + "".join(f"{1700 + i}-01-01,A{i},1.5\n" for i in range(1000))
    with pytest.raises(Problem, match="no room") as refusal:
        parsing.parse_table(sparse.encode(), Limits())
    assert refusal.value.code == "too-many-uploads"


def test_a_child_that_hangs_is_ended(monkeypatch):
    monkeypatch.setattr(parsing, "_LONGEST_SECONDS", 0.1)
    with refused("reading-stopped", "cut short"):
        parsing.parse_table(SLOW, Limits())
    assert children_of(psutil.Process()) == []


def test_a_child_ends_with_a_parent_that_is_killed():
    script = (
        "import sys; from densecast_service.datasets.parsing import *;"
        "parse_table(sys.stdin.buffer.read(), Limits(rows=10**9, cells=10**9))"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE) as parent:
        parent.stdin.write(SLOW * 20)  # far more work than the wait below allows
        parent.stdin.close()
        child = reading_child(psutil.Process(parent.pid))
        parent.kill()
    wait_for(lambda: not is_alive(child), 20)


@pytest.mark.parametrize(
    ("harm", "status", "code"),
    [
        (psutil.Process.kill, 422, "reading-stopped"),
        pytest.param(
            lambda child: child.rlimit(psutil.RLIMIT_AS, (1, 1)), 413, "too-large", marks=linux_only
        ),
    ],
)
def test_others_are_served_while_a_table_is_read_and_a_dead_child_is_explained(service, harm, status, code):
    path = f"/v1/datasets/{new_name()}"
    with ThreadPoolExecutor(1) as pool:
        upload = pool.submit(service.client.put, path, content=SLOW)
        child = reading_child(psutil.Process(service.process.pid))
        child.suspend()
        try:
            ok(service.client.put(f"/v1/datasets/{new_name()}", content=csv(prices())), 201)
            harm(child)
        finally:
            with contextlib.suppress(psutil.NoSuchProcess):
                child.resume()
        problem(upload.result(), status, code, "memory", "in parts")
    problem(service.client.get(path), 404, "dataset-not-found")


@pytest.mark.slow
def test_only_so_many_large_bodies_are_held_at_once(start_service):
    size = 2 * 2**20
    service = start_service(env={"DENSECAST_MAX_BODY_BYTES": str(size)})
    url, large = service.client.base_url, b"A\n1.5\n".ljust(size - 100)

    def put(content):
        return service.client.put("/v1/datasets/a", content=content)

    with contextlib.ExitStack() as stack:
        senders = [stack.enter_context(socket.create_connection((url.host, url.port))) for _ in range(5)]
        head = f"PUT /v1/datasets/b HTTP/1.1\r\nHost: {url.host}\r\nContent-Length: {size}\r\n\r\n"
        for sender in senders:
            sender.sendall(head.encode() + large)
        refusal = http.client.HTTPResponse(select.select(senders, [], [], 60)[0][0])
        refusal.begin()
        assert (refusal.status, refusal.headers["Retry-After"]) == (429, "2")
        assert b"too-many-uploads" in refusal.read()
        assert put(csv(prices())).is_success
    wait_for(lambda: put(large).is_success)
    assert "Traceback" not in service.output()


def test_a_form_gives_its_one_part_whole(service):
    path = f"/v1/datasets/{new_name()}"
    assert ok(service.client.put(path, content=PART + b"--x--\r\n", headers=FORM), 201)["rows"] == 2
    large = b"A\n" + b"1.2345678901234567\n" * 60_000
    assert ok(service.client.put(path, files={"file": large}))["rows"] == 60_000


@pytest.mark.parametrize(
    ("body", "fault"),
    [(PART[:-3], "cut short"), (PART * 2 + b"--x--\r\n", "several parts"), (b"--y\r\n", "another boundary")],
)
def test_a_faulty_form_is_refused(service, body, fault):
    answer = service.client.put(f"/v1/datasets/{new_name()}", content=body, headers=FORM)
    problem(answer, 422, "bad-form", fault)
