import numpy as np
import pytest
from scipy.signal import lfilter

import densecast
from densecast.evaluation.backtests.nesting import likelihood_ratios
from tests.evaluation import trials

pytestmark = pytest.mark.slow

ABOUT_5_PERCENT = pytest.approx(0.05, abs=0.03)  # 2.75 standard errors of 400 trials


def test_each_test_rejects_a_correct_model_about_one_time_in_twenty():
    rates = trials.rejection_rates(*trials.garch(400, 1000, seed=1), level=0.95)
    assert len(rates) == 11
    assert rates == dict.fromkeys(rates, ABOUT_5_PERCENT)


def too_narrow(returns, volatilities):
    return returns, 0.65 * volatilities


def blind_to_the_mean(returns, volatilities):
    return volatilities * lfilter([0.9], [1, -0.4], returns / volatilities), volatilities


def off_centre(returns, volatilities):
    return returns + 0.15 * volatilities, volatilities


@pytest.mark.parametrize(
    ("fault", "names"),
    [
        (too_narrow, "kolmogorov_smirnov berkowitz z kupiec christoffersen traffic_light acerbi_szekely"),
        (blind_to_the_mean, "serial_correlation christoffersen_independence christoffersen dynamic_quantile"),
        (off_centre, "amisano_giacomini berkowitz"),
    ],
)
def test_each_test_mostly_rejects_a_plainly_wrong_model(fault, names):
    rates = trials.rejection_rates(*fault(*trials.garch(20, 1500, seed=2)), level=0.95)
    assert {name: rates[name] for name in names.split() if rates[name] < 0.8} == {}


def test_a_shortfall_too_low_is_found_when_the_var_is_right():
    returns, volatilities = trials.garch(20, 1500, seed=3)
    var = trials.tail(volatilities, 0.95).var
    rates = trials.rejection_rates(np.where(returns < -var, 1.5 * returns, returns), volatilities, 0.95)
    assert rates["acerbi_szekely"] > 0.8
    assert rates["kupiec"] < 0.2


def test_the_likelihood_ratio_has_its_size_on_a_bound_and_finds_fat_tails():
    specs = {"normal": {"dynamics": "ccc"}, "t": {"dynamics": "ccc", "density": "t"}}

    def rate(samples):
        def rejects(sample):
            runs = densecast.backtest(sample, specs, window=1000)._runs
            [ratio] = likelihood_ratios(runs.specs, runs.by_spec)
            return ratio.test.outcome == "rejected"

        return np.mean([rejects(sample) for sample in samples])

    generator = np.random.default_rng(4)
    assert rate(generator.standard_normal((200, 1001, 2))) == ABOUT_5_PERCENT
    assert rate(generator.standard_t(5, (10, 1001, 2))) == 1
