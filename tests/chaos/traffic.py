"""Callers that append, read, refit and backtest through either API process, until they are answered."""

import itertools
import random
import threading
import time
import uuid

import httpx

from tests.chaos.history import BACKTESTS, FIRST_ROWS, READS, WINDOW, Append, Read, numbers_of

_PATIENCE_SECONDS = 180
_REPEATED = 0.25
_PAUSE_SECONDS = {"append": 0.5, "read": 0.06, "refit": 3, "backtest": 0.5}


class Surprise(Exception):
    """An answer that no fault excuses."""


class Traffic:
    def __init__(self, urls, history, seed, pace=1.0, backtests=True):
        self._urls, self._history, self._pace = urls, history, pace
        self._backtests = backtests
        self._rng = random.Random(seed)
        self._client = httpx.Client(trust_env=False, timeout=30)
        self._done, self._lock = threading.Event(), threading.Lock()
        self._threads = []

    def __enter__(self):
        dated, numbered = self._history.feeds
        for feed in (dated, numbered):
            table = feed.table(range(FIRST_ROWS))
            self._insist("PUT", f"/v1/datasets/{feed.name}?kind={feed.kind}", content=table)
            definition = {"dataset": feed.name, "window": WINDOW, "refit_every": 10 if feed.dated else None}
            self._finish(self._insist("PUT", f"/v1/models/{feed.name}", json=definition))
        shared_rows = itertools.count(FIRST_ROWS)
        callers = [
            ("append", self._append, dated, itertools.count(FIRST_ROWS)),
            *[("append", self._append, numbered, shared_rows)] * 2,
            *[("read", self._read, feed) for feed in (dated, numbered)],
            ("refit", self._refit, numbered),
            *[("backtest", self._backtest, dated)] * self._backtests,
        ]
        self._threads = [threading.Thread(target=self._repeat, args=caller) for caller in callers]
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        """Each caller sees its last request through."""
        self._done.set()
        for thread in self._threads:
            thread.join()
        self._client.close()

    def _repeat(self, kind, call, *arguments):
        while not self._done.is_set():
            try:
                call(*arguments)
            except Exception as error:
                self._history.surprises.append(f"{kind}: {error!r}")
                return
            self._done.wait(self._rng.uniform(0, 2 * _PAUSE_SECONDS[kind] / self._pace))

    def _append(self, feed, rows):
        if (row := next(rows)) >= len(feed.source):
            return
        path = f"/v1/datasets/{feed.name}/observations"
        answer = self._write(path, keyed=not feed.dated, content=feed.table([row]))
        [model] = answer["models"]
        with self._lock:
            feed.appends.append(Append(row, answer["rows"], model["fit"], model["rows"]))
            feed.position, feed.fit = max(feed.position, answer["rows"]), max(feed.fit, model["fit"])

    def _read(self, feed):
        route = self._rng.choice(list(READS))
        method, path, body = READS[route]
        least = feed.position, feed.fit
        answer = self._try(method, f"/v1/models/{feed.name}/{path}", json=body)
        if answer is not None:
            position = feed.position_of(answer["as_of"])
            feed.reads.append(Read(route, *least, position, answer["fit"], numbers_of(answer)))

    def _refit(self, feed):
        if result := self._finish(self._write(f"/v1/models/{feed.name}/fits")):
            with self._lock:
                feed.refits.append(result["fit"])
                feed.fit = max(feed.fit, result["fit"])

    def _backtest(self, feed):
        which = self._rng.randrange(len(BACKTESTS))
        job = self._write("/v1/backtests", json={"dataset": feed.name, **BACKTESTS[which]})
        self._history.backtests[job["id"]] = which
        self._finish(job)

    def _write(self, path, keyed=True, **body):
        """Some are sent twice even when all goes well, as by a caller who missed the answer."""
        headers = {"Idempotency-Key": uuid.uuid4().hex} if keyed else {}
        answer = self._insist("POST", path, headers=headers, **body)
        if self._rng.random() < _REPEATED:
            self._insist("POST", path, headers=headers, **body)
        return answer

    def _finish(self, job):
        """Its result, or None if it was given up for losing too many workers."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while job["finished_at"] is None:
            if time.monotonic() > deadline:
                raise Surprise(f"a job never ended: {job}")
            job = self._insist("GET", f"/v1/jobs/{job['id']}", headers={"Prefer": "wait=5"})
        if job["error"] is not None:
            if not job["error"]["type"].endswith(":worker-lost"):
                raise Surprise(f"a job failed: {job}")
            self._history.given_up.append(job["id"])
        return job["result"]

    def _insist(self, method, path, **options):
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while (answer := self._try(method, path, **options)) is None:
            if time.monotonic() > deadline:
                raise Surprise(f"{method} {path} was never answered")
            self._history.retries += 1
            time.sleep(0.1)
        return answer

    def _try(self, method, path, **options):
        try:
            answer = self._client.request(method, self._rng.choice(self._urls) + path, **options)
        except httpx.TransportError:
            return None
        if answer.status_code == 503 and "retry-after" in answer.headers:
            return None
        if not answer.is_success:
            raise Surprise(f"{method} {path} got {answer.status_code}: {answer.text}")
        return answer.json()
