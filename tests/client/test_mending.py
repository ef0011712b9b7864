"""A feed mends its rows through the client."""

import numpy as np
import pandas as pd
import pytest

from densecast_service.client import ProblemError
from tests.service.calls import new_name, prices


def test_a_wrong_tick_is_refused_stored_confirmed_and_withdrawn(client):
    name, wrong = new_name(), prices(600, 601) * [1, 10, 1]
    [date] = wrong.index
    client.put_dataset(name, prices())
    client.put_model(name, name, spec="ccc")
    with pytest.raises(ProblemError) as refusal:
        client.append(name, wrong, on_suspect="reject")
    assert refusal.value.code == "suspect-data"
    assert client.append(name, wrong, dry_run=True).rows == client.get_dataset(name).rows + 1

    warning = client.append(name, wrong).models[name].warnings[-1]
    assert (warning.code, warning.severity, warning.asset, warning.date) == (
        "suspect-data",
        "warning",
        "JPY",
        date,
    )
    with pytest.raises(ProblemError) as refusal:
        client.risk(name, {"JPY": 1}, strict=True)
    assert (refusal.value.status, refusal.value.code) == (409, "unreliable")
    assert warning not in client.confirm(name, "JPY", pd.Timestamp(date))[name].warnings
    assert client.forecast(name, strict=True).as_of == date

    assert client.withdraw(name, date, date, assets=["JPY"]).models[name].warnings[-1].code == "stale"
    np.testing.assert_array_equal(client.get_observations(name, start=date), wrong * [1, np.nan, 1])
    [correction] = client.list_corrections(name)
    assert correction.cells.loc[0, ["asset", "before"]].tolist() == ["JPY", wrong.JPY.iloc[0]]
    assert client.put_dataset(name, prices(), dry_run=True).changes.removed == 1
