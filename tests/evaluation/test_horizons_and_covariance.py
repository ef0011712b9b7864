"""Backtests at a horizon, the covariance's scores and the model confidence set, against plain formulas."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import densecast
from densecast.evaluation.backtests import dump_backtest, load_backtest, merge, plan_backtest, run_chunk
from densecast.evaluation.backtests.covariance import COVARIANCE_COLUMNS
from densecast.evaluation.statistics.confidence_set import confidence_p_values
from densecast.fitted.arguments import as_sample
from densecast.numerics.linalg.factor_covariance import FactorCovariance
from tests.evaluation.markets import panel
from tests.refusals import refused

SPECS = ["default", "factor", "snp-dcc"]
DESK = np.array([0.5, -0.2, 0.7])
BOOKS = {"desk": DESK, "calm": "min_variance"}


def live(returns, spec, fitted_until, row):
    fit = densecast.fit(returns[fitted_until - 300 : fitted_until], spec, std_errors=False)
    return fit.append(returns[fitted_until:row]) if row > fitted_until else fit


def least(covariance):
    unscaled = np.linalg.inv(covariance).sum(axis=1)
    return unscaled / unscaled.sum()


def board(result, score):
    [found] = [each for each in result.summary.scores if each.score == score]
    return found


@pytest.mark.parametrize("spec", SPECS)
def test_a_period_has_the_risk_that_was_served_before_it(spec):
    returns, terms = panel(317), {"horizon": 5, "paths": 2000, "seed": 3}
    result = densecast.backtest(returns, [spec], window=300, refit_every=8, portfolios=BOOKS, **terms)
    for period, (fitted_until, row) in enumerate([(300, 300), (300, 305), (308, 310)]):
        fit = live(returns, spec, fitted_until, row)
        for label, weights in {"desk": DESK, "calm": least(np.asarray(fit.forecast().covariance))}.items():
            series, risk = result.series(spec, label), fit.risk(weights, levels=[0.95, 0.975, 0.99], **terms)
            assert series.dates[period] == str(returns.index[row].date())
            assert series.returns[period] == pytest.approx(returns[row : row + 5].sum() @ weights)
            assert_allclose([series.var[period], series.es[period]], [risk.var, risk.es], rtol=1e-9)
            assert series.volatility[period] == pytest.approx(risk.volatility, rel=1e-9)
    if spec == "snp-dcc":
        totals = np.asarray(fit.scenarios(2000, horizon=5, seed=3)).sum(axis=1) @ weights
        assert series.pit[2] == ((totals < series.returns[2]).sum() + 0.5) / 2001
    assert (result.summary.rows, len(result.asset_series().dates)) == (3, 15)
    assert "leaves out 2 rows at its end" in " ".join(result.summary.notes)
    assert "log_density" not in series.rows()[0]
    assert load_backtest(dump_backtest(result)).summary == result.summary


def test_refits_within_a_period_and_flat_periods_change_no_other_period():
    returns = panel(312)
    held = pd.DataFrame({"A": [1.0, 0.0, 5.0, 2.0]}, returns.index[[0, 304, 305, 308]])
    asked = {"window": 300, "refit_every": 1, "horizon": 4, "paths": 1000, "portfolios": {"held": held}}
    plan = plan_backtest(as_sample(returns), ["ccc", "riskmetrics"], **asked)
    split, whole = (merge(plan, [run_chunk(plan, each) for each in plan.chunks(most)]) for most in (1, 12))
    assert split.summary == whole.summary
    sums = returns["A"][300:].to_numpy().reshape(3, 4).sum(axis=1)
    assert_allclose(split.series("ccc").returns, sums * [1, 0, 2])
    assert "3 4-row forecasts" in split.report()


@pytest.mark.parametrize(("spec", "gaps"), [*((spec, False) for spec in SPECS), ("factor", True)])
def test_the_covariances_scores_are_those_of_the_forecasts(spec, gaps, monkeypatch):
    returns, rows = panel(312), []
    returns.iloc[-1, 1] = np.nan if gaps else returns.iloc[-1, 1]
    with monkeypatch.context() as patched:
        patched.delattr(FactorCovariance, "dense")
        result = densecast.backtest(returns, [spec], window=300, portfolios=BOOKS, levels=[0.99])
    fit = live(returns, spec, 300, 300)
    for row in range(300, 312):
        forecast, realised = fit.forecast(), returns.iloc[row].to_numpy()
        present = ~np.isnan(realised)
        covariance = np.asarray(forecast.covariance)[np.ix_(present, present)]
        error, weights = (realised - np.asarray(forecast.mean))[present], least(covariance)
        distance = error @ np.linalg.inv(covariance) @ error
        var = forecast.portfolio(dict(zip(returns.columns[present], weights, strict=True))).var(0.99)
        qlike, bias = np.linalg.slogdet(covariance)[1] + distance, (weights @ error) ** 2
        bias /= weights @ covariance @ weights
        rows.append([qlike, distance / present.sum(), (weights @ realised[present]) ** 2, bias, var])
        fit = fit.append(returns[row : row + 1]) if row < 311 else fit
    qlike, ratio, variance, bias, _ = np.mean(rows, axis=0)
    found = list(vars(result.summary.specs[0].covariance).values())
    assert_allclose(found, [qlike, ratio, variance**0.5, bias**0.5], rtol=1e-9)
    assert_allclose(result.series(portfolio="calm").var[:, 0], np.array(rows)[:, 4], rtol=1e-7)
    assert board(result, "qlike").means[spec] == pytest.approx(qlike)
    assert {each.portfolio for each in result.summary.scores} == {None, "desk"}


def test_the_confidence_set_is_that_of_a_plain_bootstrap():
    losses = np.random.default_rng(1).normal(size=(4, 64)) + np.array([[0.0], [0.9], [0.1], [0.4]])
    starts = np.random.default_rng(0).integers(64, size=(1999, 16))
    draws = losses[:, (starts[..., None] + np.arange(4)).reshape(1999, 64) % 64].mean(axis=2)
    left, expected, reached = [0, 1, 2, 3], np.ones(4), 0.0
    while len(left) > 1:
        ratios, drawn = {}, []
        for i, j in combinations(left, 2):
            gap = losses[i].mean() - losses[j].mean()
            errors = draws[i] - draws[j] - gap
            spread = np.sqrt(np.mean(errors**2))
            ratios[abs(gap) / spread] = i if gap > 0 else j
            drawn.append(np.abs(errors) / spread)
        reached = max(reached, (1 + (np.max(drawn, axis=0) >= max(ratios)).sum()) / 2000)
        expected[ratios[max(ratios)]] = reached
        left.remove(ratios[max(ratios)])
    assert_allclose(confidence_p_values(losses), expected)
    assert expected[1] < 0.05 < expected[2]
    assert confidence_p_values(losses[[0, 0, 1]])[:2].tolist() == [1.0, 1.0]


@pytest.mark.slow
def test_the_confidence_set_keeps_equally_good_models_95_times_in_100():
    rng = np.random.default_rng(2)
    dropped = [confidence_p_values(rng.chisquare(3, (4, 500))).min() < 0.05 for _ in range(500)]
    assert 0.025 < np.mean(dropped) < 0.085


def test_the_headline_goes_by_the_portfolios_and_the_backtest_says_what_it_tested():
    returns = panel(500)
    returns.iloc[400, 2] = 40 * returns["C"].std()
    books = {"desk": {"A": 0.6, "B": 0.4}, "large": {"A": 1e6}}
    asked = {"window": 300, "portfolios": books, "levels": [0.9, 0.95], "dataset": "<b>fx"}
    result = densecast.backtest(returns, ["t-dcc", "riskmetrics"], **asked)
    summary, losses = result.summary, {}
    for spec in ("t-dcc", "riskmetrics"):
        parts = []
        for series in (result.series(spec, book) for book in books):
            misses, tails = series.returns[:, None] + series.var, np.array([0.1, 0.05])
            parts.append(np.maximum(tails * misses, (tails - 1) * misses).mean() / abs(series.returns).mean())
        losses[spec] = np.mean(parts)
    assert board(result, "relative_pinball").means == pytest.approx(losses)
    assert list(summary.portfolio_ranking) == sorted(losses, key=losses.get)
    assert f"'{summary.portfolio_ranking[0]}' has the lowest VaR loss on the 2 portfolios" in summary.verdict
    for spec in summary.specs:
        tests = [at.tests[3].outcome for each in spec.portfolios for at in each.levels]
        shortfalls = [at.tests[6].outcome for each in spec.portfolios for at in each.levels]
        too_low = summary.verdict.partition("ES is too low")[2].partition(". ")[0]
        assert (f"'{spec.label}'" in too_low) == ("rejected" in shortfalls)
        passing = summary.verdict.partition(". ")[0] if summary.verdict.startswith("VaR passes") else ""
        assert (f"'{spec.label}'" in passing) == ("rejected" not in tests)
    assert (summary.dataset, [each.weights for each in summary.holdings]) == ("<b>fx", list(books.values()))
    assert f"One row, {returns.index[400].date()}, makes up most" in summary.notes[-1]
    assert "Portfolio desk: 'A' 0.6, 'B' 0.4." in str(result)
    assert "&lt;b&gt;fx" in result.report()


def test_pieces_of_an_earlier_release_merge_with_later_ones():
    plan = plan_backtest(as_sample(panel(310)), ["ccc", "dcc"], window=300, refit_every=5)
    *later, last = [run_chunk(plan, chunk) for chunk in plan.chunks(1)]
    earlier = replace(last, columns={k: v for k, v in last.columns.items() if k not in COVARIANCE_COLUMNS})
    mixed, whole = merge(plan, [*later, earlier]), merge(plan, [*later, last])
    assert mixed.summary.specs == tuple(replace(spec, covariance=None) for spec in whole.summary.specs)
    assert "Mahalanobis ratio</th>" not in mixed.report()
    assert str(mixed).startswith("There are too few rows")


@pytest.mark.parametrize(
    ("asked", "code", "words"),
    [
        ({"horizon": 11}, "no-rows", "only 10 rows"),
        ({"horizon": 0}, "invalid-horizon", "whole number"),
        ({"horizon": 2, "paths": 500}, "invalid-paths", "at least 1,000 paths"),
        ({"horizon": 2, "seed": -1}, "invalid-seed", "whole number"),
    ],
)
def test_a_horizon_that_cannot_be_tested_is_refused(asked, code, words):
    with refused(code, words):
        densecast.backtest(panel(310), window=300, **asked)
