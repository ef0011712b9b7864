"""Bars within the day are scaled by their slot, or else the fit says why not."""

import numpy as np
import pandas as pd
import pytest

import densecast
from densecast.estimation.scaling import scale_window
from densecast.fitted.arguments import as_sample
from densecast.intraday.scales import estimate_scales, misfits
from densecast.spec import PRESETS
from densecast.storage import dump_model, dump_state, load_filter, load_model
from densecast.tables.quality.calendar import date_keys
from tests.bars import HOURLY, awkward_bars, bars, minutes, session_times
from tests.shared import shared_file

EQUAL = [0.5, 0.5]


def fit(frame, spec="default"):
    return densecast.fit(frame, spec, std_errors=False)


def codes(answer):
    return [warning.code for warning in answer.warnings]


def placed(frame):
    """The profile, and the rows' places under it."""
    scaling = scale_window(as_sample(frame), "default")
    assert scaling.profile is not None, scaling.notes
    profile = scaling.profile
    return profile, profile.timetable.place(profile.start, date_keys(frame.index.to_numpy()))


def errors(frame, true):
    """The log of each row's scale over its true one, and the rows that were not the ones expected."""
    profile, (slots, expected, _) = placed(frame)
    true = np.resize(true, len(frame))
    return np.log(profile.scales[slots] / true * np.sqrt(np.mean(true**2))), frame.index[slots != expected]


@pytest.mark.parametrize("preset", PRESETS)
def test_the_known_case_has_the_risk_of_a_night_under_every_preset(preset):
    fitted = fit(shared_file("data/cases/intraday_overnight.csv"), preset)
    first = fitted.dates.astype("datetime64[h]").astype(int) % 24 == 10
    assert (fitted.pit(EQUAL).portfolio[first] < 0.01).mean() < 0.025
    assert fitted.risk(EQUAL).var == pytest.approx(0.024, rel=0.2)
    assert "overnight-gap" not in codes(fitted)
    assert "scaled by the time of day, from" in fitted.notes[-1]


def test_hourly_scales_are_recovered_despite_a_wild_tick():
    frame = bars(session_times(500), HOURLY)
    frame.iloc[[703, 704], 0] = 2.3, -2.3
    off, surprises = errors(frame, HOURLY)
    assert np.abs(off).max() < 0.12  # three standard errors
    assert not len(surprises)


def test_minute_bars_are_smoothed_but_keep_the_night_lunch_and_an_auction():
    times = [*minutes("09:01", "11:30"), *minutes("12:31", "15:00")]
    true = 1.0 + 2.0 * np.linspace(-1.0, 1.0, 300) ** 2
    true[[0, 150, 299]] = 25.0, 5.0, 12.0
    off, surprises = errors(bars(session_times(25, times), true), true)
    assert off.std() < 0.08  # each slot alone would give 0.16
    assert np.abs(off[[0, 150, 299]]).max() < 0.5
    assert not len(surprises)


def test_only_a_holiday_and_a_half_day_are_unforeseen_when_the_clocks_change():
    frame = awkward_bars()
    profile, (slots, expected, _) = placed(frame)
    timetable, days = profile.timetable, np.diff(frame.index.normalize()) / pd.Timedelta(days=1)
    assert len(timetable.times_of_day) == 7
    assert np.array_equal(slots[1:] == timetable.night, days == 1)
    assert np.array_equal(slots[1:] == timetable.weekend, days > 1)
    assert list(frame.index[slots != expected].strftime("%m-%d %H")) == ["11-21 15", "11-27 15"]


def test_a_missing_first_bar_passes_the_night_on_and_is_no_change_of_the_clocks():
    frame = bars(session_times(60), HOURLY).drop(pd.Timestamp("2024-02-07 10:00"))
    profile, (slots, expected, _) = placed(frame)
    assert slots[frame.index == "2024-02-07 11:00"] == profile.timetable.night
    assert np.array_equal(slots, expected)


