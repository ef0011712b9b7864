"""The calibrated law: its recipe, its consistency, and its memory."""

from functools import cache

import numpy as np
import pytest
from scipy import integrate, stats

import densecast
from densecast.forecasting.calibration import state as calibration
from densecast.forecasting.calibration.semiparametric import SemiparametricLaw, fit_shapes
from densecast_service.demo import PRICES
from tests.core import plain
from tests.core.designs import LEVEL, full_spec, sample_for, truth_of

WEIGHTS = np.array([0.7, -0.4, 1.1])
LEVELS = np.array([0.5, 0.9, 0.95, 0.975, 0.99, 0.999, 0.9999])
SAMPLES = {
    "normal": lambda rng: rng.standard_normal(2000),
    "heavy": lambda rng: rng.standard_t(2, 250),
    "skewed": lambda rng: 1 - rng.gamma(2, size=1000),
    "bounded": lambda rng: rng.uniform(-1, 1, 600),
}


def returns():
    return sample_for("dcc").values


@cache
def calibrated(preset="default"):
    return densecast.fit(
        returns()[:600], densecast.PRESETS[preset].to_dict() | {"calibrate": True}, std_errors=False
    )


@pytest.mark.parametrize("name", SAMPLES)
def test_a_shape_is_one_law(name):
    sample = SAMPLES[name](np.random.default_rng(0))
    shape = SemiparametricLaw(fit_shapes(sample[None]), len(sample))
    shares = np.concatenate([np.geomspace(1e-9, 0.5, 300), 1 - np.geomspace(0.499, 1e-9, 300)])[None]
    z = shape.quantile(shares)
    assert (np.diff(z) > 0).all()
    np.testing.assert_allclose(shape.cdf(z), shares, rtol=1e-7)
    slopes = (shape.cdf(z[:, :450] + 1e-6) - shape.cdf(z[:, :450] - 1e-6)) / 2e-6
    np.testing.assert_allclose(np.exp(shape.log_pdf(z[:, :450])), slopes, rtol=1e-3)

    def mean_of(power, below):
        def integrand(score):
            return shape.quantile(np.array([[stats.norm.cdf(score)]]))[0, 0] ** power * stats.norm.pdf(score)

        return integrate.fixed_quad(np.vectorize(integrand), -8.2, below, n=500)[0]

    for tail in (0.001, 0.04, 0.3):
        expected = mean_of(1, stats.norm.ppf(tail)) / tail
        assert shape.tail_mean(np.array([[tail]]))[0, 0] == pytest.approx(expected, rel=1e-4)
    assert mean_of(1, 8.2) == pytest.approx(0, abs=1e-4)
    if name != "heavy":  # whose second moment converges too slowly to integrate
        moments = [1.0, *(each[0] for each in shape.moments())]
        np.testing.assert_allclose(
            [mean_of(power, 8.2) for power in (2, 3, 4)], moments, rtol=2e-3, atol=1e-4
        )


def test_a_shape_recovers_its_samples_law():
    truth, shares = stats.t(5), np.array([[0.001, 0.01, 0.025, 0.05, 0.3, 0.95, 0.999]])
    shape = SemiparametricLaw(fit_shapes(truth.rvs((1, 400_000), random_state=0)), 400_000)
    np.testing.assert_allclose(
        shape.mean + shape.deviation * shape.quantile(shares), truth.ppf(shares), rtol=0.025
    )


def test_ties_leave_a_finite_law():
    shape = SemiparametricLaw(fit_shapes(np.repeat([[-1.0, 0.0, 0.0, 0.0, 1.0]], 100, axis=1)), 500)
    z = shape.quantile(1 - LEVELS[None])
    assert (np.diff(z) < 0).all()
    assert np.isfinite([shape.log_pdf(z), shape.cdf(z), shape.tail_mean(1 - LEVELS[None])]).all()


