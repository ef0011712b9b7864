"""`densecast.evaluate`: a backtest's tests on a caller's own figures."""

import pandas as pd
import pytest

import densecast
from tests.evaluation.markets import panel
from tests.refusals import refused

DAYS = pd.bdate_range("2024-01-01", periods=3)


def test_a_backtests_series_gives_the_backtests_statistics(tmp_path):
    returns = panel(700)
    held = pd.DataFrame({"A": [1.0, 0.0, 2.0]}, returns.index[[0, 400, 420]])
    result = densecast.backtest(returns, window=300, portfolios={"held": held}, levels=[0.95, 0.99])
    frame, at = result.series().to_frame(), result.summary.specs[0].portfolios[0].levels[0]
    own = densecast.evaluate(frame["return"], frame["var_0.95"], level=0.95, es=frame["es_0.95"])
    assert (own.rows, own.breaches, own.due, own.zone) == (380, at.breaches, at.due, at.zone)
    assert own.tests[:-1] == at.tests[:-1]
    assert own.tests[-1].statistic == at.tests[-1].statistic
    assert own.tests[-1].p_value == pytest.approx(at.tests[-1].p_value, abs=0.02)
    assert own.pinball == next(s for s in result.summary.scores if s.score == "pinball").means["default"]
    assert list(own.breach_dates) == list(frame.index[frame["return"] < -frame["var_0.95"]].astype(str))
    frame[::-1].to_csv(tmp_path / "series.csv")
    assert densecast.evaluate(tmp_path / "series.csv", level=0.95).tests == own.tests
    assert (
        densecast.evaluate(frame["return"][::-1], frame["var_0.95"][::-1], level=0.95).tests[:-1]
        == at.tests[:-1]
    )


def test_figures_that_look_wrong_get_a_note():
    assert "same unit" in densecast.evaluate([0.01, -0.02], [2.3, 2.4], level=0.99).notes[0]
    assert "first in row 3" in densecast.evaluate([1, -2, 1], [2, 2, -2], level=0.99).notes[0]


@pytest.mark.parametrize(
    ("given", "code", "words"),
    [
        ({"var": [2, 2]}, "unequal-lengths", "pnl has 3, var has 2"),
        ({"dates": DAYS[:2]}, "unequal-lengths", "dates has 2"),
        ({"pnl": [], "var": []}, "no-rows", "empty"),
        ({"var": [-2, -2, -2]}, "invalid-var", "change its sign"),
        ({"var": [0, 0, 0]}, "invalid-var", "0 in every row"),
        ({"es": [3, 1, 3], "dates": DAYS}, "invalid-es", "below var on 2024-01-02"),
        ({"pnl": [1, None, 1]}, "invalid-pnl", "in row 2"),
        ({"pnl": [[1, 2, 3]]}, "invalid-pnl", "flat list"),
        ({"dates": DAYS[[0, 1, 1]]}, "bad-date", "2024-01-02 comes twice"),
        ({"pnl": pd.Series(1.0, DAYS), "var": pd.Series(2.0, DAYS.shift(-1))}, "bad-date", "their index"),
        ({"level": 0.01}, "invalid-levels", "use 0.99"),
        ({"level": [0.95, 0.99]}, "invalid-levels", "one number"),
        ({"pnl": pd.DataFrame({"pnl": [1.0, -2.0]}), "var": None}, "missing-column", "'var'"),
    ],
)
def test_bad_figures_are_refused(given, code, words):
    with refused(code, words):
        densecast.evaluate(**{"pnl": [1, -3, 1], "var": [2, 2, 2], "level": 0.99} | given)
