"""Two API processes and two workers on one Postgres and one Redis, and what can befall them."""

import contextlib
import socket
import time

import psutil
import redis

from tests.running import Api, Service, is_alive, wait_for

# How often each kind of process is killed, against the others.
KILLS = {
    "worker": 6,
    "api": 3,
    "second api": 3,
    "valkey": 3,
    "postgres": 2,
    "postgres backend": 2,
    "serve": 1,
}
UPSETS = ("flush redis", "bring back old redis content", "hang redis", "hang a worker", "hang postgres")

_COMMANDS = {"worker": "densecast worker", "api": "densecast api", "valkey": "valkey", "postgres": "postgres"}


class Cluster:
    """`densecast serve` restarts its children. This restarts `serve`, and the API that runs beside it."""

    def __init__(self, folder):
        self._folder = folder
        self._ports = _free_ports(2)
        self._starts = 0
        self.urls = [f"http://127.0.0.1:{port}" for port in self._ports]
        self.service = self._second_api = None
        self._old_content = {}

    def __enter__(self):
        try:
            self._start_serve()
            self._start_second_api()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        if self._second_api:
            self._second_api.kill()
        self.service.stop()

    def logs(self):
        return "".join(log.read_text() for log in sorted(self._folder.glob("*.log")))

    def kill(self, kind, rng):
        """False if no process of that kind is there just now."""
        victims = self._processes(kind)
        if not victims:
            return False
        family = psutil.Process(self.service.process.pid).children(recursive=True)
        try:
            rng.choice(victims).kill()
        except psutil.NoSuchProcess:
            return False
        if kind == "serve":
            self.service.stop()
            wait_for(lambda: not any(map(is_alive, family)))
            self._start_serve()
        elif kind == "second api":
            self._second_api.kill()
            self._start_second_api()
        return True

    def upset(self, kind, rng):
        with contextlib.suppress(redis.RedisError), self._redis() as cache:
            if kind == "flush redis":
                cache.flushall()
            elif kind == "bring back old redis content":
                for key, value in self._old_content.items():
                    cache.restore(key, 0, value, replace=True)
            self._old_content = {key: value for key in cache.scan_iter() if (value := cache.dump(key))}
        if kind == "hang redis":
            _hang(self._processes("valkey"), 1.5)
        elif kind == "hang a worker":
            workers = self._processes("worker")
            _hang(rng.sample(workers, min(len(workers), 1)), 8)  # It comes back after its job was handed on.
        elif kind == "hang postgres":
            _hang(self._processes("postgres") + self._processes("postgres backend"), 4)

    def _redis(self):
        return redis.Redis.from_url(self.service.redis_url, socket_timeout=2, retry=None)

    def _processes(self, kind):
        if kind in _COMMANDS:
            return self.service.children(_COMMANDS[kind])
        if kind == "postgres backend":
            with contextlib.suppress(psutil.NoSuchProcess):
                return [child for server in self._processes("postgres") for child in server.children()]
            return []
        return [psutil.Process((self.service if kind == "serve" else self._second_api).process.pid)]

    def _start_serve(self):
        self._starts += 1
        options = ["--port", str(self._ports[0]), "--workers", "2"]
        self.service = Service(self._folder / "data", self._folder / f"serve-{self._starts:03}.log", options)
        self.service.start()

    def _start_second_api(self):
        self._second_api = Api(self.service, self._folder / "second-api.log", "--port", str(self._ports[1]))


def _hang(processes, seconds):
    try:
        for process in processes:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.suspend()
        time.sleep(seconds)
    finally:
        for process in processes:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.resume()


def _free_ports(count):
    with contextlib.ExitStack() as stack:
        listeners = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [listener.getsockname()[1] for listener in listeners]