@pytest.mark.parametrize("preset", ["default", "deco", "scalar-bekk"])
def test_the_var_follows_the_recipe(preset):
    fit = calibrated(preset).append(returns()[600:])
    own = fit._filtered.uncalibrated.portfolio_path(WEIGHTS, [])
    z, v = (own.returns - own.mean) / own.volatility, [1.0]
    for square in z**2 / np.mean(z[:600] ** 2):
        v.append(0.01 + 0.97 * v[-1] + 0.02 * min(square, 16 * v[-1]))
    adjusted = z / np.sqrt(v[:-1])
    ordered = np.sort(adjusted[:600])
    threshold = ordered[24:26].mean()
    excesses = np.sort(threshold - ordered[:25])
    a0, a1 = excesses.mean(), np.mean(excesses * (1 - (np.arange(1, 26) - 0.35) / 25))
    index = np.clip(2 - a0 / (a0 - 2 * a1), 0, 0.45)
    quantile = threshold - stats.genpareto(index, scale=a0 * (1 - index)).isf(0.01 / (25 / 600))
    model, risk = fit.forecast().uncalibrated.portfolio(WEIGHTS), fit.risk(WEIGHTS, 0.99)

    assert risk.var[0] == pytest.approx(-model.mean - np.sqrt(v[-1]) * model.volatility * quantile, rel=1e-7)
    assert (risk.record.rows, risk.record.out_of_sample, risk.record.due[0]) == (250, 100, pytest.approx(2.5))
    assert risk.record.breaches[0] == (adjusted[-250:] < quantile).sum()
    shares = model.risk(0.99)
    np.testing.assert_allclose(risk.var_contributions / risk.var, shares.var_contributions / shares.var)


@pytest.mark.parametrize(
    ("losses", "zone"), [(0, "green"), (4, "green"), (5, "yellow"), (9, "yellow"), (10, "red")]
)
def test_the_record_has_the_basel_colour(losses, zone):
    fit = calibrated()
    for row in range(250):
        quiet = returns()[row] * 0.1
        loss = -1.1 * fit.risk(WEIGHTS).var[0] * WEIGHTS / (WEIGHTS @ WEIGHTS)
        fit = fit.append(
            loss if row % 20 == 19 and row // 20 < losses else np.sign(WEIGHTS @ quiet) * 10 * quiet
        )
    record = fit.risk(WEIGHTS).record
    assert (record.breaches[0], record.zones[0], record.out_of_sample) == (losses, zone, 250)


def test_the_figures_agree_and_scale_with_the_weights():
    forecast = calibrated().forecast()
    portfolio, larger = forecast.portfolio(WEIGHTS), forecast.portfolio(1e6 * WEIGHTS)
    risk = portfolio.risk(LEVELS)
    assert (forecast.calibrated, forecast.uncalibrated.calibrated) == (True, False)
    np.testing.assert_allclose(portfolio.cdf(-risk.var), 1 - LEVELS, rtol=1e-9)
    below = integrate.quad(lambda x: x * portfolio.pdf(x), -1.0, -risk.var[4])[0]
    assert risk.es[4] == pytest.approx(-below / 0.01, rel=1e-4)
    np.testing.assert_allclose(
        [larger.var(LEVELS), larger.es(LEVELS)], [1e6 * risk.var, 1e6 * risk.es], rtol=1e-9
    )
    np.testing.assert_allclose(risk.var_contributions.sum(axis=1), risk.var)
    assert np.abs(risk.var_contributions[0]).max() < portfolio.volatility


def test_remembered_and_fresh_portfolios_give_the_same_bits():
    live, served = calibrated(), []
    for row in returns()[600:680]:
        portfolio = live.forecast().portfolio(WEIGHTS)
        served.append([portfolio.var(0.99), portfolio.es(0.99), portfolio.cdf((WEIGHTS * row).sum())])
        live = live.append(row)
    fresh = densecast.fit(returns()[:600], std_errors=False).append(returns()[600:680])
    path = fresh._filtered.portfolio_path(WEIGHTS, [0.99], first=600)
    np.testing.assert_array_equal(served, np.column_stack([path.var, path.es, path.pit]))
    np.testing.assert_array_equal(fresh.pit(WEIGHTS).portfolio[600:], path.pit)
    many = fresh.forecast().portfolio_risks({"other": [1, 1, 1], "same": WEIGHTS}, [0.99])
    assert many.var[1, 0] == live.risk(WEIGHTS).var[0]


