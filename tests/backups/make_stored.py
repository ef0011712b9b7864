"""Add a backup of today's schema to `stored/`, with the answers that it must always give.

Run `python -m tests.backups.make_stored` after adding a revision. Never change or delete an earlier one.
The data are the European Central Bank's euro reference rates, with some values altered as corrections.
"""

import json
import sys
import tempfile
from pathlib import Path

from tests.running import Service, run_densecast
from tests.service.calls import WAIT, backtest, csv, ok, paused, prices, sql

STORED = Path(__file__).with_name("stored")
WEIGHTS = {"weights": {"USD": 1, "JPY": -0.5}}


def succeed(*arguments, **options):
    done = run_densecast(*arguments, **options)
    assert done.returncode == 0, done.stderr
    return done


def fill(service):
    """Give a service a history. Returns requests, as method, path and body, that read all of it."""
    client, replays = service.client, []

    def append(frame, **params):
        ok(client.post("/v1/datasets/fx/observations", content=csv(frame), params=params, headers=WAIT))

    def note_forecast():
        served = ok(client.get("/v1/models/fx/forecast"))
        replays.append(f"fit={served['fit']}&as_of={served['as_of']}")

    ok(client.put("/v1/datasets/fx", content=csv(prices(10, 300))), 201)
    ok(client.put("/v1/models/fx", json={"dataset": "fx"}, headers=WAIT), 201)
    note_forecast()
    ok(client.put("/v1/datasets/fx", content=csv(prices(0, 310)), headers=WAIT))
    append(prices(310, 315))
    note_forecast()
    append(prices(312, 313) * 1.001, overwrite="true")
    note_forecast()
    assert client.post("/v1/models/fx/fits", headers=WAIT).is_success
    append(prices(315, 316).drop(columns="GBP"))
    append(prices(316, 318))
    note_forecast()
    append(prices(318, 319) * [1, 10, 1])
    append(prices(319, 321))
    note_forecast()
    ticked, last = prices(318, 321).index[::2]
    ok(client.post("/v1/datasets/fx/confirmations", json={"asset": "JPY", "date": ticked}))
    ok(client.delete("/v1/datasets/fx/observations", params={"start": last, "end": last}))
    note_forecast()
    ok(client.put("/v1/datasets/jump", content=csv(prices(-500, -200, ["USD", "CHF"]))), 201)
    ok(client.put("/v1/models/jump", json={"dataset": "jump"}, headers=WAIT), 201)
    undated = prices(0, 150, ["USD", "CHF"]).to_csv(index=False, sep=";", decimal=",")
    ok(client.put("/v1/datasets/plain", content=undated), 201)
    for name in ("plain", "gone"):
        ok(client.put(f"/v1/models/{name}", json={"dataset": "plain", "spec": "dcc"}, headers=WAIT), 201)
    assert client.delete("/v1/models/gone").is_success
    ragged = prices(0, 330, ["USD", "JPY", "GBP", "CHF"])
    ragged.iloc[:40, 1] = ragged.iloc[[200, 310], 2] = None
    ok(client.put("/v1/datasets/ragged", content=csv(ragged.iloc[:300, :3])), 201)
    ok(client.put("/v1/models/ragged", json={"dataset": "ragged", "spec": "factor"}, headers=WAIT), 201)
    widening = {"params": {"new_assets": "true"}, "headers": WAIT}
    ok(client.post("/v1/datasets/ragged/observations", content=csv(ragged.iloc[300:]), **widening))
    tested = ok(backtest(service, "fx", specs=["dcc"], window=290, refit_every=20, levels=[0.95]), 201)["id"]
    paths = [
        "datasets",
        "datasets/fx/corrections",
        f"datasets/fx/observations?start={prices(310, 311).index[0]}",
        "models/fx",
        "models/fx/fits",
        "models/fx/forecast",
        "models/fx/forecast?horizon=5",
        "models/plain/forecast",
        f"datasets/ragged/observations?start={ragged.index[298]}",
        "models/ragged/forecast",
        f"backtests/{tested}",
        f"backtests/{tested}/series",
        *(f"models/fx/forecast?{moment}" for moment in replays),
    ]
    risks = [["POST", f"/v1/models/fx/risk?{moment}", WEIGHTS] for moment in replays]
    risks.append(["POST", "/v1/models/jump/risk", {"weights": {"CHF": 1}}])
    risks.append(["POST", "/v1/models/ragged/risk", {"weights": {"GBP": 1, "CHF": 1}}])
    return [*(["GET", f"/v1/{path}", None] for path in paths), *risks]


def make(service):
    [(revision,)] = sql(service, "SELECT version_num FROM alembic_version")
    if (folder := STORED / revision).exists():
        sys.exit(f"{folder} exists already.")
    requests, where = fill(service), ("--data-dir", service.data_dir)
    answers = [[*asked, ok(service.client.request(*asked[:2], json=asked[2]))] for asked in requests]
    keys = {
        name: succeed("keys", "create", "--scope", scope, "--name", name, *where).stdout.split()[-1]
        for name, scope in (("write", "write"), ("read", "read"), ("revoked", "read"))
    }
    succeed("keys", "revoke", "revoked", *where)
    service.client.headers["Authorization"] = f"Bearer {keys['write']}"
    folder.mkdir(parents=True)
    with paused(service.children("densecast worker")[0]):
        ok(service.client.put("/v1/models/queued", json={"dataset": "plain", "spec": "dcc"}), 202)
        succeed("backup", folder / "backup.zip", *where)
    lines = ",\n".join(json.dumps(answer) for answer in answers)
    (folder / "answers.json").write_text(f'{{"keys": {json.dumps(keys)}, "answers": [\n{lines}\n]}}\n')


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch).chmod(0o711)  # under root, Postgres runs as another user
        running = Service(Path(scratch, "data"), Path(scratch, "serve.log")).start()
        try:
            make(running)
        finally:
            running.stop()
