"""What goes in is what the service stores, or the caller is told."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from densecast_service.client import ProblemError
from tests.refusals import refused
from tests.service.calls import new_name, prices, returns


def dated(frame):
    return frame.set_axis(pd.to_datetime(frame.index))


@pytest.mark.parametrize(
    "form",
    [
        lambda frame: frame,
        dated,
        lambda frame: dated(frame).iloc[::-1],
        lambda frame: dated(frame).to_period("D"),
        lambda frame: frame.set_axis(dated(frame).index.date),
        lambda frame: frame.set_axis(frame.index.str.replace("-", "").astype(int)),
        lambda frame: frame.astype("Float64"),
        lambda frame: frame.reset_index(),
        lambda frame: frame.stack().rename_axis(["date", "symbol"]).rename("value"),
    ],
)
def test_floats_dates_and_the_order_of_assets_survive(service, client, form):
    frame, name = returns(0, 40), new_name()
    stored = client.put_dataset(name, form(frame), kind="returns")
    assert (stored.assets, stored.last_date) == (list(frame.columns), frame.index[-1])
    exact = {"dates": list(frame.index), "assets": list(frame.columns), "values": frame.to_numpy().tolist()}
    assert service.client.post(f"/v1/datasets/{name}/observations", json=exact).json()["unchanged"] == 39


def test_a_change_of_one_bit_arrives(client):
    frame, name = returns(0, 40), new_name()
    client.put_dataset(name, frame, kind="returns")
    with pytest.raises(ProblemError, match="row-conflict"):
        client.append(name, np.nextafter(frame.iloc[-1:], 1))


@pytest.mark.parametrize(
    ("step", "first", "note"), [("D", "2024-03-30", "local date"), ("h", "2024-03-29T15:00:00", "UTC")]
)
def test_a_zone_is_never_dropped_without_a_note(client, step, first, note):
    index = pd.date_range("2024-03-30", periods=30, freq=step, tz="Asia/Tokyo")
    stored = client.put_dataset(new_name(), prices(0, 30).set_axis(index))
    assert stored.first_date == first
    assert note in " ".join(stored.notes)


def test_a_path_and_bytes_are_sent_as_they_are(client, tmp_path):
    file = tmp_path / "rates.csv"
    file.write_text("date;a,b;c\n01.02.2024;1,5;2\n02.02.2024;1,6;3\n")
    for source in (file, str(file), file.read_bytes()):
        stored = client.put_dataset(new_name(), source, kind="prices", date_order="dmy", columns=["a,b"])
        assert (stored.assets, stored.first_date) == (["a,b"], "2024-02-01")


def test_rows_with_no_dates_come_back_numbered(client):
    name = new_name()
    client.put_dataset(name, pd.DataFrame(returns(0, 201).to_numpy()))
    client.put_model(name, name, spec="ccc")
    pit = client.pit(name, start=199)
    assert (list(pit.marginal.index), pit.as_of, pit.assets[0]) == ([199, 200], 200, "asset_1")


def test_series_and_frames_go_by_name(client, fitted):
    name, weights = fitted.name, pd.Series({"GBP": 0.25, "USD": 0.75})
    expected = client.risk(name, [0.75, 0, 0.25]).var
    assert client.risk(name, weights).var.equals(expected)
    assert client.risks(name, pd.DataFrame([weights, -weights], ["long", "short"]))["long"].var.equals(
        expected
    )
    assert client.forecast_table(prices(), weights=weights).risk.var.equals(expected)
    points = returns(0, 4)
    density = client.joint(name, points[["GBP", "USD", "JPY"]]).log_density
    assert density.tolist() == client.joint(name, points.to_numpy()).log_density.tolist()
    assert density.index.equals(points.index)
    with pytest.raises(ProblemError, match=r"unknown-asset.*'0'"):
        client.risk(name, pd.Series([0.75, 0, 0.25]))


def test_an_answer_is_replayed_by_any_kind_of_date(client):
    name = new_name()
    client.put_dataset(name, prices(0, 300))
    client.put_model(name, name, spec="ccc", assets=prices().columns[:2])
    then = client.forecast(name)
    client.append(name, prices(300, 301))
    assert not client.forecast(name).covariance.equals(then.covariance)
    for kind in (str, pd.Timestamp, np.datetime64, dt.date.fromisoformat):
        assert client.forecast(name, fit=then.fit, as_of=kind(then.as_of)).covariance.equals(then.covariance)


@pytest.mark.parametrize(
    ("call", "code", "words"),
    [
        (
            lambda c: c.put_dataset("x", prices().replace(prices().iloc[3, 1], np.inf)),
            "not-finite",
            "'JPY' is infinite",
        ),
        (
            lambda c: c.put_dataset("x", prices().set_axis(["A", "A", "B"], axis=1)),
            "bad-option",
            "'A' is named more",
        ),
        (
            lambda c: c.put_dataset("x", prices(0, 2).set_axis(pd.to_datetime([1, 2]))),
            "bad-date",
            "microsecond",
        ),
        (lambda c: c.put_dataset("x", pd.DataFrame({"A": [1.5, "n/a"]})), "not-a-table", "cannot be sent"),
        (lambda c: c.put_dataset("x", np.ones((3, 3))), "not-a-table", "ndarray"),
        (lambda c: c.risk("x", pd.Series([1, 2], ["USD", "USD"])), "bad-option", "'USD' is named more"),
        (lambda c: c.risk("x", pd.Series({"USD": np.nan})), "not-finite", "weights holds NaN"),
        (lambda c: c.risk("x", prices(0, 1)), "bad-option", "one of its rows"),
    ],
)
def test_what_cannot_travel_whole_is_refused_before_it_is_sent(proxy, proxied, call, code, words):
    with refused(code, words):
        call(proxied)
    assert proxy.seen == []
