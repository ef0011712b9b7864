"""Schemathesis against a real service. A long run: `python -m tests.access.fuzzing --max-examples 200`.

Schemathesis also loads this file for its hook. Names drawn at random would only ever get a 404.
"""

import json
import os
import subprocess
import sys
import tempfile
import zlib
from pathlib import Path

from tests.running import Service, environment
from tests.service.calls import Model, backtest, csv, ok, prices

ROOT = Path(__file__).resolve().parents[2]
CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,"
    "response_headers_conformance,response_schema_conformance"
)
# The least that each route needs. Whatever else was drawn is sent along.
NEEDED_IN_BODY = {
    "risk": {"weights": [1, -1, 2]},
    "density": {"weights": [1, -1, 2]},
    "pit": {"weights": [1, -1, 2]},
    "hedge": {"weights": [1, -1, 2], "instruments": ["GBP"]},
    "stress": {"weights": [1, -1, 2]},
    "record": {"weights": [1, -1, 2]},
    "joint": {"points": [[0, 0.01, -0.01]]},
    "scenarios": {"count": 2},
    "backtests": {"window": 500},
}
NEEDED_IN_QUERY = {"hedge": {"spot": "USD", "futures": "GBP"}}
NEEDED_TABLE = {"forecasts": (0, 300), "observations": (600, 602), "{name}": (0, 600)}


def fuzz(service, folder, *options):
    """Reads go to one model and writes to another, so that nothing deletes what the reads need."""
    read, written = Model(service), Model(service, spec="ccc")
    ok(read.append(prices(600, 602)))  # so that it has a record
    real = {
        "read": read.name,
        "written": written.name,
        "backtest": ok(backtest(service, read.name, specs=["ccc"]), 201)["id"],
    }
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{service.url}/openapi.json"]
    command += ["--checks", CHECKS, "--generation-database", "none", "--suppress-health-check", "all"]
    command += ["--request-timeout", "120", "--warnings", "off", *options]
    if key := service.client.headers.get("Authorization"):
        command += ["--header", f"Authorization: {key}"]
    hooks = {"SCHEMATHESIS_HOOKS": "tests.access.fuzzing", "PYTHONPATH": str(ROOT), "REAL": json.dumps(real)}
    variables = environment({**hooks, "NO_PROXY": "*"})
    return subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)


def _aim(case, real, first):
    """A route's first request is made valid. Later ones are mended in part, or left as they were drawn."""
    route, method = case.operation.path, case.method.upper()
    mending = 3 if first else zlib.crc32(repr([case.path_parameters, case.query, case.body]).encode()) % 4
    last = route.rpartition("/")[2]
    writes = method in ("PUT", "DELETE") or (method == "POST" and last in ("fits", "observations"))
    # Schemathesis also draws the names that it has seen in answers.
    if writes and any(name in str(case.path_parameters) for name in real.values()):
        case.path_parameters = dict.fromkeys(case.path_parameters, "spare")
    if mending == 0 or method == "DELETE":
        return
    names = {"name": real["written" if writes else "read"], "id": real["backtest"], "version": 1}
    case.path_parameters = {name: names[name] for name in names if f"{{{name}}}" in route}
    if first:
        case.query, case.headers = {}, {}
    if mending == 3:
        case.query = {}
    if mending == 1:
        return
    if method == "GET":
        case.query = {**(case.query or {}), **NEEDED_IN_QUERY.get(last, {})}
    if method not in ("POST", "PUT") or last == "fits":
        return
    if last in NEEDED_TABLE and "/models/" not in route:
        if mending == 2 or first:
            case.body, case.media_type = csv(prices(*NEEDED_TABLE[last])).decode(), "text/csv"
    elif first or isinstance(case.body, dict):
        needed = NEEDED_IN_BODY.get(last, {})
        if last in ("backtests", "{name}"):
            needed = {**needed, "dataset": real["read"]}
        case.body, case.media_type = {**({} if first else case.body), **needed}, "application/json"


if "SCHEMATHESIS_HOOKS" in os.environ:
    import schemathesis

    _called = set()

    @schemathesis.hook
    def before_call(context, case, kwargs):
        _aim(case, json.loads(os.environ["REAL"]), first=case.operation.label not in _called)
        _called.add(case.operation.label)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        service = Service(Path(name, "data"), Path(name, "serve.log"))
        try:
            run = fuzz(service.start(), name, *sys.argv[1:])
        finally:
            service.stop()
        print(run.stdout, run.stderr, *(line for line in service.output().split("\n") if "Traceback" in line))
    sys.exit(run.returncode)