def test_a_session_may_cross_midnight_and_its_bars_come_late():
    times = session_times(300) - pd.Timedelta(hours=12)
    times += pd.to_timedelta(np.random.default_rng(0).integers(0, 5, len(times)), "s")
    off, surprises = errors(bars(times, HOURLY), HOURLY)
    assert np.abs(off).max() < 0.15
    assert not len(surprises)


@pytest.mark.parametrize("weekends_closed", [False, True])
def test_a_market_that_is_open_all_day(weekends_closed):
    times = pd.date_range("2024-01-01 01:00", periods=24 * 560, freq="h")
    if weekends_closed:
        times = times[(times + pd.Timedelta(hours=2)).day_of_week < 5]
    reopens = np.append(False, np.diff(times) > pd.Timedelta(days=1))
    true = np.where(reopens, 4.0, 1.0 + 0.5 * np.sin(times.hour / 24 * 2 * np.pi))
    off, surprises = errors(bars(times, true), true)
    assert off.std() < 0.06
    assert np.abs(off[reopens]).max(initial=0.0) < 0.35
    assert not len(surprises)


def test_absent_values_leave_the_scales_much_as_they_are():
    frame = bars(session_times(200), HOURLY, assets=6)
    profile, (slots, *_) = placed(frame)
    values = np.where(np.random.default_rng(1).random(frame.shape) < 0.05, np.nan, frame)
    values[:700, 0] = np.nan
    scales = estimate_scales(values, slots, profile.timetable).values
    assert scales == pytest.approx(profile.scales, rel=0.05)
    assert not misfits(values / scales[slots, None], slots, profile.timetable).any()


def unscalable():
    whole = bars(session_times(150), HOURLY)
    rng = np.random.default_rng(0)
    ticks = whole.set_axis(whole.index + pd.to_timedelta(rng.integers(0, 3000, len(whole)), "s"))
    moved = whole.set_axis(whole.index + pd.to_timedelta(3 * (np.arange(len(whole)) >= 630), "h"))
    return [
        (whole[: 7 * 19], "fewer than 20 days"),
        (ticks, "no timetable"),
        (moved, "no timetable"),
        (whole[(whole.index < whole.index[-35]) | (whole.index.hour < 15)], "no timetable"),
        (whole.assign(A1=bars(whole.index, 1.0)["A1"]), "assets differ"),
        (whole.mul(whole.index.hour != 13, axis=0), "hardly move"),
    ]


@pytest.mark.parametrize(("frame", "reason"), unscalable())
def test_the_warning_remains_where_there_is_no_sound_profile(frame, reason):
    fitted = fit(frame, "ccc")
    assert reason in fitted.notes[-1]
    assert "overnight-gap" in codes(fitted.forecast())
    assert fitted.log_likelihood == fit(frame.to_numpy(), "ccc").log_likelihood


def test_a_mean_that_follows_prices_keeps_the_warning():
    prices = densecast.read_table(100.0 * np.exp(bars(session_times(40), HOURLY).cumsum()), kind="prices")
    assert "overnight-gap" in codes(fit(prices, {"mean": "vecm", "dynamics": "ccc"}))


def test_one_odd_asset_among_many_has_its_own_warning():
    frame = bars(session_times(150), HOURLY, assets=12)
    frame["A3"] /= np.resize(HOURLY, len(frame))
    found = fit(frame, "ccc").forecast().warnings
    assert [warning.asset for warning in found if warning.code == "overnight-gap"] == ["A3"]


def test_daily_rows_and_flat_endless_bars_are_left_alone():
    assert scale_window(as_sample(bars(pd.bdate_range("2024", periods=300), 1.0)), "default").notes == ()
    flat = as_sample(bars(pd.date_range("2024", periods=2000, freq="h"), 1.0))
    assert scale_window(flat, "default").window is flat


@pytest.fixture(scope="module")
def frame():
    return awkward_bars()


