"""A book's trades, its hedge and its stress, against plain formulas."""

import pickle
from dataclasses import asdict, replace
from functools import cache

import numpy as np
import pytest

import densecast
from densecast.forecasting import pretrade
from tests.markets import stock_prices
from tests.refusals import refused

PRICES = stock_prices(5, 600)
RETURNS = np.log(PRICES).diff()[1:]
BOOK = np.array([3.0, -1.0, 2.0, 0.0, 0.0])
every_spec = pytest.mark.parametrize("spec", ["default", "factor", "snp-dcc"])


@cache
def fitted(spec):
    spec = {"density": "snp", "calibrate": True} if spec == "calibrated snp" else spec
    return densecast.fit(densecast.read_table(PRICES), spec, std_errors=False)


@every_spec
def test_a_hedge_leaves_the_least_variance(spec):
    fit, covariance = fitted(spec), fitted(spec).forecast().covariance
    found = fit.hedge_book(positions=1000 * BOOK, instruments=["S4", "S1"], levels=[0.95, 0.99])
    plain = -np.linalg.solve(covariance[np.ix_([4, 1], [4, 1])], (covariance @ BOOK)[[4, 1]])
    assert found.hedge == pytest.approx({"S4": 1000 * plain[0], "S1": 1000 * plain[1]}, rel=1e-9)
    hedged = 1000 * (BOOK + np.array([0, plain[1], 0, 0, plain[0]]))
    assert found.after.var_loss == pytest.approx(fit.risk(positions=hedged, levels=[0.95, 0.99]).var_loss)
    assert found.before.es_loss == pytest.approx(fit.risk(positions=1000 * BOOK, levels=[0.95, 0.99]).es_loss)
    assert found.after.volatility < found.before.volatility


def test_instruments_that_cover_the_book_leave_no_risk():
    found = fitted("default").hedge_book(BOOK, instruments=["S0", "S1", "S2", "S3"])
    assert found.hedge == pytest.approx({"S0": -3, "S1": 1, "S2": -2, "S3": 0})
    assert found.after.var.tolist() == [0.0]


def test_instruments_that_copy_each_other_are_refused():
    fit = densecast.fit(RETURNS.assign(COPY=2 * RETURNS["S3"]), "factor")
    with refused("dependent-instruments", "'S3', 'COPY'"):
        fit.hedge_book({"S0": 1}, instruments=["S1", "S3", "COPY"])
    with refused("invalid-instruments", "once"):
        fit.hedge_book({"S0": 1}, instruments=["S1", "S1"])
    with refused("unknown-asset", "'X'"):
        fit.hedge_book({"S0": 1}, instruments=["X"])


@every_spec
def test_a_stress_replays_the_period_on_todays_positions(spec):
    found = fitted(spec).stress(
        positions=1000 * BOOK, start="2020-03", end="2020-07-20", levels=[0.95, 0.975]
    )
    rows = RETURNS.loc["2020-03-01":"2020-07-20"]
    path, made = rows @ BOOK / 6, np.expm1(rows) @ (1000 * BOOK)
    worth = np.r_[0, np.expm1(rows.cumsum()) @ (1000 * BOOK)]
    assert (found.dates, len(rows), found.worst_date) == (tuple(rows.index), 101, path.idxmin())
    np.testing.assert_allclose([found.path, found.gains], [path, made])
    assert (found.total, found.worst, found.total_gain) == pytest.approx((path.sum(), path.min(), worth[-1]))
    assert found.contributions == pytest.approx((rows.sum() * BOOK / 6).to_numpy())
    running = np.r_[0, path.cumsum()]
    for fall, series in ((found.drawdown, running), (found.drawdown_loss, worth)):
        assert fall == pytest.approx(np.triu(series[:, None] - series).max())
    losses = -np.sort(made)
    assert found.var_loss == pytest.approx([losses[5], losses[2]])
    assert found.es_loss[0] == pytest.approx((losses[:5].sum() + 0.05 * losses[5]) / 5.05)


def test_with_no_dates_it_finds_the_250_rows_of_highest_es():
    fit = fitted("default")
    found = fit.stress(BOOK, levels=0.975)
    others = [
        fit.stress(BOOK, start=a, end=b, levels=0.975).es[0]
        for a, b in zip(RETURNS.index[::7], RETURNS.index[249::7], strict=False)
    ]
    assert len(found.dates) == 250
    assert found.es[0] >= max(others) > min(others)


@pytest.mark.parametrize("spec", ["factor", {"gaps": "advance"}])
def test_an_asset_with_no_history_then_takes_its_regression(spec):
    prices = PRICES.copy()
    prices.iloc[:300, 0] = prices.iloc[95:105, 2] = prices.iloc[130:133, 2] = np.nan
    fit = densecast.fit(densecast.read_table(prices), spec)
    covariance, dates = fit.forecast().covariance, PRICES.index
    early = fit.stress({"S0": 1}, end=dates[50])
    assert early.proxied == ("S0",)
    assert "'S0'" in early.notes[0]
    assert early.path == pytest.approx(
        RETURNS.iloc[:50, 1:] @ np.linalg.solve(covariance[1:, 1:], covariance[1:, 0])
    )
    # A halt changes when a move shows, and not how large it is.
    whole, cut = (fit.stress({"S2": 1}, start=dates[first], end=dates[150]) for first in (90, 100))
    assert whole.total == pytest.approx(RETURNS["S2"].loc[dates[90] : dates[150]].sum())
    assert cut.path == pytest.approx(whole.path[10:])


