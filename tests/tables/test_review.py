"""Trouble in a model's rows is a warning on every answer, for as long as it moves the numbers."""

import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import densecast
from densecast.storage import dump_review, load_review
from densecast.tables import read_table, to_returns
from densecast.tables.quality.review import Review
from densecast_service.demo import PRICES
from tests.shared import shared_file

CLEAN = pd.read_csv(PRICES, index_col="date", parse_dates=True)[["USD", "JPY", "GBP"]].iloc[4600:5100]
AT, DAY = 400, str(CLEAN.index[400].date())


def planted(fault, rows=1, frame=CLEAN):
    wrong = frame.copy()
    wrong.iloc[AT : AT + rows, 1] = fault(frame.iloc[AT : AT + rows, 1])
    return wrong


def fit(prices, **options):
    return densecast.fit(read_table(prices, **options), "riskmetrics")


def alarms(fitted):
    return [(w.code, w.asset, w.date) for w in fitted.warnings if w.severity == "warning"]


def one_by_one(prices, first):
    fitted = fit(prices[:first])
    for end in range(first + 1, len(prices) + 1):
        fitted = fitted.append(read_table(prices[end - 15 : end], kind="prices"))
        yield fitted


LASTING = {
    "times 10": planted(lambda price: price * 10),
    "times 0.01": planted(lambda price: price / 100),
    "split of 2": planted(lambda price: price / 2, 100),
    "split of 4": planted(lambda price: price / 4, 100),
    "tick up": planted(lambda price: price * 1.25),
    "tick down": planted(lambda price: price * 0.75),
    "two wrong rows": planted(lambda price: price * 1.25, 2),
}


@pytest.mark.parametrize("fault", LASTING)
def test_a_wrong_price_warns_on_every_read_until_it_is_confirmed(fault):
    expected = [("suspect-data", "JPY", DAY)]
    for fitted in one_by_one(LASTING[fault], AT):
        assert alarms(fitted) == alarms(fitted.forecast()) == expected
    assert alarms(fit(LASTING[fault])) == expected
    assert alarms(pickle.loads(pickle.dumps(fitted)).confirm("JPY", DAY)) == []


@pytest.mark.parametrize("returns", ["log", "simple", "difference"])
def test_a_split_shows_in_every_kind_of_return(returns):
    table = read_table(LASTING["split of 2"], returns=returns)
    assert alarms(densecast.fit(table, "riskmetrics")) == [("suspect-data", "JPY", DAY)]
    for unit in (1, 100):
        as_array = densecast.fit(unit * to_returns(table).values, "riskmetrics")
        assert alarms(as_array) == [("suspect-data", as_array.assets[1], AT)]


@pytest.mark.parametrize("horizon", [1, 5])
def test_a_risk_carries_the_warnings_that_bear_on_its_holdings(horizon):
    fitted = fit(LASTING["tick up"])
    assert alarms(fitted.risk({"JPY": 1}, horizon=horizon)) == [("suspect-data", "JPY", DAY)]
    assert alarms(fitted.forecast().portfolio({"JPY": 1}).risk()) == [("suspect-data", "JPY", DAY)]
    assert alarms(fitted.risk({"USD": 1}, horizon=horizon, strict=True)) == []
    with pytest.raises(densecast.InputError) as refusal:
        fitted.risk({"JPY": 1}, horizon=horizon, strict=True)
    assert refusal.value.code == "unreliable"


def test_a_real_jump_warns_only_until_later_rows_bear_it_out():
    fits = list(one_by_one(planted(lambda price: price * 0.8, 100), AT))
    assert [len(alarms(each)) for each in fits[:4]] == [1, 1, 0, 0]
    assert [w.severity for w in fits[10].warnings if w.code == "suspect-data"] == ["info"]
    assert "suspect-data" not in [w.code for w in fits[-1].warnings]


def test_a_crash_of_the_whole_market_is_not_suspect():
    crashed = CLEAN.copy()
    crashed.iloc[AT:] *= 0.93
    assert alarms(fit(crashed[: AT + 1])) == []


def test_stuck_rows_warn_within_days_and_fade():
    fits = list(one_by_one(planted(lambda _: CLEAN.JPY.iloc[AT - 1], 10), AT))
    assert all(alarms(each) for each in fits[4:60])
    assert not any(alarms(each) for each in (*fits[:3], *fits[80:]))
    assert alarms(fits[30]) == [("suspect-data", "JPY", DAY)]
    assert "10 rows" in fits[30].warnings[0].message


def test_a_feed_that_stays_stuck_warns_for_good():
    *_, last = one_by_one(planted(lambda _: CLEAN.JPY.iloc[AT - 1], 100), AT)
    assert alarms(last) == [("suspect-data", "JPY", DAY)]
    assert "100 rows" in last.warnings[0].message


def test_returns_that_turn_to_another_unit_warn_once():
    percent = 100 * np.log(CLEAN).diff()[1:]
    fitted = densecast.fit(percent[:AT], "riskmetrics").append(percent[AT:] * [1, 0.01, 1])
    assert [(code, asset) for code, asset, _ in alarms(fitted)] == [("suspect-data", "JPY")]