@pytest.fixture(scope="module")
def fitted(frame):
    return fit(frame[:700])


def test_the_likelihood_is_that_of_the_real_rows(frame, fitted):
    unscaled = fit(frame[:700].to_numpy())
    assert fitted.log_likelihood == pytest.approx(fitted.pit().log_score.sum(), abs=1e-6)
    assert fitted.parameter_count == unscaled.parameter_count + 7
    assert fitted.bic == pytest.approx(fitted.parameter_count * np.log(700) - 2 * fitted.log_likelihood)
    assert fitted.bic < unscaled.bic - 100


def test_rows_one_by_one_and_a_backtest_give_what_rows_at_once_do(frame, fitted):
    stepwise, served = fitted, []
    for row in range(700, len(frame)):
        served.append(stepwise.risk(EQUAL).var)
        stepwise = stepwise.append(frame[row : row + 1])
    at_once = fitted.append(frame[700:])
    assert stepwise.risk(EQUAL).var == at_once.risk(EQUAL).var
    assert np.array_equal(stepwise.pit(EQUAL).portfolio, at_once.pit(EQUAL).portfolio)
    tested = densecast.backtest(frame, window=700, refit_every=None, levels=[0.99])
    assert tested.series().var.ravel() == pytest.approx(np.ravel(served), rel=1e-10)


def test_rows_with_no_dates_take_the_expected_slots(frame, fitted):
    mixed = fitted.append(frame[700:717].to_numpy()).append(frame[717:730])
    dated = fitted.append(frame[700:730])
    assert mixed.risk(EQUAL).var == dated.risk(EQUAL).var
    assert np.array_equal(mixed.pit().log_score, dated.pit().log_score)


@pytest.mark.parametrize("spec", ["default", "snp-dcc"])
def test_later_rows_follow_the_slots_ahead(frame, spec):
    fitted = fit(frame[:698], spec)  # two bars before a Friday's close
    scales = fitted._filtered.model.profile.scales[[5, 6, 7, 1]]
    plain = fit(scale_window(as_sample(frame[:698]), spec).window.values, spec)
    assert fitted.scenarios(50, horizon=4) == pytest.approx(plain.scenarios(50, horizon=4) * scales[:, None])
    for ahead, scale in enumerate(scales, start=1):
        ours, theirs = fitted.forecast_at(ahead), plain.forecast_at(ahead)
        assert ours.covariance == pytest.approx(theirs.covariance * scale**2, rel=1e-9)
        assert ours.mean == pytest.approx(theirs.mean * scale, rel=1e-9)
    summed = sum(np.sum(fitted.forecast_at(ahead).covariance) for ahead in (1, 2, 3)) / 4
    if spec != "default":  # Calibration would change the scale.
        assert fitted.risk(EQUAL, horizon=3).volatility == pytest.approx(np.sqrt(summed), rel=0.05)


def test_a_stored_fit_goes_on_with_the_same_bits(frame, fitted):
    filtered = fitted.append(frame[700:800])._filtered
    state = load_filter(load_model(dump_model(filtered.model)), dump_state(filtered.state))
    state = state.advance(frame[800:].to_numpy(), date_keys(frame.index[800:].to_numpy()))
    assert np.array_equal(state.forecast().covariance, fitted.append(frame[700:]).forecast().covariance)


def test_paths_are_in_the_unit_of_the_data_and_tests_are_on_scaled_bars():
    frame = bars(session_times(80), HOURLY, assets=3)
    fitted = fit(frame)
    assert fitted.hedge("A0", "A1").ratio == pytest.approx(
        fitted.forecast().covariance[0, 1] / fitted.forecast().covariance[1, 1]
    )
    found = fitted.diagnostics(assets=["A0"], pairs=[])
    assert "time of day" in found.notes[1]
    assert found.assets[0].raw.variance == pytest.approx(fitted._filtered.model.scales[0] ** 2, rel=0.01)
