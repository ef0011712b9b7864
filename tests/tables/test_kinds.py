import numpy as np
import pytest

from densecast.tables import read_table
from tests.refusals import refused

RETURNS = np.random.default_rng(1).normal(0, 0.01, (200, 2))
PRICES = np.exp(RETURNS.cumsum(axis=0))


@pytest.mark.parametrize("scale", [1e-4, 1, 1e4])
@pytest.mark.parametrize(("values", "kind"), [(RETURNS, "returns"), (PRICES, "prices")])
def test_the_kind_is_told_at_any_scale(values, kind, scale):
    table = read_table(values * scale)
    assert table.kind == kind
    assert f"taken as {kind}" in table.notes[0]


def test_a_stated_kind_needs_no_note():
    assert read_table(RETURNS, kind="returns").notes == read_table(PRICES, kind="prices").notes == ()


def test_mostly_zero_returns_are_returns():
    assert read_table(np.where(np.abs(RETURNS) > 0.015, RETURNS, 0)).kind == "returns"


def test_prices_that_cross_zero_are_still_prices():
    assert read_table(PRICES - PRICES.min() - 0.001, returns="difference").kind == "prices"


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (
            np.column_stack([PRICES[:, 0], RETURNS[:, 1]]),
            "'asset_1' looks like prices but 'asset_2' like returns",
        ),
        (1 + RETURNS, "gross returns"),
        (np.abs(RETURNS), "do not show"),
    ],
)
def test_doubt_is_refused_until_the_kind_is_stated(values, message):
    with refused("ambiguous-kind", message):
        read_table(values)
    assert read_table(values, kind="returns").kind == "returns"


def test_prices_sent_as_returns_are_noted():
    assert "look like prices" in read_table(PRICES, kind="returns").notes[0]


def test_units():
    assert read_table(RETURNS).unit is None
    assert read_table(RETURNS, unit="percent").unit == "percent"
    assert read_table(PRICES, returns="simple").unit == "decimal"
    assert read_table(PRICES, returns="difference").unit is None
