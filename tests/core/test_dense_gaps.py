"""The dense models under `gaps: "advance"`."""

from dataclasses import astuple, replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

import densecast
from densecast import storage
from densecast.dynamics import DYNAMICS
from densecast.estimation import resolve_spec
from densecast.forecasting import FilteredModel, FilterState
from densecast.forecasting.filtering.history import ReturnHistory
from tests.core import plain
from tests.core.designs import LEVEL, full_spec, sample_for, truth_of

CASES = {name: {"dynamics": name} for name, kind in DYNAMICS.items() if kind.takes_gaps} | {
    "default": {"volatility": "gjr", "density": "t"},
    "bl_garch": {"volatility": "bl_garch", "mean": "ma1"},
    "igarch": {"volatility": "igarch", "mean": "ar1"},
    "var1": {"mean": "var1"},
    "bekk-t": {"dynamics": "scalar_bekk", "density": "t"},
}
every_case = pytest.mark.parametrize("case", CASES)
both_kinds = pytest.mark.parametrize("spans", [False, True])


@cache
def fitted(case):
    return densecast.fit(sample_for("var1"), CASES[case] | {"gaps": "advance"}, std_errors=False)


def state_of(case, spans):
    model = replace(fitted(case)._filtered.model, spans_gaps=spans)
    return FilterState.start(model).advance(sample_for("var1").values)


def blanked(values, absent, spans):
    """If returns span gaps, each takes in those that were blanked before it."""
    rows = values.copy()
    for t in range(1, len(rows) if spans else 0):
        rows[t] += rows[t - 1] * absent[t - 1]
    return np.where(absent, np.nan, rows)


def ragged(spans, together=True):
    absent = np.zeros((50, 3), dtype=bool)
    absent[2, 0] = absent[3, 1] = absent[15:42, 2] = absent[49, 0] = True
    if together:
        absent[6:8, :2] = absent[8, 1] = absent[9, 1:] = absent[38:40, 0] = True
    return blanked(sample_for("var1").values[200:250], absent, spans)


def forecasts(state, rows):
    blocks = [block for _, block in state.blocks(rows)]
    volatility = np.concatenate([block.volatility for block in blocks])
    correlation = np.concatenate([block.correlation.dense() for block in blocks])
    covariance = correlation * volatility[:, :, None] * volatility[:, None, :]
    return np.concatenate([block.mean for block in blocks]), covariance


@every_case
@both_kinds
def test_gaps_follow_the_plain_equations(case, spans):
    fit, rows = fitted(case), ragged(spans, together=case != "adcc")
    window = sample_for("var1").values
    expected = plain.filter_ragged(fit.spec.to_dict(), plain.parameters_of(fit), window, rows, spans)
    mean, covariance = forecasts(state_of(case, spans), rows)
    np.testing.assert_allclose(mean, expected[0], rtol=0, atol=1e-8)
    np.testing.assert_allclose(covariance, expected[1], rtol=1e-6, atol=1e-11)


def test_adcc_expects_the_products_of_falls():
    dynamics = fitted("adcc")._filtered.model.structure.dynamics
    mean, covariance = np.array([-0.8, 0.3, -0.5]), np.array([[0, 0, 0], [0, 0.7, 0.4], [0, 0.4, 0.9]])
    draws = np.random.default_rng(0).multivariate_normal(mean, covariance, 400_000)
    products, _ = dynamics.expected_products(np.zeros(3), mean, covariance, np.empty((0, 3)))
    np.testing.assert_allclose(products[1], plain.moment(np.minimum(draws, 0)), atol=0.01)


@every_case
@both_kinds
def test_row_by_row_through_storage_gives_the_bits_of_rows_at_once(case, spans):
    start, rows, weights = state_of(case, spans), ragged(spans), [0.7, -0.4, 1.1]
    at_once, scores = start.score(rows, weights)
    state, singles = start, []
    for row in rows:
        state, own = storage.load_filter(start.model, storage.dump_state(state)).score(row, weights)
        singles.append(astuple(own))
    assert storage.dump_state(state) == storage.dump_state(at_once) == storage.dump_state(start.advance(rows))
    for whole, *parts in zip(astuple(scores), *singles, strict=True):
        np.testing.assert_array_equal(whole, np.concatenate(parts))


def test_whole_rows_give_the_bits_that_they_give_under_wait():
    waiting = densecast.fit(sample_for("var1"), CASES["default"], std_errors=False)
    assert storage.dump_state(waiting._filtered.state) == storage.dump_state(state_of("default", True))
    np.testing.assert_equal(astuple(waiting.pit()), astuple(fitted("default").pit()))


