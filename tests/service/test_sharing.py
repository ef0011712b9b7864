"""Answers that are shared through Redis or among callers, and long reads beside short ones."""

import contextlib
import json
import re
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis

from tests.running import Api, wait_for
from tests.service.calls import Model, ok, prices

NPY = {"Accept": "application/x-npy"}
TEN_DAYS = {"weights": [1, 2, 3], "horizon": 10}


@pytest.fixture(scope="module")
def other(service, tmp_path_factory):
    """A second API process, with room for four long reads."""
    with Api(service, tmp_path_factory.mktemp("api") / "api.log", max_waiting_reads="2") as api:
        wait_for(lambda: api.client.get("/readyz").is_success)
        yield api


def count(api, status):
    pattern = rf'request_duration_seconds_count{{.*status="{status}"}} (\S+)'
    return sum(map(float, re.findall(pattern, api.client.get("/metrics").text)))


@contextlib.contextmanager
def asking(api, path, body):
    """A caller who leaves at the end of the block."""
    url, content = api.client.base_url, json.dumps(body)
    with socket.create_connection((url.host, url.port)) as caller:
        head = f"POST {path} HTTP/1.1\r\nHost: {url.host}\r\nContent-Length: {len(content)}\r\n\r\n"
        caller.sendall((head + content).encode())
        yield


@pytest.mark.slow
@pytest.mark.parametrize(
    ("route", "body", "headers"),
    [
        ("risk", TEN_DAYS, None),
        ("risk?fit=1", TEN_DAYS | {"seed": 1}, None),
        ("risk", TEN_DAYS | {"given": {"USD": -0.01}}, None),
        ("risk", TEN_DAYS | {"provisional": {"USD": 1.2}}, None),
        ("risk", {"portfolios": {str(k): [1, k, 2] for k in range(40)}}, None),
        ("scenarios", {"count": 100, "horizon": 3}, NPY),
    ],
)
def test_another_process_serves_a_dear_answer_whole(fitted, other, route, body, headers):
    made, found = (
        api.client.post(f"{fitted.path}/{route}", json=body, headers=headers) for api in (fitted, other)
    )
    assert (made.headers.pop("x-cache"), found.headers.pop("x-cache")) == ("miss", "hit")
    assert found.content == made.content
    for name in made.headers.keys() - {"date", "x-request-id"}:
        assert found.headers[name] == made.headers[name]


def test_no_answer_is_taken_for_another_question_or_a_later_row(model):
    bodies = [
        {},
        {"seed": 1},
        {"given": {"USD": 0.01}},
        {"given": {"USD": -0.01}},
        {"provisional": {"USD": 1.2}},
    ]
    answers = [model.post("risk", **TEN_DAYS, **body, paths=1000) for body in bodies]
    ok(model.append(prices(600, 601)))
    answers += [model.post("risk", **TEN_DAYS, **body, paths=1000) for body in bodies]
    assert {answer.headers["x-cache"] for answer in answers} == {"miss"}
    assert len({ok(answer)["risk"][0]["var"] for answer in answers}) == len(answers)


def test_a_replay_is_answered_from_redis(model):
    as_of = model.numbers()["as_of"]
    ok(model.append(prices(600, 601)))
    made, found = (model.post("risk", {"as_of": as_of}, **TEN_DAYS, paths=1000) for _ in range(2))
    assert (made.headers["x-cache"], found.headers["x-cache"], found.content) == ("miss", "hit", made.content)


@pytest.mark.parametrize("params", [None, {"fit": 1}])
def test_seventy_identical_reads_are_worked_out_once(fitted, params):
    with ThreadPoolExecutor(70) as pool:
        calls = [
            pool.submit(fitted.post, "risk", params, **TEN_DAYS, seed=70 + bool(params)) for _ in range(70)
        ]
    answers = [call.result() for call in calls]
    assert {(answer.status_code, answer.content) for answer in answers} == {(200, answers[0].content)}
    assert [answer.headers["x-cache"] for answer in answers].count("miss") == 1


@pytest.mark.slow
def test_a_full_redis_breaks_no_read(start_service):
    model = Model(start_service())
    with redis.Redis.from_url(model.service.redis_url) as cache:
        cache.config_set("maxmemory-policy", "noeviction")
        cache.config_set("maxmemory", 1)
    assert ok(model.post("risk", **TEN_DAYS)) == ok(model.post("risk", **TEN_DAYS))
    assert ok(model.get("pit", last=1)) == ok(model.get("pit", last=1))


@pytest.mark.slow
def test_short_reads_overtake_long_ones_which_stop_when_their_callers_leave(fitted, other):
    path, long = f"{fitted.path}/risk", {"weights": [1, 1, 1], "horizon": 100, "paths": 300_000}

    def pit(last):
        return other.client.get(f"{fitted.path}/pit", params={"last": last}).status_code

    with contextlib.ExitStack() as callers:
        for seed in range(3):
            callers.enter_context(asking(other, path, long | {"seed": seed}))
        assert [pit(last) for last in range(1, 6)] == [200] * 5
        # One more fills the process, so all four are still under way.
        for seed in (3, 4):
            callers.enter_context(asking(other, path, long | {"seed": seed}))
        wait_for(lambda: count(other, 429) == 1, 10)
    wait_for(lambda: count(other, 499) == 4 and pit(6) == 200, 10)


def test_the_latest_pits_are_those_of_the_whole_history(model):
    for start, stop in [(600, 600), (600, 601), (601, 640), (640, 750)]:
        if stop > start:
            ok(model.append(prices(start, stop)))
        rows = ok(model.get("pit"))["rows"]
        for last in (1, 32, 33, 100):
            assert ok(model.get("pit", last=last))["rows"] == rows[-last:]