def test_a_missing_asset_is_stale_and_then_cuts_the_history():
    fits = list(one_by_one(planted(lambda price: price * np.nan, 10), AT))
    assert alarms(fits[9]) == [("stale", "JPY", str(CLEAN.index[AT + 9].date()))]
    assert [(code, asset) for code, asset, _ in alarms(fits[10])] == [("history-cut", "JPY")]
    assert alarms(fits[-1]) == []
    with pytest.raises(densecast.InputError, match="'JPY'") as refusal:
        fits[9].forecast(strict=True)
    assert refusal.value.code == "unreliable"


def test_the_market_s_fall_during_a_halt_is_no_split():
    halted = planted(lambda price: price * np.nan, 16)
    halted.iloc[AT:] *= 0.985 ** np.minimum(np.arange(100), 16)[:, None]
    assert [code for code, *_ in alarms(fit(halted[: AT + 17]))] == ["history-cut"]


def test_a_blank_that_drops_a_crash_says_so():
    returns = np.log(CLEAN).diff()[1:]
    returns.loc[DAY] = [-0.05, np.nan, -0.05]
    assert alarms(densecast.fit(returns, "riskmetrics")) == [("history-cut", "JPY", DAY)]


def test_a_late_start_says_what_it_costs_the_others():
    late = CLEAN.assign(JPY=CLEAN.JPY[-111:])
    [warning] = (w for w in fit(late).warnings if w.code == "history-cut")
    assert (warning.severity, warning.asset) == ("warning", "JPY")
    assert "110 of 499" in warning.message


def test_only_a_suspect_value_can_be_confirmed():
    with pytest.raises(densecast.InputError) as refusal:
        fit(LASTING["tick up"]).confirm("USD", DAY)
    assert refusal.value.code == "not-suspect"


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("near_square_100x120", "many-assets"),
        ("closes_not_synchronous", "asynchronous"),
        ("weekends_filled", "suspect-data"),
        ("weekly_extra_last_row", "suspect-data"),
    ],
)
def test_a_known_case_gets_its_warning(name, code):
    fitted = densecast.fit(shared_file(f"data/cases/{name}.csv"), "ccc", std_errors=False)
    assert [found for found, *_ in alarms(fitted) if found != "few-rows"] == [code]


@pytest.mark.parametrize(
    ("name", "leads"),
    [("dji30_daily_returns", False), ("ecb_fx_demo_prices", False), ("multiasset_qrmdata_prices", True)],
)
def test_real_files_end_with_no_suspicion_and_only_true_leads(name, leads):
    review = Review.start(to_returns(read_table(shared_file(f"data/{name}.csv"))))
    codes = [w.code for w in review.warnings() if w.severity == "warning" and w.code != "stale"]
    assert codes == ["asynchronous"] * leads


def test_filled_weekends_warn_and_can_be_left_out():
    filled = CLEAN.asfreq("B").ffill().asfreq("D").ffill()
    [warning] = (w for w in fit(filled).warnings if w.severity == "warning")
    assert (warning.code, "weekends=drop" in warning.message) == ("suspect-data", True)
    dropped = fit(filled, weekends="drop")
    assert (alarms(dropped), dropped.observations) == ([], len(CLEAN.asfreq("B")) - 1)


def test_a_part_week_and_a_change_of_pace_warn():
    weekly = pd.read_csv(PRICES, index_col="date", parse_dates=True)[["USD", "GBP"]].resample("W-FRI").last()
    fitted = fit(weekly[:300])
    monday = weekly[299:301].set_axis([weekly.index[299], weekly.index[299] + pd.Timedelta(days=3)])
    assert alarms(fitted) == []
    assert alarms(fitted.append(read_table(monday))) == [("suspect-data", None, str(monday.index[1].date()))]
    slower = fit(CLEAN[:AT]).append(read_table(CLEAN[AT - 1 :: 5]))
    assert alarms(slower) == [("suspect-data", None, None)]


@pytest.mark.parametrize("seed", range(30))
def test_rows_in_any_batches_give_the_review_of_rows_at_once(seed):
    rng, prices = np.random.default_rng(seed), CLEAN.to_numpy().copy()
    for _ in range(12):
        row, column, length = rng.integers(110, 499), rng.integers(3), rng.choice([1, 1, 2, 5, 12, 30, 400])
        rows = slice(row, row + length)
        factor = rng.choice([10, 0.5, 1.25, 0.8, 0, np.nan if length < 400 else 1])
        prices[rows, column] = prices[rows, column] * factor if factor else prices[row - 1, column]
    sample = to_returns(read_table(pd.DataFrame(prices, CLEAN.index, CLEAN.columns), kind="prices"))
    keys, ends = sample.dates.astype(np.int64), [100, *sorted(rng.integers(100, len(sample.values), 60)), 500]
    at_once = stepwise = Review.start(sample.first(100))
    for start, end in pairwise(ends):
        left_out = sample.left_out and sample.left_out.until(end).since(start)
        stepwise = load_review(dump_review(stepwise)).append(
            sample.values[start:end], keys[start:end], left_out
        )
    at_once = at_once.append(sample.values[100:], keys[100:], sample.left_out and sample.left_out.since(100))
    assert stepwise.warnings() == at_once.warnings() != ()