def test_two_appends_to_one_fit_do_not_share_their_rows():
    base = densecast.fit(returns()[:600], std_errors=False)
    calm, wild = base.append(returns()[600]), base.append(10 * returns()[601])
    found = [fit.risk(WEIGHTS).var[0] for fit in (calm, wild, base, calm)]
    for value, rows in zip(
        found, ([returns()[600]], [10 * returns()[601]], [], [returns()[600]]), strict=True
    ):
        assert value == densecast.fit(returns()[:600], std_errors=False).append(rows).risk(WEIGHTS).var[0]


def test_a_remembered_portfolio_costs_no_new_pass_and_the_memory_is_bounded(monkeypatch):
    fit, passes, calibrate = densecast.fit(returns()[:600], std_errors=False), [], calibration.calibrate
    monkeypatch.setattr(
        calibration, "calibrate", lambda *arguments: passes.append(1) or calibrate(*arguments)
    )
    monkeypatch.setattr(calibration, "_MOST_REMEMBERED", 5)
    for each in (fit, fit, later := fit.append(returns()[600:610])):
        each.risk(WEIGHTS)
        each.risk(4 * WEIGHTS)
    assert len(passes) == 1
    later.forecast().portfolio_risks({str(k): [1, k, 2] for k in range(20)}, [0.99])
    assert len(later._filtered._cache._known) == 5


def test_a_short_window_serves_the_models_own_law_with_a_warning():
    forecast = densecast.fit(returns()[:249]).forecast()
    assert not forecast.calibrated
    assert [warning.code for warning in forecast.warnings] == ["not-calibrated"]


def test_several_steps_use_the_calibrated_shocks():
    """Thin-tailed data under the Student t: calibration must pull a two-day VaR in, as it does one day's."""
    data = np.random.default_rng(1).uniform(-1, 1, (2000, 1))
    fit = densecast.fit(data, {"calibrate": True}, std_errors=False)
    risk = fit.risk([1.0], 0.99, horizon=2)
    own = fit._filtered.uncalibrated.horizon_risks({"": [1.0]}, 0.99, horizon=2)
    assert risk.var[0] == pytest.approx(stats.triang(0.5, -2, 4).ppf(0.99), rel=0.05)
    assert own.var[0, 0] > 1.05 * risk.var[0]


def test_calibration_costs_under_one_percent_where_the_model_is_right():
    spec = full_spec({"volatility": "gjr", "density": "t"})
    data = plain.simulate(spec, truth_of(spec), LEVEL, 14_000, np.random.default_rng(0))
    tails, losses = 1 - LEVELS[2:5], np.zeros(2)
    for start in range(2000, len(data), 500):
        track = (
            densecast.fit(data[start - 2000 : start], std_errors=False)
            .append(data[start : start + 500])
            ._filtered
        )
        for weights in (WEIGHTS, np.ones(3), -np.ones(3)):
            for k, each in enumerate((track, track.uncalibrated)):
                path = each.portfolio_path(weights, 1 - tails, first=2000)
                gaps = path.returns[:, None] + path.var
                losses[k] += ((tails - (gaps < 0)) * gaps).sum()
    assert losses[0] < 1.01 * losses[1]


@pytest.mark.parametrize("fitted_until", ["2015-01-14", "2015-01-15", "2015-06-30"])
def test_var_and_es_stay_in_order_after_the_franc_shock(fitted_until):
    demo = np.log(densecast.read_table(PRICES).to_frame()).diff()["2008":"2015"].dropna()
    fit = densecast.fit(demo[:fitted_until], std_errors=False)
    window = fit.observations
    track = fit.append(demo[window:])._filtered
    for weights in ({"CHF": 1}, {"CHF": -1}, np.ones(8)):
        path = track.portfolio_path(weights, LEVELS, first=window - 5)
        assert np.isfinite([path.pit, path.log_density]).all()
        assert (np.diff(path.var) > 0).all()
        assert (path.es > path.var).all()
