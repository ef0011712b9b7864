"""What `history`, `diagnostics`, `news_impact` and `hedge` give, against plain sums and other libraries."""

import json
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.vector_ar.vecm import VECM

import densecast
from densecast.dynamics import DYNAMICS
from densecast.evaluation.diagnostics import conditional_moments, impact, timeline
from densecast.evaluation.diagnostics.cointegration import trace_p_value, trace_statistics
from densecast.evaluation.diagnostics.paths import narrowed
from tests.core import plain
from tests.core.designs import fitted, market, sample_for
from tests.diagnostics.worlds import CCC, simulated
from tests.refusals import refused

CASES = [*DYNAMICS, "t-dcc", "block-deco-mme", "lagged-mbl", "joint-ccc", "vecm", "ma1", "igarch", "bl_garch"]


def plain_path(case):
    """Each row's covariance by the plain equations, and that of the row after the last."""
    fit, sample = fitted(case), sample_for(case)
    groups = [0, 1, 0] if fit.spec.blocks else None
    return plain.filter_window(
        fit.spec.to_dict(), plain.parameters_of(fit), sample.values, sample.log_prices, groups
    )


def by_name(tests):
    return {test.name: test for test in tests}


def panel(assets, rows=300):
    rng = np.random.default_rng(0)
    return (
        rng.standard_normal((rows, assets))
        + rng.standard_normal((rows, 1)) * np.linspace(2, 0, rows)[:, None]
    )


@pytest.mark.parametrize("case", CASES)
def test_every_model_answers_with_the_plain_figures(case):
    fit, covariances = fitted(case), plain_path(case)[1]
    history, hedge, news, found = fit.history(), fit.hedge("B", "A"), fit.news_impact(), fit.diagnostics()
    for answer in (history, hedge, news, found):
        json.dumps(asdict(answer), allow_nan=False)
    correlations = np.array([plain.rescaled(matrix) for matrix in covariances[:-1]])
    assert history.volatility["B"] == pytest.approx(np.sqrt(covariances[:-1, 1, 1]), rel=1e-6)
    assert history.pairs[0].correlation == pytest.approx(correlations[:, 0, 1], abs=1e-6)
    assert history.largest_eigenvalue == pytest.approx(np.linalg.eigvalsh(correlations)[:, -1], rel=1e-6)
    assert [*hedge.path, hedge.ratio] == pytest.approx(covariances[:, 0, 1] / covariances[:, 0, 0], abs=1e-5)
    assert all(test.p_value is not None for test in found.assets[0].conditional_moments)

    before, surface = fit.forecast(), news.surfaces[0]
    shocks = np.array([news.shocks[2], news.shocks[11], 0.0])[: len(fit.assets)]
    after = fit.append([before.mean + shocks * before.volatility]).forecast().covariance
    assert surface.correlation[2][11] == pytest.approx(plain.rescaled(after)[0, 1])
    assert surface.hedge_ratio[2][11] == pytest.approx(after[0, 1] / after[1, 1])
    assert news.curves[0].volatility[2] == pytest.approx(np.sqrt(after[0, 0]))


@pytest.mark.parametrize(
    "spec", ["adcc", "cdcc", "t-dcc", "snp-dcc", "riskmetrics", {"dynamics": "tse_tsui"}]
)
def test_following_a_few_assets_changes_nothing(spec):
    returns = panel(6)
    track = densecast.fit(returns[:250], spec, std_errors=False).append(returns[250:])._filtered
    few = narrowed(track, track.model.assets[5:3:-1])
    columns = [0, 1, 5, 4]
    assert few.state.forecast().covariance == pytest.approx(
        track.forecast().covariance[np.ix_(columns, columns)]
    )


def test_the_conditional_moment_test_is_the_papers_two_regressions():
    fit = fitted("ccc")
    p, (means, covariances) = plain.parameters_of(fit), plain_path("ccc")
    u, h = sample_for("ccc").values[:, 0] - means[:-1, 0], covariances[:-1, 0, 0]
    gradient = np.zeros((len(u), 3))
    for t in range(1, len(u)):
        gradient[t] = [1.0, u[t - 1] ** 2, h[t - 1]] + p["beta"][0] * gradient[t - 1]
    weighted, slopes = (u[:-1] < 0) * u[:-1] ** 2 / h[1:], gradient[1:] / h[1:, None]
    cleared = weighted - slopes @ np.linalg.lstsq(slopes, weighted)[0]
    scores = cleared * (u[1:] ** 2 / h[1:] - 1.0)
    unexplained = np.linalg.lstsq(scores[:, None], np.ones(len(scores)))[1][0]
    found = by_name(fit.diagnostics().assets[0].conditional_moments)["indicator_13"]
    assert found.statistic == pytest.approx(len(scores) - unexplained, rel=1e-3)


