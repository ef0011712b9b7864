"""Rows appended to a fit continue it, or are refused."""

import copy
import pickle
import weakref
from functools import cache

import numpy as np
import pandas as pd
import pytest

import densecast
from densecast import read_table
from densecast.tables.quality.review import Review
from tests.refusals import refused

DAYS = pd.bdate_range("2020-01-01", periods=311)
LOG_PRICES = np.random.default_rng(0).standard_normal((311, 3)).cumsum(axis=0) / 100
PRICES = pd.DataFrame(np.exp(LOG_PRICES) * [1.1, 0.85, 160.0], DAYS, list("ABC"))
RETURNS = np.log(PRICES).diff()[1:]
EARLIER, LATER = RETURNS[:300], RETURNS[300:]


def prices(frame, **options):
    return read_table(frame, kind="prices", **options)


@cache
def fit():
    return densecast.fit(prices(PRICES[:301]), "dcc")


def test_every_form_of_the_same_rows_appends_alike(tmp_path):
    before = fit().forecast().covariance
    expected = fit().append(LATER.to_numpy()).forecast().covariance
    PRICES.to_csv(tmp_path / "prices.csv")
    by_series = by_dict = fit()
    for _, row in LATER[["B", "C", "A"]].iterrows():
        by_series, by_dict = by_series.append(row), by_dict.append(row.to_dict())
    for appended in (
        by_series,
        by_dict,
        fit().append(LATER[["C", "A", "B"]]),
        fit().append(LATER.to_numpy().tolist()),
        fit().append(prices(PRICES)),
        fit().append(tmp_path / "prices.csv"),
    ):
        np.testing.assert_allclose(appended.forecast().covariance, expected, rtol=1e-10)
    np.testing.assert_array_equal(fit().forecast().covariance, before)
    np.testing.assert_array_equal(by_series.dates, DAYS[1:])
    assert by_dict.dates is None
    assert fit().append(LATER[:0]) is fit()


def test_prices_become_returns_as_those_of_the_fit_did():
    of_changes = densecast.fit(prices(PRICES[:301], returns="difference"), "ccc")
    found, expected = (of_changes.append(rows) for rows in (prices(PRICES), PRICES.diff()[301:]))
    np.testing.assert_array_equal(found.forecast().covariance, expected.forecast().covariance)


@pytest.mark.parametrize(
    ("rows", "code", "words"),
    [
        ([0.1, 0.2], "invalid-rows", "3 returns"),
        ([0.1, np.nan, 0.2], "invalid-rows", "not finite"),
        ([1e200, 0.0, 0.0], "not-finite", "too extreme"),
        (LATER.iloc[0][:2], "invalid-rows", "no return for 'C'"),
        (RETURNS[299:], "invalid-rows", "Append later rows"),
        (prices(PRICES[302:]), "invalid-rows", "a move would be lost"),
        (prices(PRICES[298:].assign(B=PRICES.B.drop(DAYS[300]))), "invalid-rows", "a move would be lost"),
        (PRICES[301:], "prices-as-returns", "look like prices"),
        (PRICES.iloc[301].tolist(), "prices-as-returns", "look like prices"),
        (100 * LATER, "prices-as-returns", "another unit"),
        (read_table(100 * LATER[:1], kind="returns", unit="percent"), "mixed-units", "the fit's is decimal"),
    ],
)
def test_rows_that_do_not_continue_the_fit(rows, code, words):
    with refused(code, words):
        fit().append(rows)


def test_a_crash_is_taken_in_and_a_table_of_returns_is_believed():
    calm = fit().forecast().volatility
    for rows in ([-0.6, -0.6, -0.6], read_table([[0.9, 0.9, 0.9]], kind="returns")):
        assert (fit().append(rows).forecast().volatility >= calm).all()


def test_an_undated_row_does_not_let_old_rows_in_again():
    later = fit().append(LATER.iloc[0].tolist())
    with refused("invalid-rows", "Append later rows"):
        later.append(RETURNS[295:])
    with refused("invalid-rows", "append returns"):
        later.append(prices(PRICES))


def test_prices_do_not_continue_returns_in_percent():
    with refused("mixed-units", "in decimals"):
        densecast.fit(100 * EARLIER, "ccc").append(prices(PRICES))


def test_a_lone_asset_takes_no_other_assets_rows():
    alone = densecast.fit(EARLIER.A, "ccc")
    named, unnamed = (alone.append(rows).forecast().volatility for rows in (LATER.A, LATER.A.rename(None)))
    assert named == unnamed
    with refused("unknown-asset", "no asset 'A'"):
        alone.append(LATER.B)


def test_a_fit_with_many_single_appends_can_be_pickled_copied_and_freed():
    rows = np.random.default_rng(1).standard_normal((22_000, 3)) / 100
    long = densecast.fit(EARLIER, std_errors=False)
    for row in rows:
        long = long.append(row[None])
    expected = long.risk([1, 2, 3]).var
    for twin in (pickle.loads(pickle.dumps(long)), copy.deepcopy(long)):
        assert twin.risk([1, 2, 3]).var == expected
        np.testing.assert_array_equal(twin._filtered.returns[300:], rows)
    # With no cycle and no chain, the last reference frees every batch at once.
    oldest = weakref.ref(long._filtered._rows.earlier[1])
    del long
    assert oldest() is None


def test_fits_appended_from_one_review_its_window_once(monkeypatch):
    rows, reviews, start = np.random.default_rng(0).normal(0, 0.01, (303, 2)), [], Review.start
    monkeypatch.setattr(
        Review, "start", lambda window, **rest: reviews.append(window) or start(window, **rest)
    )
    fit = densecast.fit(rows[:300], std_errors=False)
    for row in rows[300:]:
        fit.append(row).forecast()
    assert len(reviews) == 1
