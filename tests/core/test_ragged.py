"""Tables with gaps, in the library: what `auto` chooses, new assets, and backtests."""

import re

import numpy as np
import pandas as pd
import pytest

import densecast
from densecast.tables import to_returns
from densecast.tables.ragged import all_returns
from tests.markets import ragged_prices, stock_prices
from tests.refusals import refused
from tests.shared import shared_file

NAN = np.nan


def table(prices):
    return densecast.read_table(prices, kind="prices")


def codes(answer):
    return {(w.code, w.asset) for w in answer.warnings if w.code in ("young-asset", "absent-asset", "stale")}


def blanked(prices, rows, column=0):
    prices = prices.copy()
    prices.iloc[rows, column] = NAN
    return prices


def test_a_price_after_a_gap_gives_the_move_since_the_last_one():
    prices = [[1, NAN], [2, NAN], [NAN, NAN], [NAN, 5], [8, 10], [4, NAN]]
    sample = all_returns(densecast.read_table(prices, kind="prices", returns="simple"))
    np.testing.assert_array_equal(sample.values, [[1, NAN], [3, 1], [-0.5, NAN]])
    assert sample.positions.tolist() == [1, 4, 5]
    assert sample.left_out.keys.tolist() == [3, 4]


@pytest.mark.parametrize("kind", ["prices", "returns"])
def test_a_part_of_the_returns_is_what_that_part_of_the_table_gives(kind):
    prices = ragged_prices(5, 200).reset_index(drop=True)
    frame = prices if kind == "prices" else np.log(prices).diff()[1:]
    whole = densecast.read_table(frame.to_numpy(), kind=kind)
    sample = all_returns(whole)
    for stop, count in ((199, 150), (170, 80), (120, 31)):
        part = sample.first(stop).last(count)
        rows = whole.values[part.positions[0] - (kind == "prices") : part.positions[-1] + 1]
        own = densecast.read_table(rows, kind=kind)
        np.testing.assert_array_equal(part.values, all_returns(own).values)
        np.testing.assert_array_equal(part.whole().values, to_returns(own).values)


@pytest.mark.parametrize(
    ("prices", "dynamics", "why"),
    [
        (stock_prices(30, 151), "dcc", "chose 'default'"),
        (stock_prices(30, 150), "factor", "149 rows are few for 30 assets"),
        (stock_prices(31, 400), "factor", "31 assets"),
        (blanked(stock_prices(3, 401), slice(99)), "dcc", "chose 'default'"),
        (blanked(stock_prices(3, 401), slice(100)), "factor", "cost 100 of 400 rows"),
        (blanked(stock_prices(3, 401), slice(-5, None)), "dcc", "chose 'default'"),
        (blanked(stock_prices(3, 401), slice(-6, None)), "factor", "6 rows before the end"),
        (blanked(stock_prices(3, 111), slice(15)), "factor", "only 95 whole rows"),
    ],
)
def test_auto_is_default_unless_the_table_is_wide_short_or_ragged(prices, dynamics, why):
    fit, weights = densecast.fit(table(prices)), np.arange(prices.shape[1]) - 0.5
    named = densecast.fit(table(prices), "default" if dynamics == "dcc" else "factor")
    assert fit.spec == named.spec
    assert fit.spec.dynamics == dynamics
    assert any(why in note for note in fit.notes), fit.notes
    assert fit.parameters == named.parameters
    np.testing.assert_array_equal(fit.risk(weights).es, named.risk(weights).es)


@pytest.mark.parametrize("spec", ["factor", {"gaps": "advance", "calibrate": True}])
def test_prices_one_by_one_give_what_they_give_at_once(spec):
    prices = ragged_prices(6, 420)
    prices.iloc[:, 0] = stock_prices(6, 420)["S0"]
    prices.iloc[295:310, 2] = NAN  # a halt across the window's end
    fit = single = densecast.fit(table(prices[:300]), spec)
    for row in range(300, 420):
        single = single.append(table(prices[row - 1 : row + 1].dropna(axis=1, how="all")))
    at_once = fit.append(table(prices))
    assert at_once.dates[-1] == np.datetime64(prices.index[-1])
    np.testing.assert_array_equal(single.pit().marginal, at_once.pit().marginal)
    np.testing.assert_array_equal(single.risk(np.ones(6)).var, at_once.risk(np.ones(6)).var)
    assert single.warnings == at_once.warnings
    assert np.isnan(at_once.pit().marginal[:, 2]).sum() == prices["S2"][1:].isna().sum()


def test_a_young_or_absent_asset_is_named_to_the_portfolios_that_hold_it():
    fit = densecast.fit(table(ragged_prices(8, 400)))
    assert codes(fit.forecast()) == {("young-asset", "S0"), ("absent-asset", "S1")}
    assert codes(fit.risk({"S0": 1, "S2": 1})) == {("young-asset", "S0")}
    assert codes(fit.risk({"S1": 1}, horizon=2, paths=1000)) == {("absent-asset", "S1")}
    assert codes(fit.risk({"S2": 1})) == set()


def test_a_young_asset_costs_the_others_nothing():
    prices, book = stock_prices(41, 500), {f"S{k}": 1.0 for k in range(1, 41)}
    without = densecast.fit(table(prices.drop(columns="S0"))).risk(book).var
    assert densecast.fit(table(blanked(prices, slice(-61)))).risk(book).var == pytest.approx(
        without, rel=1e-9
    )


