import numpy as np
import pandas as pd
import pytest

from densecast.tables import date_texts, read_table
from tests.refusals import refused
from tests.shared import shared_file


@pytest.mark.parametrize(
    "name",
    [
        "bekks_stocks_bonds_returns",
        "brooks_sp500_spot_futures_monthly_prices",
        "crypto_daily_prices",
        "dem2gbp_returns",
        "dji30_daily_returns",
        "dji30_weekly_returns",
        "ecb_fx_demo_prices",
        "multiasset_qrmdata_prices",
        "sp500_471stocks_prices",
        "stata_stocks_returns",
    ],
)
def test_real_files_read_as_pandas_reads_them(name):
    path = shared_file(f"data/{name}.csv")
    table, frame = read_table(path), pd.read_csv(path)
    if "date" in frame:
        assert date_texts(table.dates) == frame.pop("date").tolist()
    assert (table.kind, table.assets) == (name.rpartition("_")[2], tuple(frame.columns))
    np.testing.assert_array_equal(table.values, frame)


def test_negative_oil_prices_are_not_taken_for_returns():
    path = shared_file("data/wti_spot_futures_prices.csv")
    with refused("non-positive-price", r"'wti_spot' on 2020-04-20 is -36\.98.*returns=difference"):
        read_table(path)
    assert read_table(path, returns="difference").kind == "prices"


@pytest.mark.parametrize(
    ("name", "assets", "rows", "first_date", "first_value"),
    [
        ("bloomberg_gld.xlsx", "PX_LAST", 699, "2005-01-03", 43.02),
        ("fred_dexuseu.csv", "DEXUSEU", 699, "1999-01-04", 1.1812),
        ("investing_com_sp500.csv", "Price", 699, "2018-04-23", 2670.29),
        ("ken_french_factors_daily.csv", "Mkt-RF,SMB,HML,RF", 695, "1926-07-01", 0.1),
        ("long_symbol_date_price.csv", "MSFT,AMZN,IBM,GOOG,AAPL", 123, "2000-01-01", 39.81),
        ("yahoo_n225_null_rows.csv", "Adj Close", 699, "2015-05-11", 19620.910156),
        ("yfinance_multiticker.csv", "BND,SPY,TSLA", 697, "2015-07-01", 60.816749572753906),
    ],
)
def test_vendors_exports_need_no_option(name, assets, rows, first_date, first_value):
    table = read_table(shared_file(f"data/exports/{name}"))
    assert (",".join(table.assets), len(table.values)) == (assets, rows)
    assert (date_texts(table.dates)[0], table.values[0, 0]) == (first_date, first_value)
    assert table.kind == ("returns" if "french" in name else "prices")


def test_retired_currencies_are_left_out_and_a_pegged_one_is_named():
    path = shared_file("data/exports/ecb_eurofxref_hist.csv")
    table, frame = read_table(path), pd.read_csv(path, index_col=0).dropna(axis=1, how="all")
    assert table.assets == tuple(frame.columns)
    np.testing.assert_array_equal(table.values, frame[::-1])
    assert "Left out 'CYP'" in table.notes[0]
    assert "'BGN' does not move" in table.notes[-1]
