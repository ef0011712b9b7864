"""Published and brute-force values. Those under reference/ need no data from outside the repository."""

import json
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import densecast
from densecast.estimation import resolve_spec
from densecast.forecasting import Forecast
from densecast.model import structure_for
from densecast.numerics.linalg.covariance import DenseCovariance
from tests.shared import reference, shared_frame


def committed(name):
    return json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())


ARCH = committed("arch")


@pytest.mark.parametrize("asset", ARCH["fits"])
def test_the_fits_of_arch_on_the_demo(asset):
    expected = ARCH["fits"][asset]
    prices = pd.read_csv(files("densecast_service.demo") / "ecb_fx_demo_prices.csv", index_col="date")
    returns = 100 * np.log(prices.loc[: ARCH["last_date"], [asset]]).diff().iloc[1:]
    fit = densecast.fit(returns, expected["spec"] | {"dynamics": "ccc", "estimator": "joint"})
    assert fit.converged
    assert "rows-down-weighted" not in {warning.code for warning in fit.warnings}
    assert fit.log_likelihood == pytest.approx(expected["log_likelihood"], abs=1e-7)
    values = {p.name: p.value for p in fit.parameters}
    assert values == pytest.approx(expected["parameters"], rel=2e-5, abs=1e-6)
    # Both packages take the Hessian by finite differences.
    errors = {p.name: p.std_error * np.sqrt(len(returns) / (len(returns) - 1)) for p in fit.parameters}
    assert errors == pytest.approx(expected["std_errors"], rel=5e-4)
    for horizon, variance in expected["variances"].items():
        ahead = fit.forecast_at(int(horizon))
        assert ahead.mean[0] == pytest.approx(expected["means"][horizon], abs=2e-6)
        assert ahead.volatility[0] ** 2 == pytest.approx(variance, rel=2e-5)


def test_the_garch_benchmark_and_its_robust_errors():
    expected = reference("garch_benchmark")
    fit = densecast.fit(shared_frame("dem2gbp_returns"), "ccc")
    assert fit.log_likelihood == pytest.approx(expected["log_likelihood"], abs=1e-6)
    assert [p.name for p in fit.parameters] == list(expected["parameters"])
    for p in fit.parameters:
        assert p.value == pytest.approx(expected["parameters"][p.name]["est"], rel=1e-4)
        assert p.std_error == pytest.approx(expected["parameters"][p.name]["se_robust"], rel=1e-4)


@pytest.mark.parametrize(
    ("case", "spec", "tolerance", "likelihood_tolerance"),
    [
        ("rmgarch_dcc", "dcc", 5e-4, 0.15),
        ("rmgarch_gjr_dcc", {"volatility": "gjr"}, 5e-4, 0.15),
        ("stata_ccc_bivariate", {"dynamics": "ccc", "estimator": "joint"}, 1e-4, 0.001),
    ],
)
def test_the_fits_of_other_packages(case, spec, tolerance, likelihood_tolerance):
    expected = reference("stata_rmgarch")[case]
    fit = densecast.fit(100 * shared_frame("stata_stocks_returns")[["toyota", "nissan"]], spec)
    found = {f"{p.asset}.{p.name}" if p.asset in fit.assets else p.name: p.value for p in fit.parameters}
    assert fit.log_likelihood == pytest.approx(expected["loglik"], abs=likelihood_tolerance)
    assert found == pytest.approx({name: p["est"] for name, p in expected["params"].items()}, abs=tolerance)


@pytest.mark.parametrize("dynamics", ["scalar_bekk", "diagonal_bekk"])
def test_the_bekk_bounds(dynamics):
    fit = densecast.fit(shared_frame("bekks_stocks_bonds_returns"), {"mean": "zero", "dynamics": dynamics})
    assert fit.converged
    assert fit.log_likelihood >= reference("bekk")["log_likelihood"][dynamics]


def test_the_higher_of_two_garch_maxima_is_found():
    fit = densecast.fit(100 * shared_frame("dji30_daily_returns")["BA"][:1000], "ccc")
    assert fit.log_likelihood == pytest.approx(-1994.5, abs=0.05)


@pytest.mark.parametrize("family", ["gram_charlier", "snp", "mme"])
def test_the_expansions_against_quadrature(family):
    given = committed("expansion_densities")
    case, assets = given["cases"][family], ("A", "B")
    orders = sorted(map(int, case["d"][0]))
    spec = resolve_spec({"density": family, "orders": orders}, assets)
    density = structure_for(spec, assets).density
    d = np.array([own.get(str(order), 0.0) for own in case["d"] for order in orders])
    power = 1 if family == "gram_charlier" else 2

    def miss(point):
        with np.errstate(invalid="ignore"):
            return (density.report(np.abs(point) if power == 2 else point) ** power - d**power)[d != 0]

    point = np.zeros(len(d))
    solved = optimize.root(
        lambda free: miss(_placed(point, d != 0, free)) / d[d != 0] ** power,
        [0.01] * (d != 0).sum(),
        tol=1e-14,
    )
    point = _placed(point, d != 0, solved.x)
    correlation = DenseCovariance(np.array([[[1.0, given["correlation"]], [given["correlation"], 1.0]]]))
    forecast = Forecast(
        assets, np.array(given["mean"]), np.array(given["volatility"]), correlation, spec, point
    )
    first, portfolio = forecast.portfolio([1, 0]), forecast.portfolio(given["weights"])
    shocks = (given["point"] - forecast.mean) / forecast.volatility

    found = {
        "joint_log_density": forecast.joint(given["point"]).log_density[0],
        "first_marginal_log_density": np.log(first.pdf(given["point"][0])),
        "first_marginal_pit": first.cdf(given["point"][0]),
        "second_given_first_pit": forecast._joint.conditional_pits(shocks[None])[0, 1],
        "portfolio_pit": portfolio.cdf(np.dot(given["weights"], given["point"])),
    }
    assert found == pytest.approx({name: case[name] for name in found}, abs=1e-8)
    np.testing.assert_allclose(density.shape(point)[1][:, 0], case["k_squared"], atol=1e-9)
    for row in case["risk"]:
        assert portfolio.var(row["level"]) == pytest.approx(row["var"], abs=1e-7)
        assert portfolio.es(row["level"]) == pytest.approx(row["es"], abs=1e-7)


def _placed(zeros, where, values):
    point = zeros.copy()
    point[where] = values
    return point
