"""Each asset's own kind of return: reading it, checking by it, and appending under it."""

import re
import shlex
from functools import cache

import numpy as np
import pandas as pd
import pytest

import densecast
from densecast import InputError, read_table
from densecast.storage import dump_review, load_review
from densecast.tables import to_returns
from densecast.tables.quality.review import Review
from densecast_service.cli.output import with_flags
from tests.refusals import refused

MIXED = "log,BND:simple,WTI:difference,VIX:level"


@cache
def _market():
    draws = np.random.default_rng(0).standard_normal((400, 4))
    columns = {
        "SPY": 100 * np.exp(0.01 * draws[:, 0].cumsum()),
        "BND": 50 * np.exp(0.005 * draws[:, 1].cumsum()),
        "WTI": 10 * np.cos(np.arange(400) / 100) + 0.1 * draws[:, 2].cumsum(),
        "VIX": 20 + draws[:, 3],
    }
    return pd.DataFrame(columns, pd.bdate_range("2020-01-01", periods=400, name="date"))


def market():
    """Oil is negative in the last rows."""
    return _market().copy()


def plain_returns(frame):
    columns = np.log(frame.SPY).diff(), frame.BND.pct_change(), frame.WTI.diff(), frame.VIX
    return pd.concat(columns, axis=1).iloc[1:]


@pytest.mark.parametrize(
    "returns",
    [
        MIXED,
        " VIX : level, WTI:difference ,BND:simple,SPY:log",
        {"BND": "simple", "WTI": "difference", "VIX": "level"},
        '{"*": "log", "BND": "simple", "WTI": "difference", "VIX": "level"}',
    ],
)
def test_each_column_becomes_its_own_kind(returns):
    table = read_table(market(), returns=returns)
    assert (table.kind, table.unit, table.returns) == ("prices", "decimal", "log")
    assert table.asset_returns == {"BND": "simple", "WTI": "difference", "VIX": "level"}
    np.testing.assert_allclose(to_returns(table).values, plain_returns(market()), atol=1e-14)


def test_a_move_across_a_gap_is_of_its_own_kind():
    frame = market()
    frame.iloc[7, 0] = np.nan
    sample = to_returns(read_table(frame, returns=MIXED), ["VIX", "WTI", "SPY"])
    np.testing.assert_allclose(sample.values, plain_returns(frame.dropna())[list(sample.assets)], atol=1e-14)


def test_one_kind_spelled_by_asset_is_a_table_of_one_kind():
    table = read_table(market()[["WTI"]], returns="log,WTI:difference")
    assert (table.returns, table.asset_returns, table.unit) == ("difference", {}, None)


@pytest.mark.parametrize(
    ("returns", "code", "words"),
    [
        ("log,OIL:difference", "unknown-asset", "'OIL'.*Choose from 'SPY'"),
        ("log,WTI:diff", "bad-option", "'WTI' cannot be 'diff'"),
        ({"WTI": ["level"]}, "bad-option", "'WTI' cannot be"),
        ("level", "bad-option", "cannot be 'level'.*VIX:level"),
        ("log,simple", "bad-option", "more than one kind"),
        ("WTI:level,WTI:difference", "bad-option", "more than one kind for 'WTI'"),
        ('{"WTI": "level"', "bad-option", "not valid JSON"),
        (None, "bad-option", "cannot be 'None'"),
    ],
)
def test_a_wrong_name_or_kind_is_refused(returns, code, words):
    with refused(code, words):
        read_table(market(), returns=returns)


def remedy(source, **options):
    """The `returns` that a refusal names. A shell must read the same from a command's message."""
    with pytest.raises(InputError) as caught:
        read_table(source, **options)
    end, message = r"(.*?)( \(or |\. |\.$)", caught.value.message
    kinds = re.search(f"use returns={end}", message)[1]
    assert shlex.split(re.search(f"use --returns {end}", with_flags(message))[1]) == [kinds]
    return kinds


@pytest.mark.parametrize("name", ["Brent", "ICE: B", "Oil, Brent"])
@pytest.mark.parametrize(("given", "kept"), [("log", {}), ("simple,VIX:level", {"VIX": "level"})])
def test_the_remedy_for_negative_prices_works_as_it_is_written(name, given, kept):
    frame = market().assign(**{name: market().WTI - 1})
    table = read_table(frame, returns=remedy(frame, returns=given))
    assert table.asset_returns == {"WTI": "difference", name: "difference", **kept}
    assert table.returns == given.partition(",")[0]


def test_so_does_that_for_a_yield_with_percent_signs():
    file = b"date,SPY,UST\n2024-01-02,470.5,0.05%\n2024-01-03,468.1,-0.02%\n"
    table = read_table(file, returns=remedy(file))
    np.testing.assert_allclose(to_returns(table).values, [[np.log(468.1 / 470.5), -0.07]])


def test_a_level_does_not_make_returns_ambiguous_nor_their_units_mixed():
    frame = plain_returns(market()).assign(VIX=market().VIX, WTI=50 * market().WTI.diff())
    table = read_table(frame, returns=MIXED)
    assert (table.kind, [note for note in table.notes if "Check" in note]) == ("returns", [])


def test_the_checks_judge_each_asset_by_its_own_kind():
    frame = market()[["SPY", "WTI"]]
    frame.iloc[100:, 1] += 0.6  # a quiet day for oil, but a leap if it were a log return
    frame.iloc[300:, 0] *= 0.85
    frame.iloc[300:, 1] -= 0.2  # as large a number, which does not make the fall the market's
    sample = to_returns(read_table(frame, returns="WTI:difference"))
    assert Review.start(sample.first(100)).warnings() == ()
    review = load_review(dump_review(Review.start(sample.first(299))))
    [warning] = review.append(sample.values[299:300], None).warnings()
    assert re.match(r"The price of 'SPY' falls by 1\d\.\d%", warning.message)
    frame.iloc[200, 1] += 30
    assert "'WTI' moves by " in read_table(frame, returns="WTI:difference").notes[-1]


def test_a_fit_appends_prices_by_its_own_kinds():
    frame = market()
    fit = densecast.fit(read_table(frame[:390], returns=MIXED), "ccc", std_errors=False)
    expected = fit.append(plain_returns(frame)[389:]).forecast().covariance
    for rows in (frame[389:].to_csv().encode(), read_table(frame[389:], kind="prices", returns="difference")):
        np.testing.assert_allclose(fit.append(rows).forecast().covariance, expected, rtol=1e-10)
    with refused("non-positive-price", "start anew.*WTI:difference,VIX:level,SPY:difference"):
        fit.append(read_table(frame[389:].assign(SPY=-1.0), kind="prices", returns="difference"))
    with refused("mixed-units", f"the fit {MIXED}"):
        fit.append(read_table(plain_returns(frame)[389:], kind="returns", returns="WTI:simple"))


def test_vecm_takes_the_log_prices_of_a_mixed_table_and_no_others():
    table = read_table(market(), returns="WTI:difference")
    pair = to_returns(table, ["SPY", "BND"])
    np.testing.assert_array_equal(pair.log_prices, np.log(market().to_numpy()[0, :2]))
    with refused("invalid-spec", "log returns"):
        densecast.fit(to_returns(table, ["SPY", "WTI"]), {"mean": "vecm"})
