"""People's files, through the running service."""

import gzip
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from tests.service.calls import WAIT, csv, new_name, ok, prices, problem, warnings
from tests.shared import shared_file
from tests.tables.test_mixed_forms import ASSETS, damaged, written


def one_call(service, content, **params):
    return service.client.post("/v1/forecasts", content=content, params=params)


@pytest.mark.parametrize(
    ("name", "assets"),
    [
        ("exports/bloomberg_gld.xlsx", 1),
        ("exports/fred_dexuseu.csv", 1),
        ("exports/investing_com_sp500.csv", 1),
        ("exports/ken_french_factors_daily.csv", 4),
        ("exports/yahoo_n225_null_rows.csv", 1),
        ("exports/yfinance_multiticker.csv", 3),
        ("bekks_stocks_bonds_returns.csv", 2),
        ("brooks_sp500_spot_futures_monthly_prices.csv", 2),
        ("crypto_daily_prices.csv", 9),
        ("dem2gbp_returns.csv", 1),
        ("dji30_daily_returns.csv", 30),
        ("ecb_fx_demo_prices.csv", 8),
        ("stata_stocks_returns.csv", 3),
        ("dji30_weekly_returns.csv", 30),
        ("multiasset_qrmdata_prices.csv", 12),
        ("exports/ecb_eurofxref_hist.csv", 29),
        ("exports/long_symbol_date_price.csv", 5),
    ],
)
def test_a_real_file_reaches_a_forecast_with_no_option(service, name, assets):
    answer = ok(one_call(service, shared_file(f"data/{name}").read_bytes()))
    assert (answer["fit"]["converged"], len(answer["forecast"]["covariance"])) == (True, assets)


@pytest.mark.parametrize(
    ("name", "code", "cause", "remedy"),
    [
        ("exports/long_symbol_date_price.csv", "too-few-rows", "'GOOG' starts last", {"assets": "MSFT,IBM"}),
        (
            "wti_spot_futures_prices.csv",
            "non-positive-price",
            "returns=difference",
            {"returns": "difference"},
        ),
    ],
)
def test_a_real_file_that_cannot_be_fitted_says_why(service, name, code, cause, remedy):
    content = shared_file(f"data/{name}").read_bytes()
    problem(one_call(service, content, spec="default"), 422, code, cause, f"{min(remedy)}=")
    assert len(ok(one_call(service, content, **remedy))["forecast"]["assets"]) == 2


def test_any_form_is_stored_and_no_damage_is_the_servers_fault(service):
    path = f"/v1/datasets/{new_name()}"
    for seed in range(20):
        assert service.client.put(path, content=written(seed)[0]).json()["assets"] == list(ASSETS)
    statuses = Counter(service.client.put(path, content=damaged(seed)).status_code for seed in range(150))
    assert statuses.keys() == {200, 422}


def test_an_option_settles_a_doubt_and_appends_follow_it(service):
    path, table = f"/v1/datasets/{new_name()}", b"Datum;Hoch;Schluss\n02.01.2024;1.240;1.234,5\n"
    problem(service.client.put(path, content=table), 422, "ambiguous-date", "date_order=dmy")
    ok(service.client.put(path, content=table, params={"date_order": "dmy"}), 201)
    row = b"Datum;Hoch;Schluss\n01.02.2024;1.250;1.236\n"
    assert ok(service.client.post(f"{path}/observations", content=row))["last_date"] == "2024-02-01"
    plain = b"date,Schluss\n2024-02-01,1236\n"
    assert ok(service.client.post(f"{path}/observations", content=plain))["unchanged"] == 1


def test_an_undated_append_keeps_the_row_order_and_gap_code_of_its_dataset(service):
    frame, options = prices(0, 153).iloc[:, :2], {"row_order": "newest_first", "gap_code": 0}
    frame.iloc[[5, 150], 0] = 0
    parts = [part[::-1].to_csv(index=False) for part in (frame[:150], frame[150:])]
    ok(service.client.put(f"/v1/datasets/{(name := new_name())}", content=parts[0], params=options), 201)
    ok(
        service.client.put(f"/v1/models/{name}", json={"dataset": name, "spec": "riskmetrics"}, headers=WAIT),
        201,
    )
    ok(service.client.post(f"/v1/datasets/{name}/observations", content=parts[1], headers=WAIT))
    plain = ok(one_call(service, frame.replace(0, np.nan).to_csv(index=False), spec="riskmetrics"))
    served = ok(service.client.get(f"/v1/models/{name}/forecast"))
    np.testing.assert_allclose(served["covariance"], plain["forecast"]["covariance"], rtol=1e-4)


def test_a_split_is_named_beside_the_forecast(service):
    frame = prices()
    frame.loc[frame.index[300] :, "JPY"] /= 2
    notes = " ".join(ok(one_call(service, csv(frame)))["fit"]["notes"])
    assert "'JPY' leaps" in notes
    assert frame.index[300] in notes


def test_a_hundred_returns_fit_and_fewer_do_not(service):
    fit = ok(one_call(service, csv(prices(0, 101))))["fit"]
    assert fit["observations"] == 100
    assert "100 rows" in warnings(fit)["few-rows"]
    problem(one_call(service, csv(prices(0, 100))), 422, "too-few-rows", "100")


def test_fewer_rows_than_assets_get_a_warning_where_they_fit(service):
    frame = pd.DataFrame(np.random.default_rng(5).normal(size=(100, 101))).add_prefix("A")
    assert (
        "101 assets"
        in warnings(ok(one_call(service, csv(frame), spec="default"))["fit"])["fewer-rows-than-assets"]
    )


@pytest.mark.parametrize(
    ("frame", "params", "code"),
    [
        (prices(), {"kind": "returns"}, "prices-as-returns"),
        (prices().assign(copy=prices().USD), {}, "dependent-assets"),
        (
            pd.DataFrame(np.random.default_rng(5).normal(size=(100, 101))).add_prefix("A"),
            {"spec": '{"estimator": "two_step"}'},
            "too-few-rows",
        ),
    ],
)
def test_a_table_on_which_no_fit_makes_sense_is_refused(service, frame, params, code):
    problem(one_call(service, csv(frame), **params), 422, code)


@pytest.mark.parametrize(
    ("build", "limit"),
    [
        (lambda: b"1.5\n" * 1_100_000, "1,000,000 rows"),
        (lambda: (b"1.5," * 2100 + b"\n") * 100, "2,000 assets"),
        (lambda: gzip.compress(b"1," * 2**20) * 24, "25,000,000 cells"),
        (lambda: b"1," * 2**20, "2,000 assets"),
        (lambda: gzip.compress(b"1" * 2**20) * 201, "209,715,200 bytes"),
    ],
)
def test_a_table_past_a_limit_is_refused(service, build, limit):
    problem(service.client.put(f"/v1/datasets/{new_name()}", content=build()), 413, "too-large", limit)
