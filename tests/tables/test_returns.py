import numpy as np
import pytest

from densecast.tables import date_texts, read_table, to_returns
from tests.refusals import refused

CSV = b"""date,A,B
2024-01-01,90,
2024-01-02,100,50
2024-01-03,105,
2024-01-04,110,40
2024-01-05,99,44
"""


@pytest.mark.parametrize(
    ("returns", "expected"),
    [
        ("log", np.log([[1.1, 0.8], [0.9, 1.1]])),
        ("simple", [[0.1, -0.2], [-0.1, 0.1]]),
        ("difference", [[10, -10], [-11, 4]]),
    ],
)
def test_prices_are_aligned_before_they_are_differenced(returns, expected):
    sample = to_returns(read_table(CSV, returns=returns))
    np.testing.assert_allclose(sample.values, expected, rtol=1e-14)
    assert sample.positions.tolist() == [3, 4]
    assert date_texts(sample.dates) == ["2024-01-04", "2024-01-05"]
    assert sample.notes == (
        "Left out 2 rows of 5 in which some asset has no value.",
        "'B' starts last, on 2024-01-02.",
    )


def test_only_the_chosen_assets_gaps_count():
    sample = to_returns(read_table(CSV, returns="difference"), ["A"])
    assert (sample.values[:, 0].tolist(), sample.notes) == ([10, 5, 5, -11], ())


def test_assets_come_in_the_order_asked():
    sample = to_returns(read_table(CSV, returns="difference"), ["B", "A"])
    assert (sample.assets, sample.values.tolist()) == (("B", "A"), [[-10, 10], [4, -11]])
    assert sample.values.flags.c_contiguous


def test_returns_keep_their_values():
    sample = to_returns(read_table(CSV, kind="returns"))
    assert sample.values.tolist() == [[100, 50], [110, 40], [99, 44]]
    assert (sample.positions.tolist(), sample.log_prices) == ([1, 3, 4], None)


def test_a_window_starts_from_the_prices_before_it():
    sample = to_returns(read_table(CSV))
    np.testing.assert_allclose(np.exp(sample.last(9).log_prices), [100, 50], rtol=1e-14)
    np.testing.assert_allclose(np.exp(sample.last(1).log_prices), [110, 40], rtol=1e-14)
    assert date_texts(sample.last(1).dates) == ["2024-01-05"]
    assert sample.last(1).positions.tolist() == [4]


def test_two_rows_give_the_same_bits_as_the_whole_table():
    prices = np.exp(np.random.default_rng(2).normal(0, 0.01, (50, 3)).cumsum(axis=0))
    pairs = [to_returns(read_table(prices[row : row + 2], kind="prices")).values for row in range(49)]
    np.testing.assert_array_equal(np.vstack(pairs), to_returns(read_table(prices, kind="prices")).values)


def test_an_asset_with_no_values_leaves_no_rows_and_is_named():
    sample = to_returns(read_table(b"A,B\n1.5,\n1.6,\n"))
    assert sample.values.shape == (0, 2)
    assert "no values for 'B'" in sample.notes[0]


def test_an_asset_that_ends_early_is_named():
    assert "'B' ends first, in row 2" in to_returns(read_table(b"A,B\n1,2\n1,2\n1,\n")).notes[-1]


@pytest.mark.parametrize(
    ("assets", "code", "message"),
    [
        (["C"], "unknown-asset", "no asset 'C'. Choose from 'A', 'B'"),
        (["A", "A"], "repeated-asset", "twice"),
        ([], "no-assets", "No asset"),
    ],
)
def test_a_bad_choice_of_assets_is_refused(assets, code, message):
    with refused(code, message):
        to_returns(read_table(CSV), assets)


def test_a_return_that_overflows_is_refused():
    with refused("not-finite", r"'A' moves from 1e-300 to 1e\+300 in row 2"):
        to_returns(read_table(b"A\n1e-300\n1e300\n"))
