"""Each test rejects about 5% of the time under its null, and mostly rejects a plainly wrong model."""

import numpy as np
import pytest
from scipy import stats

from densecast.evaluation.diagnostics.residuals import constant_correlation
from tests.diagnostics import worlds

pytestmark = pytest.mark.slow

COVARIANCES = [f"covariance indicator_{number}" for number in range(1, 13)]
VARIANCES = [f"variance indicator_{number}" for number in (9, 11, 13, 14)]


def assert_near_five_percent(rate, trials):
    low, high = stats.binom.interval(0.999, trials, 0.05)
    assert max(low, 1) <= round(rate * trials) <= high


def test_size_under_a_right_model():
    rates = worlds.rates("right", 50)
    for name in ("ljung_box", "arch_lm", "jarque_bera", *VARIANCES, *COVARIANCES):
        assert_near_five_percent(rates[name], 150)
    assert rates["second_moment"] == rates["log_moment"] == 0.0


def test_size_against_igarch():
    assert_near_five_percent(worlds.rates("integrated", 50)["igarch"], 150)


@pytest.mark.parametrize("freedom", [8, 1000])
def test_size_of_constant_correlation(freedom):
    law = stats.multivariate_t(shape=worlds.LEVEL, df=freedom, seed=0)
    rate = np.mean([constant_correlation(law.rvs(500)).outcome == "rejected" for _ in range(1000)])
    assert_near_five_percent(rate, 1000)


@pytest.mark.parametrize(
    ("world", "names"),
    [
        ("serial and fat", ["ljung_box", "jarque_bera", "igarch"]),
        ("fast volatility", ["arch_lm"]),
        ("leverage", VARIANCES),
        ("fast correlation", ["constant_correlation", *COVARIANCES[:8]]),
        ("correlation by sign", COVARIANCES[8:]),
    ],
)
def test_power(world, names):
    rates = worlds.rates(world, 4)
    assert {name: rates[name] for name in names if rates[name] < 0.7} == {}


@pytest.mark.parametrize(
    ("world", "name"),
    [
        ("apart", "adf"),
        ("apart", "johansen_none"),
        ("together", "johansen_at_most_one"),
        ("equal hedges", "hedge_against_naive"),
    ],
)
def test_size_for_hedges(world, name):
    assert_near_five_percent(worlds.rates(world, 200)[name], 200)


def test_power_for_hedges():
    assert worlds.rates("together", 20)["johansen_none"] > 0.9
    assert min(worlds.rates("anchored", 20).values()) > 0.9
    assert worlds.rates("better hedge", 20)["hedge_against_naive"] > 0.9
