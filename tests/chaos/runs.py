"""A run under faults, and a run under a fault that the checker must catch."""

import random
import time
from collections import Counter

from tests.chaos.checker import check
from tests.chaos.cluster import KILLS, UPSETS
from tests.chaos.history import History
from tests.chaos.traffic import Traffic
from tests.running import wait_for
from tests.service.calls import sql

# Each makes the running service faulty, by a trigger, and is named after the finding that it must cause.
PLANTS = {
    "stale": ("UPDATE ON models", "NEW.stamp := OLD.stamp; RETURN NEW"),
    "doubled": ("INSERT ON idempotency_keys", "RETURN NULL"),
    "lost": ("INSERT ON chunks", "RETURN CASE WHEN NEW.added_revision < 8 THEN NEW END"),
    "different": (
        "UPDATE ON models",
        "IF NEW.fit_version = OLD.fit_version THEN NEW.state := OLD.state; END IF; RETURN NEW",
    ),
}


def run_with_faults(cluster, calm, kills, seed, mean_pause=2.0, upsets=UPSETS):
    """Every kind of process is killed once, and then at random. Returns findings, history and faults."""
    rng, history, faults = random.Random(seed), History(), Counter()
    due = rng.sample(list(KILLS), len(KILLS))
    with Traffic(cluster.urls, history, seed):
        while sum(faults[kind] for kind in KILLS) < kills and not history.surprises:
            time.sleep(rng.uniform(0, 2 * mean_pause))
            kind = due[-1] if due else rng.choices(list(KILLS), KILLS.values())[0]
            if cluster.kill(kind, rng):
                faults[kind] += 1
                due = due[:-1]
            if rng.random() < 0.25:
                faults[upset := rng.choice(upsets)] += 1
                cluster.upset(upset, rng)
        _let_callers_work(history, 3)
    cluster.service.wait_until_ready()
    return check(history, cluster.service.client, calm), history, faults


def run_with_plant(cluster, calm, plant, seed):
    service, history, (event, body) = cluster.service, History(), PLANTS[plant]
    sql(service, f"CREATE FUNCTION plant() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {body}; END $$")
    sql(service, f"CREATE TRIGGER plant BEFORE {event} FOR EACH ROW EXECUTE FUNCTION plant()")
    try:
        with Traffic(cluster.urls, history, seed, pace=10, backtests=False):
            _let_callers_work(history, 15)
    finally:
        for feed in history.feeds:  # Dropping the trigger could otherwise deadlock with a refit.
            path = f"/v1/models/{feed.name}"
            wait_for(lambda path=path: service.client.get(path).json().get("status") != "fitting")
        sql(service, "DROP FUNCTION plant CASCADE")
    return check(history, service.client, calm)


def _let_callers_work(history, calls):
    """Until every feed has had so many more appends and reads."""
    logs = [log for feed in history.feeds for log in (feed.appends, feed.reads)]
    goals = [len(log) + calls for log in logs]
    wait_for(
        lambda: history.surprises or all(len(log) >= goal for log, goal in zip(logs, goals, strict=True)), 180
    )
