"""How long the service takes to notice a fault, and to come back from it. Takes about two minutes."""

import contextlib
import statistics
import time
from collections.abc import Callable

import httpx

from benchmarks.common import frame, print_table
from benchmarks.serving import ASSETS, ROWS, WAIT, append, keyed_service, make_model
from tests.running import Service, is_alive, run_densecast, wait_for
from tests.service.calls import paused, sql

ROUNDS = 3


def main() -> None:
    trials: dict[str, Callable[[Service], float]] = {
        "a killed worker's job is running on another": _hand_over,
        "with Postgres dead, a write has its 503": _refusal_when_dead,
        "with Postgres hung, a write has its 503": _refusal_when_hung,
        "a killed Postgres takes writes again": lambda service: _restart(service, "postgres"),
        "a killed API takes writes again": lambda service: _restart(service, "densecast api"),
        "a revoked key is refused": _revocation,
    }
    with keyed_service(workers=2) as service:
        make_model(service.client, "small", frame("dji30_daily_returns").iloc[-ROWS:, :ASSETS])
        make_model(service.client, "large", frame("sp500_471stocks_prices").iloc[:, :200])
        rows = ([name, *_seconds(service, trial)] for name, trial in trials.items())
        print_table(["seconds until", "median", f"longest of {ROUNDS}"], rows)


def _seconds(service: Service, trial: Callable[[Service], float]) -> list[str]:
    times = []
    for _ in range(ROUNDS):
        service.client.post("/v1/models/small/fits", headers=WAIT).raise_for_status()
        times.append(trial(service))
        _until(lambda: _write(service) == 200)
    return [f"{statistics.median(times):.2f}", f"{max(times):.2f}"]


def _until(condition: Callable[[], object]) -> float:
    started = time.perf_counter()
    wait_for(condition)
    return time.perf_counter() - started


def _write(service: Service) -> int | None:
    with contextlib.suppress(httpx.TransportError):
        return append(service.client, "small", frame("dji30_daily_returns").iloc[:1, :ASSETS]).status_code
    return None


def _hand_over(service: Service) -> float:
    """Only one worker is awake when the job comes, and the other wakes as that one is killed."""
    wait_for(lambda: sql(service, "SELECT count(*) >= 4 FROM procrastinate_workers")[0][0])
    spare, victim = sorted(service.children("densecast worker"), key=lambda worker: -worker.create_time())
    with paused(spare):
        job = service.client.post("/v1/models/large/fits").raise_for_status().json()["id"]

        def attempts() -> int:
            return sql(service, "SELECT attempts FROM jobs WHERE id = %s", job)[0][0]

        wait_for(attempts)
        victim.kill()
    seconds = _until(lambda: attempts() > 1)
    service.client.get(f"/v1/jobs/{job}", headers=WAIT).raise_for_status()
    return seconds


def _refusal_when_dead(service: Service) -> float:
    [postgres] = service.children("postgres")
    family = [postgres, *postgres.children()]
    with paused(postgres.parent()):
        postgres.kill()
        wait_for(lambda: not any(map(is_alive, family)))
        return _until(lambda: _write(service) == 503)


def _refusal_when_hung(service: Service) -> float:
    [postgres] = service.children("postgres")
    with contextlib.ExitStack() as stack:
        stack.enter_context(paused(postgres))
        for process in postgres.children():
            stack.enter_context(paused(process))
        return _until(lambda: _write(service) == 503)


def _restart(service: Service, name: str) -> float:
    [process] = service.children(name)
    family = [process, *process.children()]
    process.kill()
    return _until(lambda: not any(map(is_alive, family)) and _write(service) == 200)


def _revocation(service: Service) -> float:
    where = "--data-dir", service.data_dir
    key = run_densecast("keys", "create", "--scope", "read", *where, check=True).stdout.strip()

    def status() -> int:
        return service.client.get("/v1/presets", headers={"Authorization": f"Bearer {key}"}).status_code

    wait_for(lambda: status() == 200)
    sql(service, "UPDATE api_keys SET revoked_at = now() WHERE id = %s", key.split("_")[1])
    return _until(lambda: status() == 401)