def test_a_split_in_the_period_is_named_and_an_empty_period_is_refused():
    prices = PRICES.copy()
    prices.iloc[100:, 1] /= 2
    fit = densecast.fit(densecast.read_table(prices), "ccc")
    assert any("split" in note for note in fit.stress(BOOK, end="2020-12").notes)
    with refused("no-rows", "2020-01-02 to 2022-04-19"):
        fit.stress(BOOK, start="2008-09", end="2008-12")


TRADES = {"new": {"S4": 0.7}, "close": {"S0": -3.0}, "tiny": {"S3": 1e-7}, "flat": -BOOK}


def changes_of(trade):
    return np.array([trade.get(asset, 0.0) for asset in PRICES]) if isinstance(trade, dict) else trade


@pytest.mark.parametrize("spec", ["default", "factor", "calibrated snp"])
def test_a_trade_is_priced_with_the_calibration_held_fixed(spec):
    fit, levels = fitted(spec), [0.95, 0.99]
    mean, covariance = fit.forecast().mean, fit.forecast().covariance
    risk = fit.risk(BOOK, levels, trades=TRADES, marginal=True)
    for name in ("var", "es"):
        own = getattr(risk, name)
        multiple = (own + BOOK @ mean) / np.sqrt(BOOK @ covariance @ BOOK)
        for label, trade in TRADES.items():
            after, found = BOOK + changes_of(trade), risk.trades[label]
            fixed = multiple * np.sqrt(after @ covariance @ after) - after @ mean
            assert getattr(found, f"{name}_change") == pytest.approx(fixed - own, rel=1e-5)
            served = getattr(fit.risk(after, levels), name) if after.any() else 0.0
            assert getattr(found, name) == pytest.approx(served, rel=1e-9)
        marginal = getattr(risk, f"marginal_{name}")
        assert getattr(risk.trades["tiny"], f"{name}_change") == pytest.approx(
            1e-7 * marginal[:, 3], rel=1e-6
        )
        assert marginal @ BOOK == pytest.approx(own)


def test_with_no_calibration_a_trades_change_is_exact_and_marginals_are_eulers():
    risk = fitted("snp-dcc").risk(BOOK, trades=TRADES, marginal=True)
    assert risk.trades["new"].var_change == pytest.approx(
        fitted("snp-dcc").risk([3, -1, 2, 0, 0.7]).var - risk.var
    )
    assert risk.marginal_es * BOOK == pytest.approx(risk.es_contributions)
    assert risk.trades["tiny"].var_change == pytest.approx(1e-7 * risk.marginal_var[:, 3], rel=1e-4)


@pytest.mark.parametrize("spec", ["default", "factor"])
@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"horizon": 5, "paths": 2000},
        {"given": {"S1": -0.05}},
        {"provisional": {"S0": PRICES["S0"].iloc[-1] * 0.97}},
    ],
)
def test_trades_of_positions_combine_with_the_other_questions(spec, terms):
    fit, trades = fitted(spec), {"buy": {"S4": 500.0}, "tiny": {"S3": 1e-3}}
    risk = fit.risk(positions=1000 * BOOK, trades=trades, marginal=True, **terms)
    after, bought = fit.risk(positions=[3000, -1000, 2000, 0, 500], **terms), risk.trades["buy"]
    assert (bought.var, bought.es_amount) == (pytest.approx(after.var), pytest.approx(after.es_amount))
    assert bought.var_amount_change == pytest.approx(
        after.var_amount - risk.var_amount, abs=0.06 * risk.var_amount[0]
    )
    assert risk.trades["tiny"].var_amount_change == pytest.approx(1e-3 * risk.marginal_var[:, 3], rel=1e-4)


def test_a_trade_in_an_unknown_asset_is_named():
    with refused("unknown-asset", "Trade 'buy'"):
        fitted("default").risk(BOOK, trades={"buy": {"X": 1}})


def test_the_new_books_are_calibrated_once_and_only_if_they_are_read(monkeypatch):
    fit, calls, losses_after = fitted("default"), [], pretrade.losses_after
    monkeypatch.setattr(pretrade, "losses_after", lambda *terms: calls.append(1) or losses_after(*terms))
    risk = fit.risk(BOOK, value=100, trades={"buy": {"S3": 1.0}, "sell": {"S3": -1.0}})
    buy, sell = risk.trades.values()
    assert buy.var_amount_change == pytest.approx(100 * buy.var_change)
    assert not calls
    risk.weights[:] = 0.0
    assert sell.var == pytest.approx(fit.risk(BOOK - np.eye(5)[3]).var, rel=1e-9)
    assert buy.es_amount == pytest.approx(100 * buy.es)
    assert calls == [1]


def test_a_trade_that_was_never_read_pickles_and_prints_whole():
    trade = fitted("default").risk(BOOK, trades={"buy": {"S3": 1.0}}).trades["buy"]
    pickled = pickle.dumps(trade)
    assert len(pickled) < 2000
    assert isinstance(trade, densecast.Trade)
    np.testing.assert_equal(vars(pickle.loads(pickled)), asdict(trade))
    np.testing.assert_equal(vars(replace(trade, var=None)), vars(trade) | {"var": None})
    assert repr(trade).startswith("Trade(var_change=array([")