def test_traces_cover_the_assets_that_are_present():
    state, rows = state_of("default", True), ragged(True)
    weights = np.array([[0.7, -0.4, 1.1], [0.0, 0.0, 1.0]])
    found = ReturnHistory(rows, state).standardised(0, weights)
    (mean, covariance), held = forecasts(state, rows), weights[:, None] * ~np.isnan(rows)
    with np.errstate(invalid="ignore"):
        deviations = np.sqrt(np.einsum("pti,tij,ptj->pt", held, covariance, held))
        expected = (held * np.nan_to_num(rows - mean)).sum(axis=2) / deviations
    np.testing.assert_allclose(found, expected, rtol=1e-10)
    np.testing.assert_array_equal(np.isnan(found[1]), np.isnan(rows[:, 2]))


@both_kinds
def test_pits_are_uniform_after_gaps(spans):
    spec, rng = full_spec(CASES["default"]), np.random.default_rng(4)
    values = plain.simulate(spec, truth_of(spec), LEVEL, 4000, rng)
    model = densecast.fit(values, spec | {"gaps": "advance"}, std_errors=False)._filtered.model
    absent = rng.random(values.shape) < 0.15
    absent[1:] |= absent[:-1] & (rng.random(absent[1:].shape) < 0.5)
    absent[absent.all(axis=1)] = absent[0] = False
    start = FilterState.start(replace(model, spans_gaps=spans))
    scores = start.score(blanked(values, absent, spans), [1.0, -0.5, 0.8])[1]
    back = absent[:-1] & ~absent[1:]
    for pits in (scores.marginal[1:][back], scores.conditional[1:][back], scores.portfolio[1:][back.any(1)]):
        assert stats.kstest(pits, "uniform").pvalue > 0.01
        assert np.mean((pits < 0.05) | (pits > 0.95)) == pytest.approx(0.1, abs=0.025)


@pytest.mark.parametrize("case", ["default", "cdcc", "igarch", "bekk-t"])
@pytest.mark.parametrize("listed", [False, True])
def test_a_long_absence_is_stable_even_where_the_model_fits_badly(case, listed):
    model = replace(fitted(case)._filtered.model, spans_gaps=True)
    rows = sample_for("var1").values * [1, -1, 1]  # against the fitted correlation
    rows[int(listed) : -1, 2] = np.nan
    mean, covariance = forecasts(FilterState.start(model), rows)
    ratios = np.sqrt(covariance[:, 2, 2]) / model.scales[2]
    assert ratios[:-1].min() > 0.5
    assert ratios[:-1].max() < 2.0
    # Only an asset that had a price before has a gap to span.
    assert (ratios[-1] > 10) == listed
    assert listed or abs(mean[-1, 2]) < model.scales[2]


def test_a_fall_during_a_halt_raises_the_volatility():
    state, rows = state_of("default", True), np.zeros((6, 3))
    rows[:5, 2] = np.nan
    before = state.advance(rows[:5]).forecast().volatility[2]
    rows[5, 2] = -20 * before
    assert state.advance(rows).forecast().volatility[2] > 1.5 * before


def test_a_wild_row_with_a_gap_is_refused():
    with pytest.raises(densecast.InputError, match="too extreme"):
        state_of("default", True).advance([1e200, np.nan, 0.0])


@pytest.mark.parametrize(
    ("spec", "remedy"),
    [
        ({"mean": "vecm"}, "mean 'constant'"),
        ({"dynamics": "tse_tsui"}, "dynamics 'dcc'"),
        ({"dynamics": "mbl_garch"}, "dynamics 'dcc'"),
        ({"devolatilize": 5}, "leave 'devolatilize' out"),
        ({"density": "snp"}, "density 't'"),
    ],
)
def test_a_part_that_cannot_advance_is_refused_with_a_remedy(spec, remedy):
    with pytest.raises(densecast.InputError, match=f"Set 'gaps' to 'wait', or .*{remedy}"):
        resolve_spec(spec | {"gaps": "advance"})


def test_a_filtered_model_takes_a_ragged_window_and_stores_a_late_listing():
    model, rows = state_of("default", True).model, ragged(True)
    rows[:5, 2] = np.nan
    early = FilterState.start(model).advance(rows[:3])
    resumed = storage.load_filter(model, storage.dump_state(early)).advance(rows[3:])
    filtered = FilteredModel.start(model, rows[:20]).append(rows[20:])
    assert storage.dump_state(filtered.state) == storage.dump_state(resumed)
    np.testing.assert_array_equal(np.isnan(filtered.scores().marginal), np.isnan(rows))
