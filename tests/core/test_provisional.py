"""A provisional row gives what appending it would, and leaves no trace."""

import numpy as np
import pandas as pd
import pytest

import densecast
from densecast import read_table
from tests.service.calls import prices, returns

WEIGHTS = [0.6, -0.3, 0.5]
ADVANCING = densecast.PRESETS["default"].to_dict() | {"gaps": "advance"}


def figures(fit, **asked):
    risk, later = fit.risk(WEIGHTS, **asked), fit.risk(WEIGHTS, horizon=2, paths=1000, **asked)
    moments = fit.forecast(**asked).covariance, fit.forecast_at(3, **asked).covariance
    parts = risk.var, risk.es_contributions, risk.record.breaches, later.var, *moments
    return np.concatenate(parts, axis=None).tolist()


def to_rounding(expected):
    return pytest.approx(expected, rel=1e-12, abs=0)


def fitted(frame, spec, **options):
    return densecast.fit(read_table(frame, **options), spec, std_errors=False)


@pytest.mark.parametrize("spec", ["default", "factor", {"density": "snp", "calibrate": True}])
def test_a_whole_row_is_an_append_and_leaves_no_trace(spec):
    kinds = {"returns": "log,JPY:difference,GBP:simple"}
    fit, untouched = (fitted(prices(), spec, **kinds) for _ in range(2))
    real = read_table(prices(599, 601), **kinds)
    figures(fit, provisional=prices(600, 601).iloc[0] * 1.02)
    assert figures(fit, provisional=prices(600, 601).iloc[0]) == to_rounding(figures(untouched.append(real)))
    assert figures(fit) == figures(untouched)
    fit, untouched = fit.append(real), untouched.append(real)
    assert figures(fit) == figures(untouched)
    after = untouched.append(read_table(prices(600, 602), **kinds))
    assert figures(fit, provisional=prices(601, 602).iloc[0]) == to_rounding(figures(after))


def test_a_fit_of_returns_takes_returns_and_given_comes_after():
    fit, row = fitted(returns(), "default"), returns(599, 601)
    asked = {"weights": WEIGHTS, "given": {"USD": 0.01}}
    assert fit.risk(**asked, provisional=row.iloc[0]).var == to_rounding(fit.append(row).risk(**asked).var)


@pytest.mark.parametrize(("spec", "reference"), [("default", ADVANCING), ("factor", "factor")])
def test_a_row_with_gaps_is_taken_as_by_a_model_that_advances(spec, reference):
    rows = prices(599, 601)
    rows.iloc[1, 1] = np.nan
    expected = figures(fitted(prices(), reference).append(read_table(rows)))
    assert figures(fitted(prices(), spec), provisional=rows.iloc[1]) == to_rounding(expected)


@pytest.mark.parametrize("spec", ["default", ADVANCING, "factor"])
def test_a_move_runs_from_the_last_price_that_the_model_took(spec):
    frame = prices(stop=601)
    frame.iloc[-3:-1, 1] = np.nan
    fit = fitted(frame[:-1], spec)
    assert figures(fit, provisional=frame.iloc[-1]) == to_rounding(
        figures(fit.append(read_table(frame[-5:])))
    )


def test_a_bar_takes_the_slot_that_is_expected():
    days = pd.bdate_range("2024-01-01", periods=90)
    times = pd.DatetimeIndex([day + pd.Timedelta(hours=hour) for day in days for hour in range(10, 17)])
    moves = (
        np.random.default_rng(0).normal(0, 0.002, (len(times), 3)) * np.where(times.hour == 10, 4, 1)[:, None]
    )
    frame = pd.DataFrame(100 * np.exp(moves.cumsum(axis=0)), times.rename("date"), ["A", "B", "C"])
    fit = fitted(frame[:-7], "default")
    assert fit._filtered.model.profile is not None
    assert figures(fit, provisional=frame.iloc[-7]) == to_rounding(
        figures(fit.append(read_table(frame[-8:-6])))
    )


def test_a_wrong_tick_warns_and_a_crash_does_not():
    fit, last = fitted(prices(), "default"), prices().iloc[-1]

    def warned(live, held="JPY"):
        found = fit.risk({held: 1}, provisional=live).warnings
        return [(each.code, each.severity, each.asset) for each in found if each.date is None]

    says = ("provisional", "info", None)
    assert warned(last * np.exp(-10 * fit.forecast().volatility)) == [says]
    assert warned(last * [1, 1.1, 1]) == [says, ("suspect-data", "warning", "JPY")]
    assert warned(last * [1, 1.1, 1], "USD") == [says, ("suspect-data", "info", "JPY")]
    assert warned({"JPY": 1.1 * last["JPY"]}, "USD")[-1] == ("suspect-data", "warning", None)
    with pytest.raises(densecast.InputError, match="wrong tick"):
        fit.risk({"USD": 1}, provisional=last * [1, 1.1, 1], given={"JPY": 0.0}, strict=True)


def test_refusals_name_their_cause():
    fit = fitted(prices(), "default")
    for model, live, words in (
        (fit, {"USD": 0.0}, "'USD' is 0"),
        (fit, {"XXX": 1.0}, "no asset 'XXX'"),
        (fit, {"USD": np.inf}, "not finite"),
        (fit, {"USD": np.nan}, "lacks a value"),
        (fit.append([0.0, 0.0, 0.0]), {"USD": 1.1}, "No last price"),
        (fitted(prices(), "snp-dcc"), {"USD": 1.1}, "Send every asset"),
    ):
        with pytest.raises(densecast.InputError, match=words):
            model.forecast(provisional=live)
