import numpy as np
import pandas as pd
import pytest

from densecast.errors import InputError
from densecast.tables import date_texts, read_table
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
    with pytest.raises(InputError, match=r"'wti_spot' on 2020-04-20 is -36\.98.*returns=difference"):
        read_table(path)
    assert read_table(path, returns="difference").kind == "prices"


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("bloomberg_gld.xlsx", "not-a-table"),
        ("investing_com_sp500.csv", "bad-date"),
        ("ken_french_factors_daily.csv", "ragged-row"),
        ("long_symbol_date_price.csv", "bad-date"),
        ("yahoo_n225_null_rows.csv", "quote-fields"),
        ("yfinance_multiticker.csv", "bad-date"),
    ],
)
def test_vendor_layouts_are_refused_and_not_misread(name, code):
    with pytest.raises(InputError) as refusal:
        read_table(shared_file(f"data/exports/{name}"))
    assert refusal.value.code == code
