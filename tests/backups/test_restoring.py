"""A restored service gives the answers of the one that was backed up."""

import json
import stat
import zipfile

import pytest

from tests.backups.make_stored import STORED, WEIGHTS, succeed
from tests.conftest import starter
from tests.running import run_densecast, wait_for
from tests.service.calls import WAIT, backtest, csv, finished, ok, paused, prices, problem, sql

FOLDERS = sorted(STORED.iterdir())
# Another CPU rounds in another way.
TOLERANCE = {"rel": 1e-8, "abs": 1e-12}


def stored(folder):
    return json.loads((folder / "answers.json").read_text())


def bearing(key):
    return {"Authorization": f"Bearer {key}"}


@pytest.fixture(scope="module")
def restored(tmp_path_factory):
    """Gives the service that runs on a backup, and starts it on the first call."""
    with starter(tmp_path_factory) as start:
        services = {}

        def service_of(file, key):
            if file not in services:
                data_dir = tmp_path_factory.mktemp("restored") / "data"
                succeed("restore", file, "--data-dir", data_dir)
                services[file] = start(data_dir=data_dir)
                services[file].client.headers.update(bearing(key))
            return services[file]

        yield service_of


def assert_holds(answer, expected, place):
    """A later release may add fields."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_holds(answer[key], value, f"{place} {key}")
    elif isinstance(expected, list):
        assert len(answer) == len(expected), place
        for own, value in zip(answer, expected, strict=True):
            assert_holds(own, value, place)
    elif isinstance(expected, float):
        assert answer == pytest.approx(expected, **TOLERANCE), place
    else:
        assert answer == expected, place


def assert_keys_hold(service, keys):
    path = "/v1/models/fx"
    problem(service.client.get(path, headers=bearing(keys["revoked"])), 401, "unauthorized")
    problem(service.client.delete(path, headers=bearing(keys["read"])), 403, "forbidden")
    ok(service.client.get(path, headers=bearing(keys["read"])))


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_stored_backup_gives_its_answers(restored, folder):
    expected = stored(folder)
    service = restored(folder / "backup.zip", expected["keys"]["write"])
    for method, path, body, answer in expected["answers"]:
        assert_holds(ok(service.client.request(method, path, json=body)), answer, path)
    for done in ok(service.client.get("/v1/backtests"))["items"]:
        path = f"/v1/backtests/{done['id']}"
        summary = ok(service.client.get(path))["summary"]
        assert "Christoffersen" in service.client.get(f"{path}/report").raise_for_status().text
        asked = {"spec": summary["ranking"][0], "portfolio": summary["portfolios"][0], "format": "csv"}
        assert (
            len(service.client.get(f"{path}/series", params=asked).text.splitlines()) == summary["rows"] + 1
        )
    assert_keys_hold(service, expected["keys"])
    wait_for(lambda: service.client.get("/v1/models/queued/forecast").is_success)
    again = service.client.put("/v1/models/gone", json={"dataset": "plain", "spec": "dcc"}, headers=WAIT)
    assert ok(again, 201)["fit"]["version"] == 2


def test_corrections_of_the_first_release_are_listed_and_its_models_go_on(restored):
    service = restored(FOLDERS[0] / "backup.zip", stored(FOLDERS[0])["keys"]["write"])
    [correction] = ok(service.client.get("/v1/datasets/fx/corrections"))["items"]
    assert (correction["corrected_at"], correction["changed"]) == (None, 1)
    assert [cell["before"] for cell in correction["cells"]] == prices(312, 313).iloc[0].tolist()
    wrong = csv(prices(318, 319) * [1, 10, 1])
    [model] = ok(service.client.post("/v1/datasets/fx/observations?dry_run=true", content=wrong))["models"]
    assert [(each["code"], each["asset"]) for each in model["warnings"]][-1] == ("suspect-data", "JPY")


@pytest.mark.slow
def test_a_backup_of_a_busy_service_restores_to_the_same_bytes_and_its_jobs_go_on(restored, tmp_path):
    expected, file = stored(FOLDERS[-1]), tmp_path / "backup.zip"
    key = expected["keys"]["write"]
    first = restored(FOLDERS[-1] / "backup.zip", key)
    where = ("--data-dir", first.data_dir)
    private = csv(prices().add_prefix("private_"))

    def one_call(service, name, seconds):
        headers = {"Prefer": f"wait={seconds}", "Idempotency-Key": name}
        return service.client.post("/v1/forecasts", content=private, headers=headers)

    def answers(service):
        asked = [request[:3] for request in expected["answers"]]
        return [service.client.request(method, path, json=body).content for method, path, body in asked]

    ok(first.client.put("/v1/datasets/long", content=csv(prices())), 201)
    ok(one_call(first, "done", 120))
    before = answers(first)
    with paused(first.children("densecast worker")[0]):
        waiting = ok(one_call(first, "waiting", 0), 202)["id"]
        fit = ok(first.client.put("/v1/models/late", json={"dataset": "long"}), 202)["id"]
        tested = ok(backtest(first, "long", headers={}, specs=["dcc"], refit_every=100), 202)["id"]
        # As the worker leaves a job that it has just taken.
        taken = "status = 'doing', worker_id = (SELECT min(id) FROM procrastinate_workers)"
        assert sql(
            first, f"UPDATE procrastinate_jobs SET {taken} WHERE args->>'job_id' = %s RETURNING id", fit
        )
        succeed("backup", file, *where)
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    with zipfile.ZipFile(file) as archive:
        assert not [name for name in archive.namelist() if b"private_" in archive.read(name)]

    refusal = run_densecast("restore", file, *where)
    assert (refusal.returncode, "replaces nothing" in refusal.stderr) == (2, True)
    second = restored(file, key)
    assert answers(second) == before
    assert_keys_hold(second, expected["keys"])
    problem(second.client.get(f"/v1/jobs/{waiting}"), 404, "job-not-found")
    ok(one_call(second, "waiting", 120))

    def go_on(service):
        assert [finished(service, job)["status"] for job in (fit, tested)] == ["succeeded"] * 2
        ok(service.client.post("/v1/datasets/long/observations", content=csv(prices(600, 602))))
        risk = ok(service.client.post("/v1/models/late/risk", json=WEIGHTS))
        return risk, ok(service.client.get(f"/v1/backtests/{tested}/series"))

    assert go_on(second) == go_on(first)
