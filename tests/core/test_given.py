"""Forecasts given some assets' returns, against plain formulas and brute force."""

import functools
import pickle

import numpy as np
import pytest
from scipy import stats

import densecast
from densecast.forecasting.trades import losses_after
from tests.service.calls import prices

ASSETS = ["USD", "JPY", "GBP", "CHF"]
WEIGHTS, GIVEN = np.array([0.3, -0.5, 0.9, 0.2]), {"USD": -0.011, "CHF": 0.002}
KNOWN, REST, VALUES = [0, 3], [1, 2], np.array([-0.011, 0.002])
SPECS = {
    "default": "default",
    "factor": "factor",
    "normal": {"density": "normal"},
    "snp": {"density": "snp", "calibrate": True},
    "gram_charlier": {"density": "gram_charlier"},
}


@functools.cache
def fitted(name):
    return densecast.fit(densecast.read_table(prices(assets=ASSETS)), SPECS[name], std_errors=False)


@pytest.mark.parametrize("name", ["default", "factor", "normal"])
def test_an_elliptical_law_follows_the_textbook(name):
    before, after = fitted(name).forecast(), fitted(name).forecast(given=GIVEN).uncalibrated
    sigma, surprise, nu = before.covariance, VALUES - before.mean[KNOWN], before.density.get("nu", 1e12)
    slopes = np.linalg.solve(sigma[np.ix_(KNOWN, KNOWN)], sigma[KNOWN])
    square = surprise @ np.linalg.solve(sigma[np.ix_(KNOWN, KNOWN)], surprise)
    mean = before.mean + surprise @ slopes
    covariance = (sigma - sigma[:, KNOWN] @ slopes) * (1 if name == "normal" else (nu - 2 + square) / nu)
    assert after.mean == pytest.approx(mean)
    assert after.mean[KNOWN].tolist() == VALUES.tolist()
    assert after.covariance == pytest.approx(covariance, abs=1e-16)
    assert (after.factors is not None) == (name == "factor")
    law = stats.t(nu + 2, WEIGHTS @ mean, np.sqrt(WEIGHTS @ covariance @ WEIGHTS * nu / (nu + 2)))
    risk = after.portfolio(WEIGHTS).risk(0.99)
    assert risk.var[0] == pytest.approx(-law.ppf(0.01))
    assert risk.es[0] == pytest.approx(-law.ppf((np.arange(20_000) + 0.5) / 2e6).mean(), rel=1e-4)
    assert after.given.distance == pytest.approx(np.sqrt(square))
    assert after.given.probability == pytest.approx(stats.f(2, nu).sf(square / 2 * nu / (nu - 2)), rel=1e-4)


@pytest.mark.parametrize("name", ["default", "factor", "snp", "gram_charlier"])
def test_the_law_is_a_slice_of_the_joint_density(name):
    before, after = fitted(name).forecast(), fitted(name).forecast(given=GIVEN).uncalibrated
    # The grid's first axis is the portfolio's return, so that its tail is whole rows.
    book, steps = after.portfolio(WEIGHTS), np.sinh(np.linspace(-4, 4, 401))
    outcome, points = book.mean + book.volatility * steps, np.empty((401, 81, 4))
    points[..., KNOWN], points[..., 1] = VALUES, after.mean[1] + after.volatility[1] * steps[::5]
    points[..., 2] = 0.0
    points[..., 2] = (outcome[:, None] - points @ WEIGHTS) / WEIGHTS[2]
    mass = np.exp(before.joint(points.reshape(-1, 4)).log_density).reshape(401, 81)
    mass *= np.outer(np.gradient(steps), np.gradient(steps[::5]))
    mass /= mass.sum()
    flat, by_outcome = points.reshape(-1, 4), mass.sum(axis=1)
    assert after.mean == pytest.approx(mass.ravel() @ flat, abs=1e-7)
    assert after.covariance == pytest.approx(
        np.cov(flat.T, aweights=mass.ravel(), ddof=0), rel=2e-3, abs=1e-14
    )
    assert book.pdf(outcome[60:340]) == pytest.approx((by_outcome / np.gradient(outcome))[60:340], rel=1e-3)
    assert book.skewness == pytest.approx(by_outcome @ steps**3, abs=1e-3)
    assert book.kurtosis == pytest.approx(by_outcome @ steps**4, rel=0.03)
    tail = np.r_[np.ones(120), 0.5, np.zeros(280)][:, None] * mass
    risk = book.risk(1 - tail.sum())
    assert risk.var[0] == pytest.approx(-outcome[120], rel=1e-3)
    at, below = mass[120] @ points[120] / mass[120].sum(), tail.ravel() @ flat / tail.sum()
    assert risk.var_contributions[0] == pytest.approx(-WEIGHTS * at, rel=2e-3)
    assert risk.es_contributions[0] == pytest.approx(-WEIGHTS * below, rel=2e-3)


