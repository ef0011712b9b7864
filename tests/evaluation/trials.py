"""Returns with known volatility, forecasts of them that are right or wrong, and every test's verdict."""

from collections import Counter

import numpy as np
from scipy import stats

from densecast.evaluation.statistics import breaches
from densecast.evaluation.statistics.comparison import amisano_giacomini
from densecast.evaluation.statistics.dynamic_quantile import dynamic_quantile
from densecast.evaluation.statistics.pit import pit_tests
from densecast.evaluation.statistics.shortfall import Tail, acerbi_szekely, deeper_levels

NU = 6
UNIT = np.sqrt((NU - 2) / NU)  # gives Student's t a variance of 1


def garch(trials, rows, seed):
    """Returns and their true volatilities, one trial a row."""
    shocks = UNIT * np.random.default_rng(seed).standard_t(NU, (trials, rows))
    variances = np.ones((trials, rows))
    for t in range(1, rows):
        variances[:, t] = 0.02 + (0.88 + 0.1 * shocks[:, t - 1] ** 2) * variances[:, t - 1]
    return np.sqrt(variances) * shocks, np.sqrt(variances)


def tail(volatility, level):
    point = stats.t.ppf(level, NU)
    mean_beyond = stats.t.pdf(point, NU) * (NU + point**2) / (NU - 1) / (1 - level)
    return Tail(UNIT * volatility * point, UNIT * volatility * mean_beyond)


def log_score(returns, mean, volatility):
    return stats.t.logpdf(returns, NU, mean, UNIT * volatility)


def verdicts(returns, volatility, level):
    """The comparison is of two forecasts whose means are off by as much in opposite directions."""
    served = tail(volatility, level)
    breached = returns < -served.var
    above, below = (log_score(returns, shift * volatility, volatility) for shift in (0.2, -0.2))
    return [
        *pit_tests(stats.t.cdf(returns / (UNIT * volatility), NU)),
        breaches.z_test(breached, level),
        breaches.kupiec(breached, level),
        breaches.independence(breached, level),
        breaches.christoffersen(breached, level),
        dynamic_quantile(breached, served.var, level),
        breaches.traffic_light(breached, level).test,
        acerbi_szekely(returns, served, tail(volatility, deeper_levels(level)), level),
        amisano_giacomini(above, below, higher="above", lower="below"),
    ]


def rejection_rates(returns, volatilities, level):
    counts = Counter()
    for trial in zip(returns, volatilities, strict=True):
        counts.update({test.name: test.outcome == "rejected" for test in verdicts(*trial, level)})
    return {name: count / len(returns) for name, count in counts.items()}
