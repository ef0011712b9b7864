"""Data and calls that the service's tests share."""

import contextlib
import functools
import uuid

import numpy as np
import pandas as pd
import psycopg

from densecast_service.demo import PRICES
from tests.running import wait_for

WAIT = {"Prefer": "wait=120"}
ASSETS = ["USD", "JPY", "GBP"]


@functools.cache
def _demo():
    return pd.read_csv(PRICES, index_col="date")


def prices(start=0, stop=600, assets=ASSETS):
    """Real euro exchange rates, counted from a row in 2016."""
    return _demo()[assets].iloc[4400 + start : 4400 + stop].copy()


def returns(start=0, stop=600):
    """Those of the same prices, to the last bit."""
    frame = prices(start, stop)
    return np.log1p(frame.diff() / frame.shift()).iloc[1:]


def csv(frame):
    return frame.to_csv(index=frame.index.name is not None).encode()


def new_name():
    return uuid.uuid4().hex[:12]


def ok(answer, status=200):
    assert answer.status_code == status, answer.text
    return answer.json()


def problem(answer, status, code, *words):
    """Assert that `answer` is this problem, with each of `words` in its detail."""
    document = ok(answer, status)
    assert answer.headers["content-type"] == "application/problem+json"
    assert (document["type"], document["status"]) == (f"urn:densecast:problem:{code}", status), document
    assert [word for word in words if word not in document["detail"]] == [], document["detail"]
    return document


def warnings(answer):
    return {warning["code"]: warning["message"] for warning in answer["warnings"]}


class Model:
    """A dataset and a fitted model of it, under one new name."""

    def __init__(self, service, frame=None, params=None, **definition):
        self.service, self.name = service, new_name()
        self.path, self.dataset = f"/v1/models/{self.name}", f"/v1/datasets/{self.name}"
        content = csv(prices() if frame is None else frame)
        ok(self.client.put(self.dataset, content=content, params=params), 201)
        self.made = ok(self.define(**definition), 201)

    @property
    def client(self):
        return self.service.client

    def define(self, headers=WAIT, **definition):
        return self.client.put(self.path, json={"dataset": self.name, **definition}, headers=headers)

    def refit(self, headers=WAIT):
        return self.client.post(f"{self.path}/fits", headers=headers)

    def append(self, frame, headers=None, **params):
        path = f"{self.dataset}/observations"
        return self.client.post(path, content=csv(frame), params=params, headers=headers)

    def get(self, route="", headers=None, **params):
        return self.client.get(f"{self.path}/{route}".rstrip("/"), params=params, headers=headers)

    def post(self, route, params=None, **body):
        return self.client.post(f"{self.path}/{route}", json=body, params=params)

    def numbers(self, **params):
        forecast = ok(self.get("forecast", **params))
        return {key: forecast[key] for key in ("as_of", "mean", "covariance", "density")}


def backtest(service, dataset, headers=WAIT, **asked):
    return service.client.post(
        "/v1/backtests", json={"dataset": dataset, "window": 300, **asked}, headers=headers
    )


def finished(service, job_id):
    return ok(service.client.get(f"/v1/jobs/{job_id}", headers=WAIT))


def sql(service, statement, *values):
    with psycopg.connect(service.database_url, autocommit=True) as connection:
        cursor = connection.execute(statement, values)
        return cursor.fetchall() if cursor.description else None


@contextlib.contextmanager
def paused(process):
    process.suspend()
    try:
        yield
    finally:
        process.resume()


@contextlib.contextmanager
def holding_dataset(model):
    """Keep appends and finished fits waiting. Gives a function that waits until so many are."""

    def wait_for_waiters(count):
        query = "SELECT count(*) FROM pg_stat_activity WHERE wait_event_type = 'Lock'"
        wait_for(lambda: sql(model.service, query)[0][0] >= count)

    with psycopg.connect(model.service.database_url) as connection:
        connection.execute("SELECT FROM datasets WHERE name = %s FOR UPDATE", [model.name])
        yield wait_for_waiters
