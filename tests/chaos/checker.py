"""Holds a history against the service's final state, and against the same work done calmly, in series."""

from collections import defaultdict

from tests.chaos.history import BACKTESTS, FIRST_ROWS, READS, WINDOW, numbers_of
from tests.running import wait_for
from tests.service.calls import WAIT, new_name, ok


def check(history, client, calm):
    """Findings by kind: lost, doubled, stale, different or surprise. `calm` reaches an untroubled service."""
    findings = defaultdict(list)
    for kind, finding in _findings(history, client, calm):
        findings[kind].append(finding)
    return dict(findings)


def _findings(history, client, calm):
    yield from (("surprise", surprise) for surprise in history.surprises)
    for feed in history.feeds:
        model = f"/v1/models/{feed.name}"
        wait_for(lambda model=model: ok(client.get(model))["status"] != "fitting", 180)
        fits = _listed(client, f"{model}/fits")
        yield from _stale_reads(feed)
        miscounts = list(_miscounts(feed, client, fits))
        yield from miscounts
        if not miscounts:  # Otherwise there is no serial order to follow.
            yield from _CalmRun(feed, client, calm).differences(fits)
    yield from _backtest_findings(history, client, calm)


def _stale_reads(feed):
    for read in feed.reads:
        if read.position < read.least_position or read.fit < read.least_fit:
            seen, due = (read.position, read.fit), (read.least_position, read.least_fit)
            yield "stale", f"{read.route} had row and fit {seen}, after {due} had been acknowledged"


def _miscounts(feed, client, fits):
    due = FIRST_ROWS + len(feed.appends)
    counts = {"rows": (ok(client.get(f"/v1/datasets/{feed.name}"))["rows"], due)}
    counts["rows used"] = feed.position_of(ok(client.get(f"/v1/models/{feed.name}"))["as_of"]), due
    counts["places given to rows"] = len({append.position for append in feed.appends}), len(feed.appends)
    if not feed.dated:
        counts["fits"] = len(fits), 1 + len(feed.refits)
    for what, (found, acknowledged) in counts.items():
        yield from _compare_counts(what, found, acknowledged)


def _compare_counts(what, found, acknowledged):
    if found != acknowledged:
        yield (
            "lost" if found < acknowledged else "doubled",
            f"{found} {what}, for {acknowledged} acknowledged",
        )


class _CalmRun:
    """Appends the rows in their acknowledged order. Each fit is made at its row, as a model of its own."""

    def __init__(self, feed, client, calm):
        self._feed, self._client, self._calm = feed, client, calm
        self._name = new_name()
        self._order = [append.row for append in sorted(feed.appends, key=lambda append: append.position)]
        self._position = FIRST_ROWS

    def differences(self, fits):
        feed = self._feed
        made, asked = defaultdict(list), defaultdict(list)
        for fit in fits:
            made[feed.position_of(fit["last_date"])].append(fit)
        for read in feed.reads:
            asked[read.position].append((read.fit, READS[read.route], read.numbers, None))
        for append in feed.appends:
            if append.pits:  # A repeat of a dated row has none.
                asked[append.position].append((append.fit, ("GET", "pit?last=1", None), append.pits, "rows"))
        # Every PIT of the last fit, so that no stored row goes unchecked.
        last = ok(self._client.get(f"/v1/models/{feed.name}/pit"))
        asked[feed.position_of(last["as_of"])].append(
            (last["fit"], ("GET", "pit", None), last["rows"], "rows")
        )
        last_use = {fit: position for position in sorted(asked) for fit, *_ in asked[position]}

        dataset, table = f"/v1/datasets/{self._name}", feed.table(range(FIRST_ROWS))
        ok(self._calm.put(dataset, params={"kind": feed.kind}, content=table), 201)
        alive = set()
        for position in sorted({*made, *asked}):
            self._append_until(position)
            for fit in made[position]:
                alive.add(fit["version"])
                yield from self._compare_fit(fit)
            yield from self._compare_answers(position, asked[position], alive)
            for version in [version for version in alive if last_use.get(version, 0) <= position]:
                alive.remove(version)
                self._calm.delete(self._model(version)).raise_for_status()

    def _model(self, version):
        return f"/v1/models/{self._name}-{version}"

    def _append_until(self, position):
        if rows := self._order[self._position - FIRST_ROWS : position - FIRST_ROWS]:
            ok(self._calm.post(f"/v1/datasets/{self._name}/observations", content=self._feed.table(rows)))
        self._position = position

    def _compare_fit(self, fit):
        definition = {"dataset": self._name, "window": WINDOW}
        calm = ok(self._calm.put(self._model(fit["version"]), json=definition, headers=WAIT), 201)["fit"]
        if calm | {"version": fit["version"]} != fit:
            yield "different", f"fit {fit['version']}"

    def _compare_answers(self, position, asked, alive):
        answers = {}
        for version, (method, path, body), given, part in asked:
            if version not in alive:
                yield "lost", f"fit {version}, which answered at row {position}"
                continue
            if (version, path) not in answers:
                answer = self._calm.request(method, f"{self._model(version)}/{path}", json=body)
                answers[version, path] = numbers_of(ok(answer))
            if given != (answers[version, path][part] if part else answers[version, path]):
                yield "different", f"{path} of fit {version} at row {position}"


def _backtest_findings(history, client, calm):
    feed, name = history.feeds[0], new_name()
    stored = {each["id"] for each in _listed(client, "/v1/backtests") if each["dataset"] == feed.name}
    yield from _compare_counts("backtests", len(stored), len(history.backtests))
    ok(calm.put(f"/v1/datasets/{name}", content=feed.table(range(FIRST_ROWS))), 201)
    results = {}
    for which in set(history.backtests.values()):
        made = ok(calm.post("/v1/backtests", json={"dataset": name, **BACKTESTS[which]}, headers=WAIT), 201)
        results[which] = _backtest_result(calm, made["id"])
    for backtest in stored & set(history.backtests) - set(history.given_up):
        if _backtest_result(client, backtest) != results[history.backtests[backtest]]:
            yield "different", f"backtest {backtest}"


def _backtest_result(client, backtest):
    path = f"/v1/backtests/{backtest}"
    summary = ok(client.get(path))["summary"] | {"dataset": None}  # The calm copy has another name.
    return summary, ok(client.get(f"{path}/series"))["rows"]


def _listed(client, path):
    page = ok(client.get(path))
    items = page["items"]
    while page["next_cursor"]:
        page = ok(client.get(path, params={"cursor": page["next_cursor"]}))
        items += page["items"]
    return items