def test_moments_conditions_and_pictures():
    fit, (means, covariances) = fitted("t"), plain_path("t")
    p, returns = plain.parameters_of(fit), sample_for("t").values[:, 0]
    u = returns - means[:-1, 0]
    e, asset = u / np.sqrt(covariances[:-1, 0, 0]), fit.diagnostics().assets[0]
    devolatilized = u / np.sqrt(pd.Series(u**2).rolling(20, min_periods=1).mean())
    for found, series in (
        (asset.raw, returns),
        (asset.standardised, e),
        (asset.devolatilized, devolatilized),
    ):
        wanted = series.mean(), np.var(series), stats.skew(series), stats.kurtosis(series, fisher=False)
        assert tuple(asdict(found).values()) == pytest.approx(wanted)
    tests, alpha, beta = by_name(asset.tests), p["alpha"][0], p["beta"][0]
    assert tests["second_moment"].statistic == pytest.approx(alpha + beta)
    assert tests["log_moment"].statistic == pytest.approx(np.log(alpha * e[:-1] ** 2 + beta).mean())

    law = stats.t(p["nu"], scale=np.sqrt(1 - 2 / p["nu"]))
    assert asset.quantiles.fitted == pytest.approx(law.ppf(asset.quantiles.probabilities))
    assert asset.quantiles.standardised[:: len(asset.quantiles.fitted) - 1] == pytest.approx(
        [e.min(), e.max()]
    )
    for picture in (asset.histogram, asset.left_tail):
        widths = np.diff(picture.edges)
        assert picture.fitted * widths == pytest.approx(np.diff(law.cdf(picture.edges)))
        assert picture.observed @ widths == pytest.approx(1 - picture.outside / len(e))


def test_the_igarch_test_uses_the_sandwich_error():
    """With beta on its bound at 0, the persistence is alpha, whose error the fit reports."""
    fits = (
        densecast.fit(
            simulated(CCC, 600, seed, omega=0.6, alpha=0.4, beta=0.0)[:, :1], CCC | {"mean": "zero"}
        )
        for seed in range(20)
    )
    fit = next(fit for fit in fits if fit.parameter("beta", fit.assets[0]).value == 0.0)
    alpha = fit.parameter("alpha", fit.assets[0])
    found = by_name(fit.diagnostics().assets[0].tests)["igarch"]
    assert found.statistic == pytest.approx((1 - alpha.value) / alpha.std_error, rel=1e-3)


def test_persistence_of_covariance_dynamics():
    p = plain.parameters_of(fitted("diagonal_bekk"))
    found = by_name(fitted("diagonal_bekk").diagnostics().assets[1].tests)
    assert found["second_moment"].statistic == pytest.approx(p["a"][1] ** 2 + p["b"][1] ** 2)
    assert "no usable long-run level for 'A', 'B', 'C'" in " ".join(
        fitted("riskmetrics").diagnostics().findings
    )


def test_scalar_bekk_lies_at_no_distance_from_itself():
    fit = densecast.fit(sample_for("ccc").values[:, :2], {"dynamics": "scalar_bekk", "targeting": True})
    assert fit.diagnostics().pairs[0].bekk_distance.largest_gap < 1e-3
    assert fitted("ccc").diagnostics().pairs[0].bekk_distance.mean_gap > 0.02


def test_findings_name_the_faulty_asset():
    returns = sample_for("ccc").values.copy()
    returns[1:, 2] += 0.5 * returns[:-1, 2]
    findings = densecast.fit(pd.DataFrame(returns, columns=list("ABC")), "dcc").diagnostics().findings
    assert findings[0] == "The tests find serial correlation left in the residuals: 'C'."


