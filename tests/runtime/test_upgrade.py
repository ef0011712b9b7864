"""A data directory that the first release left, with jobs still queued, under the present code."""

import io
import os
import shutil
import subprocess
import tarfile
from pathlib import Path

import numpy as np
import pytest

from tests.service.calls import Model, backtest, csv, finished, ok, prices, sql

RELEASE = "328e6d3"
RELEASE_SCHEMA = "0004"
PACKAGES = ("core", "service", "migrations")
NO_WAIT = {"Prefer": "wait=0"}
BACKTEST = {"specs": ["dcc", "riskmetrics"], "refit_every": 150}


@pytest.fixture
def release_environment(tmp_path):
    """Makes `densecast` run the release's code."""
    if shutil.which("git") is None:
        pytest.skip("git is not installed")
    command = ["git", "archive", RELEASE, *PACKAGES]
    archive = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True)
    if archive.returncode:
        pytest.skip(f"this checkout lacks the release's commit, {RELEASE}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(tmp_path, filter="data")
    return {"PYTHONPATH": os.pathsep.join(str(tmp_path / package) for package in PACKAGES)}


def _one_call(service, wait, **more):
    options = {"weights": "0.5,0.3,0.2", "levels": "0.99", **more}
    return service.client.post("/v1/forecasts", content=csv(prices()), params=options, headers=wait)


def _stop_with_jobs_queued(service, dataset):
    """Returns the ids of a fit of the model `queued`, a one-call job and a backtest."""
    [worker] = service.children("densecast worker")
    worker.suspend()
    try:
        answers = [
            service.client.put("/v1/models/queued", json={"dataset": dataset}),
            _one_call(service, NO_WAIT),
            backtest(service, dataset, NO_WAIT, **BACKTEST),
        ]
        jobs = [ok(answer, 202) for answer in answers]
        assert [job["status"] for job in jobs] == ["queued"] * 3
    finally:
        service.process.terminate()  # First, or it would start another worker.
        worker.kill()
    service.process.wait(60)
    return [job["id"] for job in jobs]


@pytest.mark.slow
def test_the_releases_data_directory_opens_and_its_jobs_finish(start_service, release_environment):
    old = start_service(env=release_environment)
    assert sql(old, "SELECT version_num FROM alembic_version") == [(RELEASE_SCHEMA,)]
    model = Model(old)
    ok(model.append(prices(600, 601)))
    served, risk = model.numbers(), ok(model.post("risk", weights=[1, 1, 1]))["risk"]
    job_ids = _stop_with_jobs_queued(old, model.name)

    service = model.service = start_service(data_dir=old.data_dir)
    fit_job, call_job, backtest_job = jobs = [finished(service, job_id) for job_id in job_ids]
    assert [(job["status"], job["error"]) for job in jobs] == [("succeeded", None)] * 3

    # Each job gave what the same request gives now. To the release, no spec meant `default`.
    fresh = Model(service, prices(0, 601))
    assert fit_job["result"] == {"model": "queued", "fit": 1}
    assert ok(service.client.get("/v1/models/queued/forecast")) == ok(fresh.get("forecast")) | {
        "model": "queued"
    }
    assert call_job["result"] == ok(_one_call(service, {"Prefer": "wait=120"}, spec="default"))
    summary = ok(service.client.get(f"/v1/backtests/{backtest_job['id']}"))["summary"]
    again = ok(backtest(service, fresh.name, **BACKTEST), 201)["summary"]
    assert summary == again | {"dataset": model.name}

    # The release's fit serves as it did, and takes new rows.
    assert model.numbers() == served
    for now, then in zip(ok(model.post("risk", weights=[1, 1, 1]))["risk"], risk, strict=True):
        np.testing.assert_allclose([now["var"], now["es"]], [then["var"], then["es"]], rtol=1e-10)
    advanced = {each["model"]: each for each in ok(model.append(prices(601, 602)))["models"]}
    assert (advanced[model.name]["fit"], len(advanced[model.name]["rows"])) == (1, 1)
    assert model.numbers()["as_of"] == prices(601, 602).index[0]
