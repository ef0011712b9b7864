from itertools import combinations

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from densecast.evaluation.statistics import breaches, scores
from densecast.evaluation.statistics.comparison import amisano_giacomini, likelihood_ratio
from densecast.evaluation.statistics.dynamic_quantile import dynamic_quantile
from densecast.evaluation.statistics.pit import DISCREPANCY_POINTS, berkowitz, discrepancy, serial_correlation
from densecast.evaluation.statistics.shortfall import Tail, acerbi_szekely, deeper_levels
from tests.evaluation import trials

[RETURNS], [VOLATILITY] = trials.garch(1, 800, seed=7)
VAR = trials.tail(VOLATILITY, 0.95).var
BREACHED = RETURNS < -VAR
PITS = stats.norm.cdf(RETURNS)


def spread_out(count, rows):
    return np.isin(np.arange(rows), np.arange(count) * (rows // max(count, 1)))


def compare(first, second):
    return amisano_giacomini(first, second, higher="first", lower="second")


@pytest.mark.parametrize(("count", "level", "z"), [(3, 0.99, -2.09), (4, 0.99, -3.12), (8, 0.95, -1.50)])
def test_the_z_values_of_pesaran_and_pesaran(count, level, z):
    assert round(breaches.z_test(spread_out(count, 96), level).statistic, 2) == z


def test_with_few_breaches_due_only_an_exact_rejection_stands():
    tests = [breaches.z_test(spread_out(count, 96), 0.99) for count in (1, 3, 4)]
    assert [test.outcome for test in tests] == ["inconclusive", "inconclusive", "rejected"]
    assert "needs 500, and has 96" in tests[0].verdict
    assert tests[1].p_value == pytest.approx(0.036, abs=0.001)


@pytest.mark.parametrize(
    ("count", "zone"), [(0, "green"), (4, "green"), (5, "yellow"), (9, "yellow"), (10, "red")]
)
def test_the_zones_are_basels_over_the_latest_year(count, zone):
    light = breaches.traffic_light(np.r_[np.ones(50, bool), spread_out(count, 250)], 0.99)
    assert (light.zone, light.test.statistic) == (zone, count)
    assert light.test.p_value == pytest.approx(stats.binom.sf(count - 1, 250, 0.01))


def test_kupiec_and_christoffersen_are_ratios_of_bernoulli_likelihoods():
    def likelihood(flags, chance=None):
        return stats.bernoulli.logpmf(flags, flags.mean() if chance is None else chance).sum()

    earlier, later = BREACHED[:-1], BREACHED[1:]
    coverage = 2 * (likelihood(BREACHED) - likelihood(BREACHED, 0.05))
    runs = 2 * (likelihood(later[earlier]) + likelihood(later[~earlier]) - likelihood(later))
    assert breaches.kupiec(BREACHED, 0.95).statistic == pytest.approx(coverage)
    assert breaches.independence(BREACHED, 0.95).statistic == pytest.approx(runs)
    assert breaches.christoffersen(BREACHED, 0.95).p_value == pytest.approx(stats.chi2.sf(coverage + runs, 2))


def test_the_independence_p_value_is_a_count_over_all_orders():
    tests = [breaches.independence(np.isin(np.arange(11), rows), 0.5) for rows in combinations(range(11), 4)]
    statistics = np.array([test.statistic for test in tests])
    shares = [np.mean(statistics >= statistic - 1e-9) for statistic in statistics]
    assert [test.p_value for test in tests] == pytest.approx(shares)


def test_the_dynamic_quantile_is_that_of_a_plain_regression():
    hits = BREACHED - 0.05
    design = np.column_stack([np.ones(796), VAR[4:], *(hits[4 - lag : -lag] for lag in (1, 2, 3, 4))])
    fitted = sm.OLS(hits[4:], design).fit().fittedvalues
    assert dynamic_quantile(BREACHED, VAR, 0.95).statistic == pytest.approx(fitted @ fitted / (0.05 * 0.95))


def test_berkowitz_and_the_lm_test_are_those_of_plain_regressions():
    z = stats.norm.ppf(PITS)
    gain = sm.OLS(z[1:], sm.add_constant(z[:-1])).fit().llf - stats.norm.logpdf(z[1:]).sum()
    assert berkowitz(PITS).statistic == pytest.approx(2 * gain)
    lags = np.column_stack([PITS[12 - lag : -lag] for lag in range(1, 13)])
    r_squared = sm.OLS(PITS[12:], sm.add_constant(lags)).fit().rsquared
    assert serial_correlation(PITS).p_value == pytest.approx(stats.chi2.sf(788 * r_squared, 12))


@pytest.mark.parametrize(
    ("shift", "scale", "words"), [(0.5, 1, "too low"), (0, 1.5, "too narrow"), (0, 0.6, "too wide")]
)
def test_berkowitz_names_the_fault(shift, scale, words):
    assert words in berkowitz(stats.norm.cdf(shift + scale * RETURNS / VOLATILITY)).verdict


def test_the_discrepancy_curve_has_its_215_points():
    assert len(DISCREPANCY_POINTS) == 215
    assert DISCREPANCY_POINTS[[0, 9, 10, 204, 205, 214]].tolist() == [0.001, 0.01, 0.015, 0.985, 0.99, 0.999]
    assert discrepancy(PITS) == pytest.approx([np.mean(y >= PITS) - y for y in DISCREPANCY_POINTS])


def test_the_shortfall_p_value_is_that_of_drawing_from_the_model_itself():
    served, deeper = (trials.tail(VOLATILITY, level) for level in (0.99, deeper_levels(0.99)))
    test = acerbi_szekely(1.1 * RETURNS, served, deeper, 0.99)
    draws = trials.UNIT * VOLATILITY * np.random.default_rng(0).standard_t(trials.NU, (4000, 800))
    own, *drawn = (1 + np.sum(r / served.es * (r < -served.var)) / 8 for r in (1.1 * RETURNS, *draws))
    assert test.statistic == pytest.approx(own)
    assert test.p_value == pytest.approx(np.mean(np.array(drawn) <= own), abs=0.025)
    assert acerbi_szekely(RETURNS, Tail(-VAR, -VAR), deeper, 0.99).outcome == "inconclusive"


def test_amisano_giacomini_is_the_t_ratio_of_a_mean_with_a_hac_variance():
    right, flat = trials.log_score(RETURNS, 0, VOLATILITY), trials.log_score(RETURNS, 0, 2.0)
    plain = sm.OLS(right - flat, np.ones(800)).fit(cov_type="HAC", cov_kwds={"maxlags": 6})
    assert compare(right, flat).statistic == pytest.approx(plain.tvalues[0])
    assert (compare(right, flat).verdict, compare(flat, right).verdict) == ("first", "second")
    assert compare(right, right * (1 + 1e-14)).p_value is None
    flat[100] = -30_000
    assert "One row outweighs" in compare(right, flat).verdict


def test_the_likelihood_ratio_is_chi_square_only_inside_the_bounds():
    def p_value(extra, on_bound, identified=True):
        return likelihood_ratio(2.0, extra, on_bound=on_bound, identified=identified).p_value

    assert p_value(2, False) == pytest.approx(stats.chi2.sf(4, 2))
    assert p_value(1, True) == pytest.approx(stats.chi2.sf(4, 1) / 2)
    assert p_value(2, True, identified=False) is None


def test_the_true_law_wins_under_the_proper_scores_and_not_under_the_weighted_one():
    z = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    scales = [0.8, 0.9, 1.0, 1.1, 1.2]

    def winner(score):
        return max(scales, key=lambda scale: score(stats.norm(0, scale)).mean())

    assert winner(lambda law: scores.censored(law.logpdf(z), z, -1.3, law.cdf(-1.3))) == 1.0
    assert winner(lambda law: -scores.pinball(z, law.ppf(0.99), 0.99)) == 1.0
    assert winner(lambda law: scores.tail_weighted(law.logpdf(z), z)) == 1.2


@pytest.mark.parametrize("rows", [1, 5, 40, 600])
@pytest.mark.parametrize("shift", [-1e3, 0, 1e3])
def test_few_rows_and_hopeless_forecasts_give_finite_numbers_or_none(rows, shift):
    for test in trials.verdicts(RETURNS[:rows] + shift, VOLATILITY[:rows], 0.99):
        assert all(value is None or np.isfinite(value) for value in (test.statistic, test.p_value))
        assert rows == 600 or test.outcome != "passed"
