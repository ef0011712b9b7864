"""The short form of `make chaos`."""

import tempfile
from pathlib import Path

import pytest

from tests.chaos.cluster import KILLS, UPSETS, Cluster
from tests.chaos.runs import PLANTS, run_with_faults, run_with_plant


@pytest.fixture(scope="module")
def cluster():
    # A longer path would be reached by a shortcut, which changes when `serve` is started again.
    with tempfile.TemporaryDirectory(prefix="chaos-") as folder, Cluster(Path(folder)) as cluster:
        yield cluster


@pytest.mark.parametrize("plant", PLANTS)
def test_the_checker_catches_a_planted_fault(cluster, service, plant):
    assert plant in run_with_plant(cluster, service.client, plant, seed=1)


def test_killing_every_kind_of_process_does_no_harm(cluster, service):
    findings, history, faults = run_with_faults(cluster, service.client, 10, 1, 1.0, UPSETS[:3])
    assert findings == {}
    assert set(KILLS) <= set(faults)
    assert all([history.retries, history.backtests, history.feeds[1].refits])