@pytest.mark.parametrize("name", ["default", "snp", "gram_charlier"])
def test_the_probability_of_one_return_is_its_two_tails(name):
    before = fitted(name).forecast().uncalibrated
    mean, law = before.mean[0], before.portfolio({"USD": 1})
    expected = law.cdf(mean - 0.012) + 1 - law.cdf(mean + 0.012)
    assert fitted(name).forecast(given={"USD": mean - 0.012}).given.probability == pytest.approx(expected)


def test_the_probability_of_two_returns_under_an_expansion_is_their_frequency():
    fit = fitted("snp")
    before, condition = fit.forecast(), fit.forecast(given=GIVEN).given
    surprises = fit.scenarios(400_000, assets=list(GIVEN))[:, 0] - before.mean[KNOWN]
    loadings = (before.volatility[:, None] * before._joint.loadings[0])[KNOWN]
    metric, given = np.linalg.inv(loadings @ loadings.T), VALUES - before.mean[KNOWN]
    beyond = np.vecdot(surprises @ metric, surprises) > given @ metric @ given
    assert condition.probability == pytest.approx(beyond.mean(), rel=0.03)


@pytest.mark.parametrize("name", ["default", "factor"])
def test_calibration_takes_the_shape_and_scale_of_the_hedged_portfolio(name):
    before, after = fitted(name).forecast(), fitted(name).forecast(given=GIVEN)
    sigma, hedged = before.covariance, WEIGHTS.copy()
    hedged[KNOWN] = -np.linalg.solve(sigma[np.ix_(KNOWN, KNOWN)], sigma[np.ix_(KNOWN, REST)] @ WEIGHTS[REST])
    plain, own = before.uncalibrated.portfolio(hedged), after.uncalibrated.portfolio(WEIGHTS)
    z = (before.portfolio(hedged).quantile(0.01) - plain.mean) / plain.volatility
    risk = fitted(name).risk(WEIGHTS, given=GIVEN)
    assert risk.var[0] == pytest.approx(-own.mean - own.volatility * z)
    assert risk.var_contributions[0, KNOWN].tolist() == (-WEIGHTS[KNOWN] * VALUES).tolist()
    assert (risk.var_contributions.sum(), risk.es_contributions.sum()) == pytest.approx((*risk.var, *risk.es))
    assert risk.record is None
    assert pickle.loads(pickle.dumps(after)).portfolio(WEIGHTS).var(0.99) == pytest.approx(risk.var[0])


@pytest.mark.parametrize("name", ["default", "factor", "snp"])
def test_scenarios_revalued_in_full_give_the_loss(name):
    fit, positions = fitted(name), 1e6 * WEIGHTS
    given = {"USD": -0.04}
    risk = fit.risk(positions=positions, given=given)
    draws = fit.scenarios(200_000, weights=positions, given=given)[:, 0]
    assert (draws[:, 0] == -0.04).all()
    losses = -np.expm1(draws) @ positions
    assert risk.var_loss[0] == pytest.approx(np.quantile(losses, 0.99), rel=2e-3)
    assert risk.es_loss[0] == pytest.approx(losses[losses > risk.var_loss[0]].mean(), rel=0.01)
    assert risk.var_loss_contributions[0, 0] == pytest.approx(-positions[0] * np.expm1(-0.04))
    own, law = fit.scenarios(200_000, given=given)[:, 0], fit.forecast(given=given).uncalibrated
    assert np.cov(own.T) == pytest.approx(law.covariance, rel=0.05, abs=1e-6)
    assert stats.kstest(own[:50_000] @ WEIGHTS, law.portfolio(WEIGHTS).cdf).pvalue > 1e-3


