"""The library as a user meets it: inputs, refusals, warnings and printing."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import densecast
from densecast import InputError
from densecast.estimation import resolve_spec
from densecast.numerics.optimise import search
from densecast_service.demo import PRICES
from tests.core import plain
from tests.core.designs import LEVEL, fitted, full_spec, truth_of
from tests.refusals import refused


def noise(rows=300, assets=3, seed=0):
    return np.random.default_rng(seed).standard_normal((rows, assets))


def dated(values):
    return pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=len(values)), list("ABC"))


def codes(fit):
    return {warning.code for warning in fit.warnings}


def test_importing_the_package_does_not_load_the_compiler():
    code = "import densecast, sys; densecast.read_table, densecast.PRESETS; sys.exit('numba' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
    assert all(getattr(densecast, name) for name in densecast.__all__)


def test_print_shows_the_spec_the_outcome_and_each_parameter():
    fit = fitted("t")
    text, nu = str(fit), fit.parameter("nu")
    assert "density t" in text
    assert "3 assets, 700 rows, converged" in text
    assert f"log likelihood {fit.log_likelihood:.3f}" in text
    assert [nu.name, f"{nu.value:.6g}", f"{nu.std_error:.3g}"] in [line.split() for line in text.splitlines()]


def test_information_criteria_count_the_targeted_correlations():
    fit = fitted("dcc")
    assert fit.parameter_count == 3 * 4 + 2 + 3
    assert fit.aic == pytest.approx(2 * 17 - 2 * fit.log_likelihood)
    assert fit.bic == pytest.approx(17 * np.log(700) - 2 * fit.log_likelihood)


def test_changing_the_callers_array_changes_no_fit():
    returns = noise()
    fit, expected = densecast.fit(returns, "dcc"), densecast.fit(returns.copy(), "dcc")
    returns[:] = 0.0
    np.testing.assert_array_equal(fit.forecast().covariance, expected.forecast().covariance)


def test_weights_by_name_by_series_and_by_position_agree():
    forecast = fitted("t").forecast()
    forms = [2.0, 0.0, -1.0], {"C": -1, "A": 2}, pd.Series({"C": -1.0, "A": 2.0})
    assert len({forecast.portfolio(weights).var(0.99) for weights in forms}) == 1
    many = forecast.portfolio_risks({"list": forms[0], "other": [1.0, 1.0, 1.0]}, [0.95, 0.99])
    assert many.var[0, 1] == forecast.portfolio(forms[0]).var(0.99)


@pytest.mark.parametrize(
    ("returns", "code", "words"),
    [
        (noise(99), "too-few-rows", "at least 100 rows"),
        (noise() * [1, 0, 1] + 0.01, "constant-column", "do not vary"),
        (noise() @ [[1, 0, 1], [0, 1, -1], [0, 0, 0]], "dependent-assets", "exact combination"),
        (noise(100, 100), "too-few-rows", "'composite'"),
        (100 * np.exp(noise().cumsum(axis=0) / 100), "prices-as-returns", "kind=prices"),
        (noise() * 1e200, "not-finite", "another unit"),
    ],
)
def test_samples_that_cannot_be_fitted(returns, code, words):
    with pytest.raises(InputError, match=words) as raised:
        densecast.fit(returns, "default")
    assert raised.value.code == code


@pytest.mark.parametrize(
    ("spec", "assets", "code", "words"),
    [
        ("snp_dcc", 3, "unknown-preset", "Did you mean 'snp-dcc'"),
        ({"dynamic": "dcc"}, 3, "invalid-spec", "Did you mean 'dynamics'"),
        ({"density": "student"}, 3, "invalid-spec", "Choose from normal, t"),
        ({"targeting": "yes"}, 3, "invalid-spec", "true or false"),
        ({"dynamics": "scalar_bekk", "volatility": "gjr"}, 3, "invalid-spec", "Leave that key out"),
        ({"dynamics": "riskmetrics", "targeting": True}, 3, "invalid-spec", "'scalar_bekk'"),
        ({"volatility": "igarch", "targeting": True}, 3, "invalid-spec", "'garch'"),
        ({"orders": [4]}, 3, "invalid-spec", "use the density 'gram_charlier' or 'snp'"),
        ({"density": "gram_charlier", "orders": [3, 5]}, 3, "invalid-spec", "highest even"),
        ({"density": "snp", "orders": [4, 10]}, 3, "invalid-spec", "at most 8"),
        ({"dynamics": "cdcc", "devolatilize": 20}, 3, "invalid-spec", "use the dynamics 'dcc'"),
        ({"dynamics": "tse_tsui", "memory": 2}, 3, "invalid-spec", "between 3 and"),
        ({"dynamics": "deco", "blocks": {"x": ["0", "1"]}}, 3, "invalid-spec", "leaves out '2'"),
        (
            {"dynamics": "deco", "blocks": {"x": ["0", "1"], "y": ["1", "2"]}},
            3,
            "invalid-spec",
            "'1' more than once",
        ),
        ({"dynamics": "deco", "estimator": "composite"}, 3, "invalid-spec", "'two_step'"),
        ({"dynamics": "mbl_garch", "lags": [1]}, 3, "invalid-spec", r"Try \[1, 1\]"),
        ({"mean": "vecm"}, 3, "invalid-spec", "exactly 2 assets"),
        ("mbl-garch", 50, "invalid-spec", "at most 8 assets.*'dcc'"),
        ("scalar-bekk", 50, "invalid-spec", "set 'targeting'"),
        ({"estimator": "joint"}, 200, "invalid-spec", "leave 'estimator' out"),
    ],
    ids=str,
)
def test_a_senseless_spec_is_refused_with_a_workable_one(spec, assets, code, words):
    with refused(code, words):
        resolve_spec(spec, list(map(str, range(assets))))


def test_error_correction_needs_prices():
    with refused("invalid-spec", "needs price levels"):
        densecast.fit(noise(assets=2), {"mean": "vecm"})


@pytest.mark.parametrize(
    ("call", "code", "words"),
    [
        (lambda fit: fit.forecast().portfolio([1, 2]), "invalid-weights", "3 weights"),
        (lambda fit: fit.forecast().portfolio([0, 0, 0]), "invalid-weights", "All the weights are 0"),
        (lambda fit: fit.forecast().portfolio([1, np.nan, 0]), "invalid-weights", "not finite"),
        (lambda fit: fit.forecast().portfolio({"Z": 1}), "unknown-asset", "no asset 'Z'"),
        (
            lambda fit: fit.forecast().portfolio_risks({"x": [1, 1, 1], "y": [1, 1]}, [0.99]),
            "invalid-weights",
            "Portfolio 'y'",
        ),
        (lambda fit: fit.forecast().portfolio([1, 1, 1]).var(0.01), "invalid-levels", "use 0.99"),
        (lambda fit: fit.forecast().portfolio([1, 1, 1]).es(99), "invalid-levels", "use 0.99"),
        (lambda fit: fit.forecast().portfolio([1, 1, 1]).quantile(1.0), "invalid-probabilities", "below 1"),
        (lambda fit: fit.forecast().portfolio(dated(noise(1))), "invalid-weights", "Give one of its rows"),
        (lambda fit: fit.forecast().portfolio_risks(np.ones((2, 3))), "invalid-weights", "under a label"),
        (lambda fit: fit.forecast().joint({"A": 0.0, "B": 0.0}), "invalid-points", "no return for 'C'"),
        (lambda fit: fit.risk([1, 1, 1], [], horizon=2), "invalid-levels", "no levels"),
        (lambda fit: fit.parameter("alpha"), "unknown-parameter", "Give one of 'A', 'B', 'C'"),
        (lambda fit: fit.parameter("nu", "A"), "unknown-parameter", "Leave the asset out"),
        (lambda fit: fit.parameter("rho"), "unknown-parameter", "Choose from 'mu'"),
        (lambda fit: fit.history(pairs=[3]), "invalid-pairs", "two different assets"),
        (lambda fit: fit.history(assets=3), "unknown-asset", "no asset '3'"),
        (lambda _: densecast.fit(noise(), threads="2"), "bad-option", "threads must be a whole number"),
        (lambda _: densecast.fit(noise(), std_errors="no"), "bad-option", "True or False"),
        (lambda _: densecast.fit(noise(), progress=True), "bad-option", "must be a function"),
        (lambda _: densecast.backtest(noise(), window=200, expanding="no"), "bad-option", "True or False"),
    ],
)
def test_questions_that_cannot_be_answered(call, code, words):
    with refused(code, words):
        call(fitted("t"))


def test_numeric_codes_name_assets_and_are_not_positions():
    fit = densecast.fit(pd.DataFrame(noise() * [1, 2, 4], columns=[30, 10, 20]), "ccc")
    assert fit.risk(pd.Series({10: 1.0, 20: 0.0, 30: 0.0})).weights.tolist() == [0, 1, 0]
    assert fit.risk(pd.Series([1.0, 0.0, 0.0])).weights.tolist() == [1, 0, 0]
    assert fit.hedge(10, 20).ratio == fit.hedge("10", "20").ratio
    with refused("unknown-asset", "no asset '11'"):
        fit.risk(pd.Series({11: 1.0, 20: 0.0, 30: 0.0}))


def test_points_with_names_are_matched_by_them():
    forecast, points = fitted("t").forecast(), dated(noise(3))
    expected = forecast.joint(points.to_numpy()).log_density
    shuffled = points[["C", "A", "B"]]
    np.testing.assert_array_equal(forecast.joint(shuffled).log_density, expected)
    for row in (shuffled.iloc[0], shuffled.iloc[0].to_dict()):
        assert forecast.joint(row).log_density == expected[0]


def test_a_spec_built_by_hand_takes_its_blocks_as_a_dict():
    blocks = {"x": ["A"], "y": ["B", "C"]}
    fit = densecast.fit(dated(noise()), densecast.Spec(dynamics="deco", blocks=blocks), std_errors=False)
    assert fit.spec.to_dict()["blocks"] == blocks


def test_a_fit_can_be_sent_to_another_process():
    fit = densecast.fit(noise()).append(noise(2, seed=1))
    expected = fit.risk([1, 2, 3]).var
    assert pickle.loads(pickle.dumps(fit)).risk([1, 2, 3]).var == expected


def test_a_fit_too_short_to_calibrate_says_so():
    fit = densecast.fit(noise(200))
    assert "not-calibrated" in codes(fit)
    assert "Calibration needs a window" in str(fit)


def test_a_well_specified_fit_has_no_warnings():
    spec = full_spec({})
    assert not densecast.fit(
        plain.simulate(spec, truth_of(spec), LEVEL, 2000, np.random.default_rng(0)), spec
    ).warnings


@pytest.mark.parametrize(
    ("rows", "assets", "expected"),
    [(250, 2, set()), (249, 2, {"few-rows"}), (100, 101, {"few-rows", "fewer-rows-than-assets"})],
)
def test_a_small_sample_is_pointed_out(rows, assets, expected):
    fit = densecast.fit(noise(rows, assets), "ccc", std_errors=False)
    assert codes(fit) & {"few-rows", "fewer-rows-than-assets"} == expected


def test_constant_correlations_are_pointed_out():
    assert "constant-correlation" in codes(densecast.fit(noise(1000), "dcc"))


def test_a_break_in_volatility_puts_the_persistence_on_its_bound():
    fit = densecast.fit(noise(1000, 1) * np.geomspace(1, 300, 1000)[:, None], "ccc")
    assert "persistence-on-bound" in codes(fit)
    assert [p.name for p in fit.parameters if p.std_error is None] == ["alpha", "beta"]


def test_arch_left_in_the_residuals_is_pointed_out():
    every_fifth_day = np.where(np.arange(1500) % 5, 1.0, 4.0)[:, None]
    assert "arch-in-residuals" in codes(densecast.fit(noise(1500) * every_fifth_day, "dcc"))


def test_a_search_that_gives_up_says_so(monkeypatch):
    def impatient(state, *arguments):
        state.counts[0, search._EVALUATIONS] = 10**6
        return search.advance(state, *arguments)

    monkeypatch.setattr("densecast.numerics.optimise.maximise.advance", impatient)
    fit = densecast.fit(noise(), "default")
    assert not fit.converged
    assert "not-converged" in codes(fit)
    assert "DID NOT CONVERGE" in str(fit)


def test_progress_rises_and_can_cancel():
    shares = []
    densecast.fit(noise(), "t-dcc", progress=shares.append)
    assert len(set(shares)) > 20
    assert shares == sorted(shares)
    assert 0 < shares[0] < shares[-1] <= 1
    with pytest.raises(ZeroDivisionError):
        densecast.fit(noise(), progress=lambda share: 1 / 0)


def test_devolatilizing_takes_its_length_from_the_dates():
    weekly = dated(noise()).set_axis(pd.date_range("2015-01-02", periods=300, freq="7D"))
    assert [
        densecast.fit(r, "t-dcc", std_errors=False).spec.devolatilize for r in (weekly, dated(noise()))
    ] == [13, 20]


@pytest.mark.parametrize("preset", [name for name in densecast.PRESETS if name != "mbl-garch"])
def test_the_franc_shock_leaves_every_number_finite(preset):
    prices = densecast.read_table(PRICES).to_frame()[["USD", "CHF", "JPY"]]
    returns = np.log(prices).diff()
    fit = densecast.fit(returns["2012-09-01":"2015-01-14"], preset).append(returns["2015-01-15":"2015-01-20"])
    scores = fit.pit([1, 1, 1])
    assert all(np.isfinite(each).all() for each in vars(scores).values())
    assert scores.marginal[fit.observations, 1] < 1e-4
    assert 0 < fit.forecast().portfolio([0, 1, 0]).var(0.99) < 1
