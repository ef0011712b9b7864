"""`assets` and `matrices` on a forecast, and a factor model's `factors`."""

import io
import json

import numpy as np
import pyarrow as pa
import pytest

from densecast_service.client import Client
from densecast_service.forecasts import responses
from densecast_service.forecasts.answers.formats import ARROW, NPY
from tests.service.calls import WAIT, Model, csv, ok, prices, problem

_CELLS = np.ix_([2, 0], [2, 0])


@pytest.fixture(scope="module")
def models(service):
    return {spec: Model(service, spec=spec) for spec in ("default", "factor")}


def _without_matrices(forecast):
    return {key: value for key, value in forecast.items() if key not in ("correlation", "covariance")}


@pytest.mark.parametrize("horizon", [1, 4])
@pytest.mark.parametrize("spec", ["default", "factor"])
def test_every_form_agrees_with_the_whole(models, spec, horizon):
    def read(accept="*/*", **asked):
        return models[spec].get("forecast", {"Accept": accept}, horizon=horizon, **asked)

    whole, part = ok(read()), ok(read(assets="GBP,USD"))
    assert (part["assets"], part["mean"]) == (["GBP", "USD"], [whole["mean"][2], whole["mean"][0]])
    np.testing.assert_allclose(part["covariance"], np.array(whole["covariance"])[_CELLS], rtol=1e-13)
    assert ok(read(matrices=False)) == _without_matrices(whole)
    bare = ok(read(assets="GBP,USD", matrices=False))
    assert responses.ForecastWithoutMatrices(**bare).model_dump(exclude_unset=True) == _without_matrices(part)
    assert np.load(io.BytesIO(read(NPY, assets="GBP,USD").content)).tolist() == part["covariance"]
    matrix = pa.ipc.open_stream(read(ARROW, assets="GBP,USD", matrix="correlation").content).read_all()
    assert matrix.to_pydict() == dict(zip(part["assets"], part["correlation"], strict=True))
    rows = pa.ipc.open_stream(read(ARROW, assets="GBP,USD", matrices=False).content).read_all()
    assert (rows["asset"].to_pylist(), rows["volatility"].to_pylist()) == (bare["assets"], bare["volatility"])
    assert json.loads(rows.schema.metadata[b"densecast"]) == bare
    assert ("factors" in whole) == (spec == "factor")
    if spec == "factor":
        loadings, factors, specific = map(np.array, bare["factors"].values())
        rebuilt = loadings @ factors @ loadings.T + np.diag(specific)
        np.testing.assert_allclose(rebuilt, part["covariance"], rtol=1e-12)
        assert rows["loading_1"].to_pylist() == loadings[:, 0].tolist()


def test_a_part_has_its_own_tag_and_warnings(model):
    asked = [{}, {"assets": "USD,GBP"}, {"assets": "GBP,USD"}, {"matrices": False}]
    tags = [{"If-None-Match": model.get("forecast", **each).headers["etag"]} for each in asked]
    assert len({tag["If-None-Match"] for tag in tags}) == len(asked)
    assert model.get("forecast", tags[1], **asked[1]).status_code == 304
    ok(model.append(prices(600, 601) * [1, 0.5, 1]))
    for horizon in (1, 2):
        clean = ok(model.get("forecast", tags[1], assets="USD,GBP", strict=True, horizon=horizon))
        assert [each["severity"] for each in clean["warnings"] if each["asset"] == "JPY"] == ["info"]
        problem(model.get("forecast", assets="JPY", strict=True, horizon=horizon), 409, "unreliable", "JPY")


def test_what_cannot_be_given_is_refused(models):
    get = models["factor"].get
    problem(get("forecast", assets="XAU", horizon=2), 422, "unknown-asset", "XAU", "USD")
    problem(get("forecast", assets=""), 422, "unknown-asset")
    problem(get("forecast", assets="[]"), 422, "invalid-assets", "one or more")
    problem(get("forecast", assets="USD,USD"), 422, "invalid-assets", "more than once")
    problem(get("forecast", {"Accept": NPY}, matrices=False), 422, "invalid-request", "only a matrix")
    both = get("forecast", {"Accept": ARROW}, matrices=False, matrix="correlation")
    problem(both, 422, "invalid-request", "Keep one")


def test_one_call_leaves_the_matrices_out(service, models):
    asked = {"spec": "factor", "matrices": False}
    answer = ok(service.client.post("/v1/forecasts", content=csv(prices()), params=asked, headers=WAIT))
    responses.OneCallWithoutMatrices(**answer)
    assert answer["forecast"] == ok(models["factor"].get("forecast", matrices=False)) | {"model": None}


def test_the_client_appends_a_new_asset_and_reads_gaps_as_nan(service):
    model, rows = Model(service, spec="factor"), prices(599, 602, ["USD", "JPY", "CHF"])
    with Client(service.url) as client:
        appended = client.append(model.name, rows, new_assets=True)
        pits = client.pit(model.name, last=1).marginal
        young, others = (client.forecast(model.name, assets=[each]).warnings for each in ("CHF", "USD"))
    assert appended.assets == ["USD", "JPY", "GBP", "CHF"]
    assert pits.isna().to_numpy().tolist() == [[False, False, True, False]]
    assert [each.asset for each in young + others if each.code == "young-asset"] == ["CHF"]


def test_the_client_gives_parts_and_factors(service, models):
    with Client(service.url) as client:
        whole = client.forecast(models["factor"].name)
        part = client.forecast(models["factor"].name, assets=["GBP", "USD"], matrices=False)
        assert client.forecast(models["default"].name).factors is None
    own = part.factors
    rebuilt = own.loadings @ own.covariance @ own.loadings.T + np.diag(own.specific)
    np.testing.assert_allclose(rebuilt, whole.covariance.loc[rebuilt.index, ["GBP", "USD"]], rtol=1e-12)
    assert "GBP" in repr(part)
    with pytest.raises(AttributeError, match="matrices=True"):
        _ = part.covariance
