"""Units, column order and threads change only what they should."""

import numpy as np
import pytest

import densecast
from densecast import storage
from densecast.estimation import estimate
from densecast.fitted.arguments import as_sample
from densecast.tables import to_returns
from tests.core.designs import market

WEIGHTS = {"A": 0.5, "B": -0.2, "C": 0.9}
POWERS = {"mu": 1, "omega": 2, "c": 1, "r": 2}  # of the unit
PRESETS = pytest.mark.parametrize("preset", densecast.PRESETS)


def returns():
    return np.log(market().to_frame()).diff()[1:]


@PRESETS
def test_the_same_data_gives_the_same_bytes(preset):
    first, second = (estimate(to_returns(market()), preset, threads=threads) for threads in (1, 2))
    assert storage.dump_model(first.model) == storage.dump_model(second.model)
    assert first.summary == second.summary


def test_threads_change_no_bit_when_there_are_many_blocks():
    rng = np.random.default_rng(1)
    sample = as_sample(rng.standard_t(6, (900, 24)) + rng.standard_t(6, (900, 1)))
    first, second = (estimate(sample, "default", threads=threads) for threads in (1, 3))
    assert storage.dump_model(first.model) == storage.dump_model(second.model)
    assert first.summary == second.summary


@PRESETS
@pytest.mark.parametrize("unit", [1e-3, 1e4])
def test_scaling_the_returns_scales_the_answers(preset, unit):
    base, scaled = (densecast.fit(returns() * factor, preset, std_errors=False) for factor in (1.0, unit))
    assert scaled.log_likelihood + 3 * base.observations * np.log(unit) == pytest.approx(
        base.log_likelihood, abs=1e-3
    )
    # MBL's likelihood is so flat in places that rounding moves where its search stops.
    rtol = 2e-3 if preset == "mbl-garch" else 1e-6
    np.testing.assert_allclose(scaled.forecast().covariance, base.forecast().covariance * unit**2, rtol=rtol)
    np.testing.assert_allclose(scaled.pit(WEIGHTS).portfolio, base.pit(WEIGHTS).portfolio, atol=rtol)
    for p, q in zip(base.parameters, scaled.parameters, strict=True):
        assert q.value / unit ** POWERS.get(p.name, 0) == pytest.approx(p.value, rel=10 * rtol, abs=rtol)


@pytest.mark.parametrize("spec", [*densecast.PRESETS, {"estimator": "composite"}], ids=str)
def test_reordering_the_assets_reorders_the_answers(spec):
    base, other = (densecast.fit(returns()[list(order)], spec, std_errors=False) for order in ("ABC", "CAB"))
    back = [1, 2, 0]
    # BEKK and MBL search over Cholesky factors, so their paths differ, and end within the search's tolerance.
    rtol = 2e-3 if base.spec.volatility is None else 1e-6
    assert other.log_likelihood == pytest.approx(base.log_likelihood, abs=rtol)
    np.testing.assert_allclose(
        other.forecast().covariance[np.ix_(back, back)], base.forecast().covariance, rtol
    )
    np.testing.assert_allclose(other.pit().marginal[:, back], base.pit().marginal, atol=rtol)
    assert other.forecast().portfolio(WEIGHTS).es(0.99) == pytest.approx(
        base.forecast().portfolio(WEIGHTS).es(0.99), rel=rtol
    )
