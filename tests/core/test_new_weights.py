"""What new weights cost a pass through: the traces, the order statistics, and a book's trades."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from densecast import InputError
from densecast.dynamics import DYNAMICS
from densecast.estimation import estimate
from densecast.forecasting import FilteredModel
from densecast.forecasting.calibration import portfolios
from densecast.forecasting.calibration.state import track_scale
from densecast.forecasting.filtering import driver_trace, history
from densecast.forecasting.filtering.driver_trace import DriverTrace
from densecast.forecasting.filtering.state import FilterState
from densecast.forecasting.inputs import weight_matrix, weight_vector
from densecast.forecasting.selection import part_of
from densecast.forecasting.trades import losses_after
from densecast.numerics.order_statistics import order_statistics, root_mean_squares
from densecast.tables import Returns
from tests.core import universes
from tests.core.designs import sample_for

LEVELS = [0.5, 0.95, 0.975, 0.99]
WINDOW = 260


@cache
def wide_rows():
    rng = np.random.default_rng(0)
    return rng.standard_t(6, (400, 19)) + rng.standard_t(6, (400, 1)) * np.linspace(0.2, 2.0, 400)[:, None]


def sample_of(rows):
    return Returns(None, tuple(map(str, range(rows.shape[1]))), rows, np.arange(len(rows)))


@cache
def case(name):
    """A calibrated model, and rows that go past its window."""
    if name == "factor":
        model, rows = universes.factor_model(True), universes.ragged(True)
        return replace(model, spec=replace(model.spec, calibrate=True)), rows
    rows = wide_rows()[:, : 19 if name == "wide" else 4].copy()
    spec = {"dynamics": "adcc", "density": "t", "calibrate": True}
    model = estimate(sample_of(rows[:WINDOW]), spec | ({"gaps": "advance"} if name == "ragged" else {})).model
    if name == "ragged":
        rows[20:30, 0] = rows[25:28, 1] = rows[300:303, 2] = np.nan
    return replace(model, dynamics_point=np.array([0.3, -2.5, 0.3])), rows


def filtered(name):
    return FilteredModel.through(*case(name), None, WINDOW)


def plain_standardised(track, weights):
    parts = []
    for block in track.path():
        held = weights[:, None] * ~block.absent
        exposures = held * block.volatility
        variances = np.einsum("pti,tij,ptj->pt", exposures, block.correlation.dense(), exposures)
        with np.errstate(invalid="ignore"):
            parts.append((held * np.nan_to_num(block.returns - block.mean)).sum(axis=2) / np.sqrt(variances))
    return np.hstack(parts)


def book_and_changes(size):
    """Trades of one asset and of several, none at all, and some that close the book or nearly do."""
    rng = np.random.default_rng(1)
    book = rng.normal(0.1, 0.2, size) * (np.arange(size) != 2)
    several = rng.normal(size=(3, size)) * (rng.random((3, size)) < 0.5)
    only_first = np.where(np.arange(size) == 0, 0.0, -book)
    closing = [only_first, 1e-7 * np.eye(size)[1] - book, -book]
    return book, np.vstack([np.diag(rng.normal(size=size)), several, np.zeros(size), *closing])


every_case = pytest.mark.parametrize("name", ["few", "ragged", "wide", "factor"])


@every_case
def test_traces_give_the_plain_standardised_returns(name):
    track = filtered(name)
    book, changes = book_and_changes(len(track.model.assets))
    weights = book + changes[:-1]
    expected = plain_standardised(track, weights)
    assert_allclose(track._rows.standardised(0, weights), expected, rtol=1e-9, atol=1e-12)
    assert_allclose(track._rows.standardised_after(book, changes[:-1]), expected, rtol=1e-9, atol=1e-12)


def test_so_they_do_for_several_groups_of_holdings():
    rows = np.hstack([wide_rows(), wide_rows()[::-1]])[:150]
    model = estimate(sample_of(rows[:100]), {"dynamics": "factor", "factors": 6}).model
    rows[105:110, 3] = rows[108:125, 20] = rows[120:, 37] = np.nan
    track, (book, changes) = FilteredModel.through(model, rows, None, 100), book_and_changes(38)
    expected = plain_standardised(track, book + changes[-7:-3])
    assert_allclose(track._rows.standardised_after(book, changes[-7:-3]), expected, rtol=1e-9, atol=1e-12)


@every_case
def test_a_row_has_the_same_bits_whatever_its_batch_and_company(name):
    model, rows = case(name)
    weights = np.add(*book_and_changes(len(model.assets)))[-8:-1]
    stepped = FilteredModel.start(model, rows[:WINDOW])
    for piece in np.split(rows[WINDOW:], [1, 2, 5, 75, 76, 79]):
        stepped = stepped.append(piece)
    expected = FilteredModel.start(model, rows)._rows.standardised(0, weights)
    assert_array_equal(stepped._rows.standardised(0, weights), expected)
    assert_array_equal(stepped._rows.standardised(WINDOW + 3, weights[1:2]), expected[1:2, WINDOW + 3 :])


@pytest.mark.parametrize("dynamics", sorted(set(DYNAMICS) - {"deco"}))
def test_drivers_stand_for_the_matrices_of_each_dynamics(dynamics, monkeypatch):
    monkeypatch.setattr(driver_trace, "_MOST_TILED_ASSETS", 0)
    rows = sample_for("dcc").values[:200]
    model = estimate(sample_of(rows), {"dynamics": dynamics}).model
    assert DriverTrace.suits(model)
    book, changes = book_and_changes(3)
    track, weights = FilteredModel.through(model, rows, None, 131), book + changes[:-1]
    found = track._rows.standardised(0, weights)
    assert_allclose(found, plain_standardised(track, weights), rtol=1e-9, atol=1e-12)
    assert_allclose(track._rows.standardised_after(book, changes[:-1]), found, rtol=1e-9, atol=1e-12)
    assert_array_equal(FilteredModel.start(model, rows)._rows.standardised(0, weights), found)


@every_case
def test_traces_are_made_once_and_counted(name, monkeypatch):
    track = filtered(name)
    size = len(track.model.assets)
    expected = track._rows.standardised(0, np.eye(size))
    monkeypatch.delattr(FilterState, "traces")
    assert_array_equal(track._rows.standardised(0, np.eye(size)), expected)

    def taken(part):
        if isinstance(part, tuple | dict):
            return sum(map(taken, part.values() if isinstance(part, dict) else part))
        return getattr(part, "nbytes", 0)

    kept = sum(taken(trace) for _, trace in track._rows._traces(0))
    assert 0.9 * kept < track._rows.kept_bytes < 2 * kept


@pytest.mark.parametrize("most", [0, 40_000])
def test_tiles_past_their_bound_are_not_kept(most, monkeypatch):
    expected = filtered("few")._rows.standardised(0, np.ones((1, 4)))
    monkeypatch.setattr(history, "_MOST_TILE_BYTES", most)
    rows = filtered("few")._rows
    assert_array_equal(rows.standardised(0, np.ones((1, 4))), expected)
    assert 0.9 * most <= rows.kept_bytes <= most
    assert "_kept" not in vars(rows)


@every_case
@pytest.mark.parametrize("calibrated", [True, False])
def test_trades_have_the_risk_of_the_portfolios_that_they_leave(name, calibrated):
    track = filtered(name)
    forecast = track.forecast() if calibrated else track.forecast().uncalibrated
    book, changes = book_and_changes(len(forecast.assets))
    var, es = losses_after(forecast, book, changes, LEVELS)
    assert track._cache.nbytes == 0
    expected = forecast.portfolio_risks({str(k): book + each for k, each in enumerate(changes)}, LEVELS)
    assert_allclose(var, expected.var, rtol=1e-9)
    assert_allclose(es, expected.es, rtol=1e-9)
    assert not var[-1].any()
    assert var[:-1, -1].min() > 0
    for k in (0, -5, -3):
        assert_array_equal(losses_after(forecast, book, changes[[k]], LEVELS), (var[[k]], es[[k]]))


def test_trades_of_a_part_and_from_an_empty_book():
    forecast = filtered("few").forecast()
    var, _ = losses_after(part_of(forecast, ["3", "1"]), np.zeros(2), np.array([[2.0, -1.0]]), 0.99)
    assert_allclose(var, [[forecast.portfolio([0, -1, 0, 2]).var(0.99)]], rtol=1e-12)
    assert losses_after(forecast, np.ones(4), np.empty((0, 4)), LEVELS)[0].shape == (0, 4)


@pytest.mark.parametrize("change", [[1.0, 0.0, 0.0], [np.nan, 0.0, 0.0, 0.0], [1e70, 0.0, 0.0, 0.0]])
def test_a_wrong_trade_is_refused(change):
    with pytest.raises(InputError, match="weight"):
        losses_after(filtered("few").forecast(), np.ones(4), np.array([change]), 0.99)


@pytest.mark.parametrize("length", [1, 7, 250, 2501])
def test_order_statistics_are_those_of_a_sort(length):
    rng = np.random.default_rng(2)
    normal = rng.standard_normal(length)
    with_outlier = np.append(normal[1:], 1e9)
    samples = np.array(
        [normal, normal.round(), 1e-200 * normal, normal + 50, with_outlier, 0 * normal, normal**5]
    )
    for ranks in (np.arange(length), np.unique(rng.integers(length, size=20))):
        assert_array_equal(order_statistics(samples, ranks), np.sort(samples)[:, ranks])
    assert_allclose(root_mean_squares(samples, length), np.sqrt((samples**2).mean(axis=1)), rtol=1e-13)
    samples[0, 0], samples[1, -1] = np.nan, np.inf
    assert np.isnan(order_statistics(samples, ranks)[:2]).all()


def test_the_record_and_the_contributions_are_the_plain_ones():
    track, levels = filtered("ragged"), np.array(LEVELS)
    weights = np.add(*book_and_changes(4))[:5]
    served = track.forecast()._portfolios(weights)
    risks, own = served.risks(levels), served._own.risks(levels)
    shares = own.var_contributions / own.var[..., None]
    shares[:, 0] = served._own.variance_parts / own.volatility[:, None] ** 2
    assert_allclose(risks.var_contributions, risks.var[..., None] * shares, rtol=1e-13)
    breached = (
        served._recent[:, None] < ((-risks.var - own.mean[:, None]) / served._scale[:, None])[..., None]
    )
    assert_array_equal(risks.record.breaches, breached.sum(axis=2))
    assert_array_equal(risks.record.out_of_sample_breaches, breached[..., WINDOW - len(track) :].sum(axis=2))


@pytest.mark.parametrize("rows", [1, 9, 250])
def test_zones_by_their_starts_are_the_binomial_ones(rows):
    tails = np.array([0.5, 0.05, 0.01, 1e-6])
    counts = np.arange(rows + 1)[:, None].repeat(4, axis=1)
    assert portfolios._zones(counts, rows, tails) == portfolios.basel_zones(counts, rows, tails)


def test_the_scale_is_tracked_as_the_formula_says():
    z, deviations = np.random.default_rng(3).standard_t(2, (3, 200)), np.array([0.5, 1.0, 2.0])
    z[1, 50:60] = np.nan
    expected = [np.array([1.0, 0.4, 3.0])]
    for row in (z / deviations[:, None]).T:
        v = expected[-1]
        expected.append(np.where(np.isnan(row), v, 0.01 + 0.97 * v + 0.02 * np.minimum(row**2, 16 * v)))
    assert_allclose(track_scale(z, deviations, expected[0]), np.transpose(expected), rtol=1e-13)


@every_case
def test_trades_in_the_same_asset_have_the_bits_that_each_has_alone(name):
    track = filtered(name)
    book, changes = book_and_changes(len(track.model.assets))
    changes = np.vstack([changes[:-1], -3.0 * changes[1::-1], changes[:1]])
    alone = [track._rows.standardised_after(book, each[None])[0] for each in changes]
    assert_array_equal(track._rows.standardised_after(book, changes), alone)


def test_many_weights_by_name_are_read_and_refused_as_each_is_alone():
    assets, usable = ("A", "7", "C"), {"one": {"C": 2, "A": -0.5}, "flat": {}, "nil": {"A": 0.0}}
    for more in ({}, {"code": {7: 1.0}}, {"dust": {"A": 1.0, "C": 1e-70}}):
        expected = [weight_vector(each, assets, may_be_flat=True) for each in (usable | more).values()]
        assert_array_equal(weight_matrix(usable | more, assets), expected)
    for wrong in ({"D": 1}, {"A": np.nan}, {"A": "x"}, {"A": [1.0]}, {"A": None}, {"A": 1e70}, {"A": 1e-70}):
        for others in (usable, {}):
            with pytest.raises(InputError, match="Portfolio 'bad'"):
                weight_matrix(others | {"bad": wrong}, assets)
