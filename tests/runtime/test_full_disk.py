"""The data directory's disk fills up. It is a small one in memory, which only the service can see."""

import contextlib
import os
import re
import subprocess
from pathlib import Path

import pytest

from tests.running import Service, wait_for
from tests.service.calls import Model, csv, ok, prices

pytestmark = pytest.mark.slow

MOUNT = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs -o size=150m disk "$0" && exec "$@"']


def can_mount(folder):
    with contextlib.suppress(FileNotFoundError):
        return subprocess.run([*MOUNT, folder, "true"], capture_output=True).returncode == 0


def fill(path):
    with contextlib.suppress(OSError), path.open("wb", buffering=0) as file:
        while file.write(bytes(2**16)):
            pass
    assert os.statvfs(path).f_bavail == 0


def test_a_full_disk_loses_nothing_that_was_acknowledged(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    if not can_mount(disk):
        pytest.skip("mounting a small disk needs root on Linux")
    service = Service(disk / "data", tmp_path / "serve.log", wrapper=[*MOUNT, str(disk)])
    try:
        model = Model(service.start())
        ballast = Path(f"/proc/{service.process.pid}/root{disk}/ballast")
        fill(ballast)
        row = 600
        while (answer := model.append(prices(row, row + 20))).is_success:
            row += 20
        assert (answer.status_code, "retry-after" in answer.headers) == (503, True)
        assert answer.json()["type"].endswith((":disk-full", ":database-unavailable"))
        assert service.client.put("/v1/datasets/more", content=csv(prices())).status_code == 503

        # Postgres must also come through a crash while there is no room to recover in.
        service.children("postgres")[0].kill()
        service.wait_for_output("Postgres was ended")
        since = len(service.output())
        # It may fail to start, or refuse connections, or find room enough.
        signs = "No space|could not write|Restarting"
        wait_for(lambda: re.search(signs, service.output()[since:]) or model.get().is_success)
        ballast.unlink()
        wait_for(lambda: model.get().is_success)

        assert ok(service.client.get(model.dataset))["rows"] == row
        calm = Model(service)
        ok(calm.append(prices(599, row)))
        assert model.numbers() == calm.numbers()
        assert ok(model.append(prices(row, row + 20)))["added"] == 20
    finally:
        service.stop()