def test_hedge_keeps_appended_rows_apart():
    returns = pd.DataFrame(sample_for("ccc").values, pd.bdate_range("2020-01-01", periods=700), list("ABC"))
    fit = densecast.fit(returns[:500], "dcc")
    assert fit.hedge("A", "B").out_of_sample is None
    longer = fit.append(returns[500:])
    hedge, later = longer.hedge("A", "B"), returns[500:]
    assert hedge.in_sample == fit.hedge("A", "B").in_sample
    assert hedge.path[500] == pytest.approx(fit.hedge("A", "B").ratio)
    hedged = later["A"] - hedge.path[500:] * later["B"]
    assert hedge.out_of_sample.reduction_against_unhedged == pytest.approx(
        1 - hedged.var() / later["A"].var()
    )
    naive = later["A"] - later["B"]
    assert hedge.out_of_sample.reduction_against_naive == pytest.approx(1 - hedged.var() / naive.var())

    history = longer.history(last=250, pairs=[("C", "A")], rolling_window=30)
    assert (history.in_sample, history.dates, list(history.volatility)) == (50, hedge.dates[450:], ["C", "A"])
    means = plain.parameters_of(fit)["mu"]
    e = (returns[["C", "A"]][-30:] - means[[2, 0]]) / pd.DataFrame(history.volatility)[-30:].to_numpy()
    assert history.pairs[0].rolling_correlation[-1] == pytest.approx(
        plain.rescaled(plain.moment(e.values))[0, 1]
    )

    one_more = fit.append(returns[500:501]).hedge("A", "B").out_of_sample
    assert (one_more.reduction_against_naive, one_more.test_against_naive.outcome) == (None, "inconclusive")


@pytest.mark.parametrize("lags", [0, 2])
def test_johansens_statistic_is_a_ratio_of_statsmodels_likelihoods(lags):
    levels = np.log(market().values[:, :2])
    one, two = (
        VECM(levels, k_ar_diff=lags, coint_rank=rank, deterministic="ci").fit().llf for rank in (1, 2)
    )
    assert trace_statistics(levels, lags)[1] == pytest.approx(2 * (two - one), rel=1e-5)


def test_johansens_p_value_matches_the_mbl_papers():
    assert trace_p_value(3.889239, 1) == pytest.approx(0.4288, abs=0.015)


def test_many_assets_get_a_bounded_answer():
    fit = densecast.fit(panel(timeline._MOST_DENSE + 6), "dcc", std_errors=False)
    history = fit.history(last=20)
    assert (len(history.volatility), len(history.pairs), len(history.notes)) == (10, 10, 2)
    matrices = np.concatenate([block.correlation.dense() for block in fit._filtered.path(280)])
    assert history.largest_eigenvalue == pytest.approx(np.linalg.eigvalsh(matrices)[:, -1])
    found = fit.diagnostics(pairs=[fit.assets[-2:]])
    assert [each.asset for each in found.assets] == list(fit.assets[-2:])


def test_tests_that_cannot_be_made_say_why(monkeypatch):
    found = densecast.fit(panel(1, 120)).diagnostics()
    assert (found.pairs, found.constant_correlation.outcome) == ([], "inconclusive")
    for test in (by_name(found.assets[0].tests)["igarch"], *found.assets[0].conditional_moments):
        assert (test.p_value, test.verdict) == (None, "Too few rows: this test needs 250, and has 120.")
    monkeypatch.setattr(conditional_moments, "_MOST_WORK", 1)
    assert "too many" in fitted("deco").diagnostics().pairs[0].conditional_moments[0].verdict
    monkeypatch.setattr(impact, "_MOST_WORK", 1)
    with refused("answer-too-large", "one pair at a time"):
        fitted("deco").news_impact(pairs=[("A", "B"), ("A", "C")])


@pytest.mark.parametrize(
    ("choices", "code"),
    [
        ({"assets": ["Z"]}, "unknown-asset"),
        ({"assets": []}, "invalid-assets"),
        ({"pairs": [("A", "A")]}, "invalid-pairs"),
        ({"pairs": ("AB", "BC")}, "invalid-pairs"),
        ({"pairs": [("A", "Z")]}, "unknown-asset"),
        ({"pairs": [("A", "B")] * 101}, "invalid-pairs"),
        ({"last": 0}, "invalid-rows"),
        ({"rolling_window": 2.5}, "invalid-window"),
    ],
)
def test_bad_choices_are_refused(choices, code):
    with pytest.raises(densecast.InputError) as raised:
        fitted("dcc").history(**choices)
    assert raised.value.code == code
