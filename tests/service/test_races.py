"""Writes that meet, through two API processes, end as they would have in some serial order."""

import copy
import itertools
import random
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pandas as pd
import pytest

from tests.running import Api, wait_for
from tests.service.calls import Model, csv, holding_dataset, new_name, ok, prices, returns, warnings

CORRECTED = prices(590, 591) * 1.001
APPENDS = {"append": prices(600, 601), "append two": prices(600, 602), "append later": prices(602, 603)}
REPLACEMENT = prices(100, 600)
WRITES = [*APPENDS, "correct", "replace", "refit", "delete model", "delete dataset"]


@pytest.fixture(scope="module")
def clients(service, tmp_path_factory):
    with Api(service, tmp_path_factory.mktemp("api") / "api.log") as api:
        ok(api.client.get("/v1/models"))
        yield [service.client, api.client]


def through(client, model):
    other = copy.copy(model)
    other.service = SimpleNamespace(client=client)
    return other


def send(model, write):
    if write in APPENDS:
        return model.append(APPENDS[write])
    return {
        "correct": lambda: model.append(CORRECTED, overwrite=True),
        "replace": lambda: model.client.put(model.dataset, content=csv(REPLACEMENT)),
        "refit": lambda: model.refit(headers=None),
        "delete model": lambda: model.client.delete(model.path),
        "delete dataset": lambda: model.client.delete(model.dataset),
    }[write]()


def in_series(writes):
    """What a service that took one write at a time would answer, its table, and whether the model is left."""
    table, has_model, statuses = prices(), True, {}
    for write in writes:
        if write == "replace":
            table, status = REPLACEMENT, 201 if table is None else 200
        elif write in ("refit", "delete model"):
            status = 404 if not has_model else 202 if write == "refit" else 204
            has_model &= write == "refit"
        elif table is None:
            status = 404
        elif write == "delete dataset":
            table, status = (table, 409) if has_model else (None, 204)
        else:
            rows = APPENDS.get(write, CORRECTED)
            late = any(date < table.index[-1] and date not in table.index for date in rows.index)
            table, status = (table, 409) if late else (rows.combine_first(table), 200)
        statuses[write] = status
    return statuses, table, has_model


def has_state(model, table, has_model):
    dataset = model.client.get(model.dataset)
    if (dataset.is_success, model.get().is_success) != (table is not None, has_model):
        return False
    if table is None or (dataset.json()["rows"], dataset.json()["last_date"]) != (
        len(table),
        table.index[-1],
    ):
        return table is None
    # Sending rows that are stored changes nothing, and other values are refused.
    resent = model.append(table)
    return resent.is_success and resent.json()["unchanged"] == len(table)


@pytest.mark.parametrize("seed", range(16))
def test_writes_that_meet_end_as_in_some_serial_order(service, clients, model, seed):
    rng = random.Random(seed)
    writes = rng.sample(WRITES, 5)
    with ThreadPoolExecutor(len(writes)) as pool, holding_dataset(model) as wait_for_waiters:
        sent = {write: pool.submit(send, through(rng.choice(clients), model), write) for write in writes}
        wait_for_waiters(len(set(writes) - {"refit", "delete model"}))
    statuses = {write: answer.result().status_code for write, answer in sent.items()}
    wait_for(lambda: model.get().json().get("status") != "fitting")

    outcomes = [in_series(order) for order in itertools.permutations(writes)]
    states = (state for told, *state in outcomes if told == statuses and has_state(model, *state))
    table, has_model = next(states, None) or pytest.fail(f"No serial order gives {statuses} and this state.")
    if has_model:
        described = ok(model.get())
        window = table.loc[: described["fit"]["last_date"]]
        if "window-corrected" in warnings(described):
            window = prices(0, 610).loc[window.index]
        calm = Model(service, window)
        ok(calm.append(table, overwrite=True))
        assert model.numbers() == calm.numbers()


def test_one_key_sent_to_two_processes_at_once_acts_once(service, clients):
    model, key = Model(service, returns().reset_index(drop=True)), {"Idempotency-Key": new_name()}
    row = pd.DataFrame([[0.001, 0.002, 0.003]], columns=prices().columns)
    with ThreadPoolExecutor() as pool, holding_dataset(model) as wait_for_waiters:
        sent = [pool.submit(through(client, model).append, row, key) for client in clients * 2]
        wait_for_waiters(4)
    assert len({answer.result().raise_for_status().content for answer in sent}) == 1
    assert ok(service.client.get(model.dataset))["rows"] == 600
