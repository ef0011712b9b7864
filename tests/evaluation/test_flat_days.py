"""A backtest of a portfolio that at times holds nothing."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import densecast
from densecast.evaluation.statistics.pit import pit_tests

DATES = pd.bdate_range("2020-01-01", periods=700)
FLAT = np.arange(400) % 5 < 2


@cache
def result():
    returns = pd.DataFrame(np.random.default_rng(0).standard_t(6, (700, 2)) / 100, DATES, ["A", "B"])
    dated = pd.DataFrame(np.outer(~FLAT, [0.6, 0.4]), DATES[300:], ["A", "B"])
    portfolios = {"always": [0.6, 0.4], "at times": dated, "never": [0, 0]}
    return densecast.backtest(returns, ["default", "ccc"], window=300, refit_every=200, portfolios=portfolios)


@pytest.mark.parametrize("spec", ["default", "ccc"])
def test_a_flat_row_has_no_risk_and_the_others_are_unchanged(spec):
    always, at_times = (result().series(spec, label).to_frame() for label in ("always", "at times"))
    pd.testing.assert_frame_equal(at_times[~FLAT], always[~FLAT], check_exact=True)
    assert (at_times[FLAT].drop(columns="pit") == 0).all(axis=None)
    assert (at_times[FLAT]["pit"] == 0.5).all()


def test_tests_and_scores_leave_flat_rows_out():
    summary, series = result().summary, result().series("default", "always")
    _, at_times, never = summary.specs[0].portfolios
    assert at_times.pit.tests == pit_tests(series.pit[~FLAT])
    assert at_times.levels[0].due == pytest.approx(0.05 * 240)
    assert at_times.levels[0].breaches == (series.returns < -series.var[:, 0])[~FLAT].sum()
    [board] = [each for each in summary.scores if (each.score, each.portfolio) == ("portfolio", "at times")]
    assert board.means["default"] == pytest.approx(series.log_density[~FLAT].mean())
    assert {test.outcome for test in (*never.pit.tests, *never.levels[0].tests)} == {"inconclusive"}
    assert [test.name for test in never.levels[0].tests] == [test.name for test in at_times.levels[0].tests]


def test_the_text_and_the_report_say_so():
    assert "is flat in 160 of 400 rows" in str(result())
    assert "is flat in 160 of 400 rows" in result().report()
