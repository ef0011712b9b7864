"""A book's trades, hedge and stress, over HTTP and in the client."""

import numpy as np
import pytest

import densecast
from densecast_service.client import Client
from tests.service.calls import Model, csv, ok, prices, problem

POSITIONS = {"USD": 600_000, "GBP": -400_000}


@pytest.fixture(scope="module")
def model(service):
    return Model(service, window=300)


@pytest.fixture(scope="module")
def client(service):
    with Client(str(service.client.base_url)) as connected:
        yield connected


def library(first):
    return densecast.fit(densecast.read_table(csv(prices(first, 600))))


def test_a_hedge_is_the_librarys(model, client):
    own = library(299).hedge_book(positions=POSITIONS, instruments=["JPY"])
    served = client.hedge_book(model.name, positions=POSITIONS, instruments=["JPY"], levels=[0.99])
    assert served.hedge.to_dict() == own.hedge
    assert [served.before.var[0.99], served.after.var_loss[0.99]] == [
        own.before.var[0],
        own.after.var_loss[0],
    ]


def test_a_stress_reaches_before_the_window(model, client):
    period = {"start": prices().index[20], "end": prices().index[120]}
    own = library(0).stress(positions=POSITIONS, **period)
    served = client.stress(model.name, positions=POSITIONS, levels=[0.99], **period)
    np.testing.assert_array_equal(served.path, np.column_stack([own.path, own.gains]))
    assert (served.total_gain, served.worst_date, served.drawdown) == (
        own.total_gain,
        own.worst_date,
        own.drawdown,
    )
    assert served.risk.loc[0.99, "es_loss"] == own.es_loss[0]
    assert len(ok(model.post("stress", weights=[1, 0, 0]))["path"]) == 250


def test_bad_questions_name_their_cause(model):
    problem(model.post("hedge", weights={"USD": 1}, instruments=["XYZ"]), 422, "unknown-asset", "XYZ")
    problem(model.post("hedge", instruments=["JPY"]), 422, "invalid-request", "weights or positions")
    problem(model.post("stress", weights={"USD": 1}, start="1999-01", end="1999-02"), 422, "no-rows", "2016")
    problem(model.post("stress", weights={"USD": 1}, start="soon"), 422, "bad-date", "start")
    problem(model.post("risk", weights={"USD": 1}, trades={"a": {"XYZ": 1}}), 422, "unknown-asset", "XYZ")
    problem(
        model.post("risk", portfolios={"a": [1, 0, 0]}, trades={"b": [1, 0, 0]}),
        422,
        "invalid-request",
        "one book",
    )


def test_trades_are_the_librarys_at_live_prices_too(model, client):
    asked = {"positions": POSITIONS, "trades": {"yen": {"JPY": 1e5}}, "marginal": True, "levels": [0.99]}
    for live in (None, prices(600, 601).iloc[0].to_dict()):
        own, served = (
            library(299).risk(**asked, provisional=live),
            client.risk(model.name, **asked, provisional=live),
        )
        assert served.trades.loc["yen", 0.99].to_dict() == {
            name: each[0] for name, each in vars(own.trades["yen"]).items()
        }
        np.testing.assert_array_equal(served.marginal_es, own.marginal_es)