@pytest.mark.parametrize("history", [0, 200])
def test_an_append_may_bring_a_new_asset(history):
    prices = blanked(stock_prices(8, 400), slice(350 - history), 7)
    fit, book = densecast.fit(table(prices.iloc[:350, :7]), "factor"), {"S1": 1, "S2": -1}
    wider = fit.append(table(prices[:351]), new_assets=True)
    assert wider.assets == tuple(prices)
    assert wider.parameter("mu", "S7").value == 0
    assert codes(wider.risk({"S7": 1})) == (set() if history else {("young-asset", "S7")})
    assert wider.forecast().volatility[7] == pytest.approx(0.018, rel=0.35)
    later = wider.append(table(prices[350:]))
    assert np.isfinite(later.pit().marginal[:, 7]).sum() == 49 + history
    assert later.risk(book).var == pytest.approx(fit.append(table(prices)).risk(book).var, rel=1e-9)
    assert later.risk(positions={"S7": 100}).var_loss[0] > 0


def test_a_new_asset_of_another_size_learns_it():
    returns = np.log(stock_prices(9, 460)).diff()[1:] * [*[1] * 8, 6]
    fit = densecast.fit(returns.iloc[:400, :8], "factor").append(returns[400:], new_assets=True)
    assert fit.forecast().volatility[8] == pytest.approx(returns["S8"].std(), rel=0.3)


def test_an_asset_that_never_moves_is_left_out_unless_it_goes_by_position():
    prices = stock_prices(3, 300).assign(PEG=1.9558)
    fit = densecast.fit(table(prices))
    assert fit.assets == ("S0", "S1", "S2")
    assert "Left out 'PEG', which never moves." in fit.notes
    with refused("constant-column", "asset_4"):
        densecast.fit(np.log(prices).diff().to_numpy()[1:])


def test_bad_input_names_its_cause():
    returns = np.log(stock_prices(6, 300)).diff()[1:]
    fit = densecast.fit(returns, "factor")
    with refused("too-few-rows", "no values for 'S0'"):
        densecast.fit(returns.assign(S0=NAN))
    with refused("too-few-rows", "no values for 'NEW'"):
        fit.append(pd.DataFrame({"S0": [0.01], "NEW": [NAN]}), new_assets=True)
    with refused("invalid-rows", "no return for any asset"):
        fit.append([[0.0] * 6, [NAN] * 6])
    with refused("invalid-spec", "at most 3"):
        densecast.fit(returns, {"dynamics": "factor", "factors": 4})
    with refused("invalid-spec", "takes no 'factors'"):
        densecast.fit(returns, {"factors": 2})
    with refused("invalid-spec", "'t' or 'normal'"):
        densecast.fit(returns, {"dynamics": "factor", "density": "snp"})
    with refused("unknown-asset", "Only the factor model"):
        densecast.fit(returns).append({"NEW": 0.01}, new_assets=True)
    with refused("prices-as-returns"):
        densecast.fit(stock_prices(40, 300).to_numpy())


def test_a_backtest_on_a_ragged_table_shows_what_a_live_model_serves():
    prices, book = ragged_prices(6, 480), {"S0": 1.0, "S2": 2.0}
    result = densecast.backtest(table(prices), window=300, refit_every=100, portfolios={"book": book})
    series = result.series("default")
    assert series.dates == tuple(prices.index[301:])
    row = next(row for row in range(450, 480) if prices[list(book)][row - 1 : row + 1].notna().all(axis=None))
    live = densecast.fit(table(prices[100:401]), "factor").append(table(prices[:row]))
    assert series.var[row - 301] == pytest.approx(live.risk(book, series.levels).var, rel=1e-12)
    assert np.isfinite(result.asset_series().marginal_pit[:, 0]).sum() == prices["S0"].count() - 1
    assert not re.search(r"\bnan\b", repr(result.summary))
    assert "S0" in result.report()


def test_specs_that_wait_and_advance_are_compared_on_whole_rows():
    prices = blanked(stock_prices(3, 400), slice(310, 390, 4))
    summary = densecast.backtest(table(prices), ["dcc", "factor"], window=300).summary
    assert summary.rows == 79
    assert any("only the whole rows" in note for note in summary.notes)


@pytest.mark.parametrize(
    "name",
    [
        "crypto_daily_prices",
        "multiasset_qrmdata_prices",
        "exports/ecb_eurofxref_hist",
        "exports/long_symbol_date_price",
    ],
)
def test_ragged_files_reach_a_forecast_with_no_option(name):
    read = densecast.read_table(shared_file(f"data/{name}.csv"))
    fit = densecast.fit(read)
    assert fit.dates[-1] == read.dates[-1]
    assert 0 < fit.risk(np.full(len(fit.assets), 1 / len(fit.assets))).var[0] < 0.3


def test_the_minimum_variance_portfolio_of_a_nearly_square_table_keeps_to_its_var():
    fit = densecast.fit(shared_file("data/cases/near_square_100x120.csv"))
    weights = np.linalg.solve(fit.forecast().covariance, np.ones(len(fit.assets)))
    later = densecast.read_table(shared_file("data/cases/near_square_next_300.csv"))
    assert (later.values @ weights < -fit.risk(weights).var[0]).sum() <= 9
