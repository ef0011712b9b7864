"""In a new demo a positive weight holds the currency, and an older one is described as it is."""

import pytest

from densecast_service import demo
from tests.running import wait_for
from tests.service.calls import csv, ok, prices

MODEL, DATASET = "/v1/models/demo", "/v1/datasets/ecb-fx"


@pytest.fixture
def client(service):
    yield service.client
    for path in (MODEL, DATASET, "/v1/datasets/not-the-demo"):
        service.client.delete(path)


def invitation(client):
    demo.load_demo(client)
    wait_for(lambda: demo.is_settled(client))
    return demo.invitation(client, "http://localhost", needs_key=False)


def long_franc_pit(client):
    """On the day that the franc rose by 17%."""
    day = {"start": "2015-01-15", "end": "2015-01-15"}
    return ok(client.post(f"{MODEL}/pit", params=day, json={"weights": {"CHF": 1}}))["rows"][0]["portfolio"]


def test_a_positive_weight_holds_the_currency_and_the_change_is_stated(client):
    text = invitation(client)
    assert long_franc_pit(client) > 0.999
    assert all(words in text for words in ("European Central Bank", "inverted", "holding that currency"))
    assert ok(client.get(DATASET))["notes"] == []
    assert invitation(client) == text


def test_an_older_demo_is_left_alone_and_said_to_be_short(client):
    ok(client.put(DATASET, params={"kind": "prices"}, content=demo.PRICES.read_bytes()), 201)
    text = invitation(client)
    assert long_franc_pit(client) < 0.001
    assert "SHORT that currency" in text
    assert "inverted" not in text


@pytest.mark.parametrize("dataset", ["ecb-fx", "not-the-demo"])
def test_other_data_under_the_demos_name_get_no_credit_and_no_sign(client, dataset):
    ok(client.put(f"/v1/datasets/{dataset}", content=csv(prices())), 201)
    client.put(MODEL, json={"dataset": dataset}).raise_for_status()
    text = invitation(client)
    assert "there already" in text
    assert "European Central Bank" not in text
    assert "positive weight" not in text
