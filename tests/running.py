"""A real `densecast serve` for tests to call."""

import json
import os
import re
import subprocess
import sys
import time
from pathlib import Path

import httpx
import psutil

DENSECAST = str(Path(sys.executable).with_name("densecast"))
# Enough for a first start, which compiles the kernels, on a busy machine.
START_SECONDS = 240


def wait_for(condition, seconds=60):
    """Poll until `condition` gives something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still waiting after {seconds} s"
        time.sleep(0.05)
    return result


def environment(extra=None):
    """Ours, less any setting that would lead a test to the developer's own servers."""
    own = {name: value for name, value in os.environ.items() if not name.startswith("DENSECAST_")}
    return own | (extra or {})


def run_densecast(*arguments, env=None, **options):
    command = [DENSECAST, *map(str, arguments)]
    return subprocess.run(
        command, env=environment(env), capture_output=True, text=True, timeout=START_SECONDS, **options
    )


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Service:
    """Runs on a free loopback port with one worker, unless `options` say otherwise."""

    def __init__(self, data_dir, log, options=(), env=None, wrapper=()):
        self.data_dir = data_dir
        self._log = log
        self._command = [
            *wrapper,
            DENSECAST,
            "serve",
            "--port",
            "0",
            "--workers",
            "1",
            "--data-dir",
            str(data_dir),
            *options,
        ]
        self._env = environment(env)
        self.process = self.client = self.url = None

    def start(self):
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(self._command, env=self._env, stdout=log, stderr=log)
        self.url = self.wait_for_output(r"ready at (\S+)")[1]
        self.client = httpx.Client(base_url=self.url, trust_env=False, timeout=120)
        return self

    def stop(self):
        if self.client:
            self.client.close()
        self.process.terminate()
        try:
            self.process.wait(60)
        finally:
            self.process.kill()

    def restart(self):
        """Stop, and start again on the same data. The port, and so `url` and `client`, are new."""
        self.stop()
        return self.start()

    def output(self):
        return self._log.read_text()

    def wait_for_output(self, pattern):
        def found():
            assert self.process.poll() is None, self.output()
            return re.search(pattern, self.output())

        return wait_for(found, START_SECONDS)

    def wait_until_ready(self):
        def ready():
            try:
                return self.client.get("/readyz").is_success
            except httpx.TransportError:
                return False

        wait_for(ready)

    def children(self, name=""):
        """The direct children whose command line holds `name`."""
        return [child for child in psutil.Process(self.process.pid).children() if _is_named(child, name)]

    @property
    def database_url(self):
        return self._setting("DENSECAST_DATABASE_URL")

    @property
    def redis_url(self):
        return self._setting("DENSECAST_REDIS_URL")

    def _setting(self, name):
        return self._env.get(name) or json.loads((self.data_dir / "servers.json").read_text())[name]


class Api:
    """`densecast api` beside a service, on its Postgres and Redis unless `settings` name others."""

    def __init__(self, service, log, *options, **settings):
        settings = {"database_url": service.database_url, "redis_url": service.redis_url, **settings}
        self.database_url, self._log = settings["database_url"], log
        env = environment({f"DENSECAST_{name.upper()}": value for name, value in settings.items()})
        with log.open("ab") as output:
            command = [DENSECAST, "api", "--port", "0", *options]
            self.process = subprocess.Popen(command, env=env, stdout=output, stderr=output)

    def __enter__(self):
        """Each request has a new connection, which any of its processes may take."""
        try:
            port = wait_for(lambda: re.search(r"port (\d+)", self.output()), START_SECONDS)[1]
        except AssertionError:
            self.kill()
            raise
        self.client = httpx.Client(
            base_url=f"http://127.0.0.1:{port}", headers={"Connection": "close"}, trust_env=False, timeout=120
        )
        return self

    def __exit__(self, *_):
        self.client.close()
        self.process.terminate()
        self.process.wait(60)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def output(self):
        return self._log.read_text()


def _is_named(process, name):
    try:
        return is_alive(process) and name in " ".join(process.cmdline())
    except psutil.NoSuchProcess:
        return False
