"""Simulated bars within the day, whose scales are known."""

import numpy as np
import pandas as pd

HOURS = [f"{hour}:00" for hour in range(10, 17)]
HOURLY = np.array([3.0, 1.3, 1.0, 0.7, 0.8, 1.0, 1.4])  # the first spans the night


def session_times(days, times=HOURS, start="2024-01-02"):
    offsets = pd.to_timedelta([f"{time}:00" for time in times]).to_numpy()
    return pd.DatetimeIndex((pd.bdate_range(start, periods=days).to_numpy()[:, None] + offsets).ravel())


def minutes(first, last, step=1):
    return pd.date_range(f"2024-01-01 {first}", f"2024-01-01 {last}", freq=f"{step}min").strftime("%H:%M")


def bars(times, scales, assets=2, seed=0):
    """Student shocks with a correlation of 0.5, under a volatility that drifts. `scales` repeat."""
    rng, rows = np.random.default_rng(seed), len(times)
    shocks = (rng.normal(size=(rows, assets)) + rng.normal(size=(rows, 1))) / np.sqrt(2.0)
    shocks *= np.sqrt(6.0 / rng.chisquare(8, (rows, 1)))
    sizes = 0.002 * np.exp(0.3 * np.sin(np.linspace(0.0, 9.0, rows))) * np.resize(scales, rows)
    return pd.DataFrame(shocks * sizes[:, None], times.rename("date"), [f"A{k}" for k in range(assets)])


def awkward_bars(days=130):
    """New York's hours in UTC, over a change of the clocks, with a holiday and a half day near the end."""
    frame = bars(session_times(days, start="2024-06-03"), HOURLY)
    times = frame.index
    closed = (times.normalize() == "2024-11-20") | ((times.normalize() == "2024-11-26") & (times.hour > 13))
    frame.index = times.tz_localize("America/New_York").tz_convert(None)
    return frame[~closed]
