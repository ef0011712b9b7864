import numpy as np
import pandas as pd
import pytest

from densecast.tables import read_table, to_returns

DAYS = pd.date_range("2024-01-01", periods=200)
RETURNS = pd.DataFrame(np.random.default_rng(3).normal(0, 0.01, (200, 2)), DAYS, ["A", "B"])
PRICES = 100 * np.exp(RETURNS.cumsum())
LATER = DAYS >= "2024-04-01"


def with_b(frame, where, values):
    return frame.assign(B=frame.B.mask(where, values))


CASES = {
    "split": (with_b(PRICES, LATER, PRICES.B / 2), "'B' leaps from .* on 2024-04-01. Check for a split"),
    "misplaced point": (with_b(PRICES, DAYS == "2024-04-01", PRICES.B * 10), "'B' leaps .* on 2024-04-01"),
    "a price among returns": (with_b(RETURNS, DAYS == "2024-04-01", 1.5), "'B' moves by 1.5 on 2024-04-01"),
    "a split among returns": (
        with_b(RETURNS, DAYS == "2024-04-01", -0.46),
        "'B' moves by -0.46 on 2024-04-01",
    ),
    "missing rows": (PRICES[DAYS.month != 4], "no rows between 2024-03-31 and 2024-05-01"),
    "a mistyped year": (
        PRICES.rename({DAYS[91]: pd.Timestamp("2042-04-01")}),
        "out of order.* 2024-04-02 came after 2042-04-01",
    ),
    "weeks, then days": (PRICES[LATER | (DAYS.day_of_week == 0)], "not of one frequency: between 2024-01-01"),
    "stale": (
        with_b(PRICES, DAYS.month == 4, PRICES.B["2024-03-31"]),
        "'B' .* 30 rows running, first on 2024-04-01",
    ),
    "mostly zero": (with_b(RETURNS, np.arange(200) % 4 > 0, 0), "'B' does not move in 150 of 200 rows"),
    "twins": (PRICES.assign(B=(PRICES.A * 3).round(2)), "'A' and 'B' move almost as one"),
    "two units": (RETURNS * [1, 100], r"'B' are \d+ times the size of those of 'A'"),
    "change of unit": (
        with_b(RETURNS, LATER, RETURNS.B * 100)[["B"]],
        "'B' change their scale on 2024-04-01",
    ),
    "risk-free rate": (RETURNS.assign(B=np.linspace(1e-4, 2e-4, 200)), "'B': small and steady"),
}


@pytest.mark.parametrize("case", CASES)
def test_suspect_values_are_noted_with_asset_and_date(case):
    frame, note = CASES[case]
    assert pd.Series(read_table(frame).notes).str.contains(note).any()


@pytest.mark.parametrize(("frame", "kind"), [(PRICES, "prices"), (RETURNS, "returns")])
def test_clean_values_get_no_note(frame, kind):
    assert read_table(frame, kind=kind).notes == ()


@pytest.mark.parametrize("pace", ["B", "W", "ME", "QE", "YE", "bh"])
def test_an_even_calendar_gets_no_note(pace):
    assert (
        read_table(PRICES.set_axis(pd.date_range("1900", periods=200, freq=pace)), kind="prices").notes == ()
    )


def test_a_return_across_a_long_gap_is_noted():
    notes = to_returns(read_table(with_b(PRICES, DAYS.month == 4, np.nan))).notes
    assert "The return on 2024-05-01 spans 31 rows, because of a gap in 'B'" in notes[-1]


def test_two_spellings_of_a_symbol_are_noted():
    notes = read_table(b"date,symbol,price\n2024-01-02,msft,1.5\n2024-01-03,MSFT,1.6\n").notes
    assert "'msft', 'MSFT' were taken as different assets" in notes[0]


def test_a_leap_is_noted_in_the_shortest_table():
    notes = read_table(b"date,DAX\n2024-01-02,998\n2024-01-03,\n2024-01-04,1.002\n").notes
    assert "'DAX' leaps from 998 to 1.002 on 2024-01-04" in notes[-1]