@pytest.mark.parametrize("name", ["default", "factor", "snp"])
def test_a_book_of_given_assets_has_a_certain_loss(name):
    risk = fitted(name).risk(positions={"USD": 1e6, "CHF": -1e6}, given=GIVEN)
    assert (risk.volatility, risk.var[0], risk.es[0]) == (0.0, 0.0065, 0.0065)
    assert (*risk.var_loss, *risk.es_loss) == pytest.approx(2 * [1e6 * (np.exp(0.002) - np.exp(-0.011))])
    with pytest.raises(densecast.InputError, match="for certain"):
        fitted(name).forecast(given=GIVEN).portfolio({"USD": 1})


def test_the_second_row_of_a_path_follows_the_filter_after_the_first():
    fit, given = fitted("default"), {"USD": -0.03}
    draws = fit.scenarios(40_000, horizon=2, given=given)
    variances = [fit.append(row).forecast().volatility ** 2 for row in draws[:400, 0]]
    assert draws[:, 1].var(axis=0) == pytest.approx(np.mean(variances, axis=0), rel=0.06)
    assert draws[:, 1, 0].var() > 1.2 * fit.forecast().volatility[0] ** 2
    risk = fit.risk(WEIGHTS, horizon=2, given=given, paths=40_000)
    sums = fit.scenarios(40_000, horizon=2, given=given, weights=WEIGHTS, seed=1).sum(axis=1) @ WEIGHTS
    assert abs(risk.var[0] + np.quantile(sums, 0.01)) < 4 * risk.var_error[0]


@pytest.mark.parametrize("name", ["default", "factor", "normal"])
@pytest.mark.parametrize("given", [None, GIVEN])
@pytest.mark.parametrize("book", [WEIGHTS, np.array([1.0, 0.0, 0.0, 0.0])])
def test_a_trade_leaves_the_risk_that_its_book_has(name, given, book):
    law = fitted(name).forecast(given=given, provisional={"JPY": 1.01 * prices()["JPY"].iloc[-1]})
    changes = np.vstack([0.1 * np.eye(4), -book, -book * [0, 1, 1, 0]])
    risks = law.portfolio_risks(dict(zip("abcdef", book + changes, strict=True)))
    assert np.array(losses_after(law, book, changes, 0.99)) == pytest.approx(np.array([risks.var, risks.es]))


def test_a_part_keeps_the_condition():
    whole, part = (fitted("default").forecast(given=GIVEN, assets=each) for each in (None, ["GBP", "JPY"]))
    assert part.given == whole.given
    assert part.portfolio([1, 0]).var(0.99) == whole.portfolio({"GBP": 1}).var(0.99)
    law = stats.multivariate_t(part.mean, part.covariance * (1 - 2 / part.density["nu"]), part.density["nu"])
    assert part.joint([0.0, 0.01]).log_density[0] == pytest.approx(law.logpdf([0.0, 0.01]))


def test_an_unlikely_condition_warns():
    codes = [fitted("default").risk(WEIGHTS, given={"USD": each}).warnings[-1].code for each in (0.01, -0.1)]
    assert codes == ["given", "unlikely-condition"]


@pytest.mark.parametrize(
    ("name", "asked", "words"),
    [
        ("default", {"given": {"XXX": 0.0}}, "no asset 'XXX'"),
        ("default", {"given": {}}, "lacks a value"),
        ("default", {"given": [0.0]}, "map each asset"),
        ("default", {"given": {"USD": np.nan, "JPY": 0.0}}, "lacks a value"),
        ("default", {"given": {"USD": -10}}, "model's unit"),
        ("default", {"given": dict.fromkeys(ASSETS, 0.0)}, "every asset"),
        ("factor", {"given": GIVEN, "horizon": 2}, "provisional"),
    ],
)
def test_what_cannot_be_answered_is_refused(name, asked, words):
    with pytest.raises(densecast.InputError, match=words):
        fitted(name).risk(WEIGHTS, **asked)


def test_a_density_with_no_conditional_law_names_one_that_has():
    fit = densecast.fit(densecast.read_table(prices(stop=200)), {"density": "mme_t"}, std_errors=False)
    with pytest.raises(densecast.InputError, match="density 't'"):
        fit.forecast(given={"USD": 0.0})
