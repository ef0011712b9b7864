"""Keys, limits and figures across API processes."""

import asyncio
import contextlib

import psutil
import pytest
from redis.asyncio import Redis

from densecast_service.access.rate_limiter import RateLimiter
from densecast_service.platform.problems import Problem
from tests.access.callers import Scrape, bearer, logged, new_database, new_key, revoke
from tests.running import Api, is_alive, wait_for
from tests.service.calls import new_name, ok, paused, problem

LIMIT = 4


@pytest.fixture(scope="module")
def pair(service, tmp_path_factory):
    """Two processes on an empty database, with no Redis. They log every request."""
    folder = tmp_path_factory.mktemp("pair")
    with Api(
        service,
        folder / "api.log",
        *["--processes", "2"],
        database_url=new_database(service),
        redis_url=f"unix://{folder}/none",
        key_requests_per_minute=str(LIMIT),
        allowed_hosts="risk.example.com",
        cors_origins="*,https://desk.example.com",
        log_level="debug",
    ) as api:

        def answering():
            api.client.get("/healthz")
            return {line["pid"] for line in logged(api.output(), route="/healthz")}

        api.pids = wait_for(lambda: len(pids := answering()) == 2 and pids, 240)
        yield api


def each_alone(pair):
    """Only one process can take connections in each step."""
    for pid in pair.pids:
        with paused(psutil.Process(pid)):
            yield


@pytest.mark.slow
def test_further_hosts_and_origins_are_let_in_but_not_every_origin(pair):
    ok(pair.client.get("/v1/models", headers={"Host": "risk.example.com"}))
    ok(pair.client.get("/v1/models", headers={"Origin": "https://desk.example.com"}))
    problem(pair.client.get("/v1/models", headers={"Origin": "https://example.org"}), 403, "foreign-origin")


def test_either_process_reports_the_requests_of_both(pair):
    with contextlib.closing(each_alone(pair)) as steps:
        for _ in steps:
            ok(pair.client.get("/v1/datasets"))

    def counted():
        return Scrape(pair.client.get("/metrics")).total(
            "request_duration_seconds_count", route="/v1/datasets"
        )

    wait_for(lambda: counted() == 2)


def test_the_first_key_closes_every_process_and_revoking_the_last_opens_none(pair):
    key = new_key(pair, "read")
    for _ in each_alone(pair):
        wait_for(lambda: pair.client.get("/v1/models").status_code == 401)
        ok(pair.client.get("/v1/models", headers=bearer(key)))
    revoke(pair, key)
    for _ in each_alone(pair):
        wait_for(lambda: pair.client.get("/v1/models", headers=bearer(key)).status_code == 401)
        problem(pair.client.get("/v1/models"), 401, "unauthorized")


def test_with_redis_down_each_process_keeps_the_limit_of_each_key(pair):
    busy, quiet = new_key(pair, "read"), new_key(pair, "read")
    wait_for(lambda: pair.client.get("/v1/models").status_code == 401)
    with paused(psutil.Process(min(pair.pids))):
        wait_for(lambda: pair.client.get("/v1/models").status_code == 401)
        answers = [pair.client.get("/v1/presets", headers=bearer(busy)) for _ in range(LIMIT + 1)]
        ok(pair.client.get("/v1/presets", headers=bearer(quiet)))
    assert [answer.status_code for answer in answers] == [200] * LIMIT + [429]
    problem(answers[-1], 429, "rate-limited", f"{LIMIT} requests a minute")
    assert 1 <= int(answers[-1].headers["Retry-After"]) <= 60 / LIMIT


def test_every_line_of_the_log_is_json(pair):
    output = pair.output()
    assert len(logged(output)) == output.count("\n")


def test_processes_share_an_allowance_and_a_flush_does_not_renew_it(service):
    first, second = (RateLimiter(LIMIT, service.redis_url) for _ in range(2))
    key_id = new_name()

    def wait_of(process):
        with pytest.raises(Problem) as refusal:
            process.draw(key_id)
        return int(refusal.value.headers["Retry-After"])

    async def overdraw():
        async with Redis.from_url(service.redis_url) as redis:
            for process in [first] * (LIMIT - 1) + [second] * (LIMIT - 1):
                process.draw(key_id)
            for process in (first, second, first):
                await process.exchange(redis)
            assert await redis.delete(f"densecast:allowance:{key_id}")
            await first.exchange(redis)

    asyncio.run(overdraw())
    # Two requests too many, and the one that is asked for, at 15 s each.
    assert all(30 < wait_of(process) <= 45 for process in (first, second))


def test_killing_the_command_leaves_none_of_its_processes(pair):
    family = psutil.Process(pair.process.pid).children()
    assert pair.pids <= {process.pid for process in family}
    pair.kill()
    wait_for(lambda: not any(map(is_alive, family)))
