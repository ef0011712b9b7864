import json
import subprocess
import sys

import pytest

from densecast_service.demo import PRICES
from tests.running import DENSECAST, environment, run_densecast

OPTIONS = {"assets": "USD,GBP", "weights": "USD=1,GBP=-0.5", "levels": "0.99", "horizon": 2, "value": 1e6}
FLAGS = [f"--{name}={value}" for name, value in OPTIONS.items()]


@pytest.fixture(scope="module")
def answer():
    return json.loads(run_densecast("forecast", PRICES, "--json", *FLAGS, check=True).stdout)


def test_the_json_is_that_of_the_route(service, answer):
    assert answer == service.client.post("/v1/forecasts", params=OPTIONS, content=PRICES.read_bytes()).json()


def test_positions_stand_for_weights_and_value():
    flags = "forecast", PRICES, "--json", "--assets", "USD,GBP", "--spec", "ccc"
    held = run_densecast(*flags, "--positions", "USD=750,GBP=-250", check=True)
    same = run_densecast(*flags, "--weights", "0.75,-0.25", "--value", "1000", check=True)
    assert held.stdout == same.stdout
    both = run_densecast(*flags, "--positions", "USD=1", "--value", "1")
    assert (both.returncode, "Leave out --weights and --value" in both.stderr) == (2, True)


def test_the_table_shows_the_same_risk_and_keeps_names_as_text(answer):
    content = PRICES.read_text().replace("JPY", "[bold]:x:")
    plain = run_densecast("forecast", "-", *FLAGS, input=content, check=True).stdout
    [risk] = answer["risk"]["risk"]
    [own], [record] = answer["risk"]["uncalibrated"]["risk"], answer["risk"]["record"]["levels"]
    lines = [line.split() for line in plain.splitlines()]
    figures = [f"{risk[name]:.3%}" for name in ("var", "es", "var_error", "es_error")]
    assert ["99%", *figures, f"{risk['var_amount']:,.0f}", f"{risk['es_amount']:,.0f}"] in lines
    assert [
        "99%",
        f"{own['var']:.3%}",
        f"{own['es']:.3%}",
        str(record["breaches"]),
        "2.5",
        record["zone"],
    ] in lines
    assert ["99%", f"{risk['var_loss']:,.0f}", f"{risk['es_loss']:,.0f}"] in lines
    assert "zone, in sample" in plain
    assert "over the next 2 steps together" in plain
    assert "are calibrated" in plain
    assert "use --kind returns" in plain
    assert "\n[bold]:x: " in run_densecast("forecast", "-", input=content, check=True).stdout


@pytest.mark.parametrize(
    ("arguments", "content", "words"),
    [
        (["missing.csv"], "", "Cannot read 'missing.csv'"),
        (["-"], "date,A\n01/02/2024,1.5\n", "--date-order dmy"),
        (["-"], "A\n1.5\n1.6\n", "rows"),
        ([PRICES, "--spec", "best"], "", "best"),
        ([PRICES, "--weights", "XAU=1"], "", "XAU"),
        ([PRICES, "--levels", "99"], "", "0.99"),
        ([PRICES, "--returns=difference", "--value=100"], "", "--value needs the unit"),
    ],
)
def test_bad_input_is_refused_in_one_line(arguments, content, words):
    done = run_densecast("forecast", *arguments, input=content)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert words in done.stderr


def test_it_says_when_it_compiles(tmp_path):
    env = environment({"NUMBA_CACHE_DIR": str(tmp_path)})
    with subprocess.Popen([DENSECAST, "forecast", PRICES], env=env, stderr=subprocess.PIPE, text=True) as run:
        first_line = run.stderr.readline()
        run.kill()
    assert first_line.startswith("Compiling")


def test_a_later_run_compiles_nothing_and_loads_nothing_of_the_servers(answer):
    command = [sys.executable, "-X", "importtime", DENSECAST, "forecast", PRICES, *FLAGS]
    messages = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    assert all(line.startswith("import time:") for line in messages)
    loaded = {line.rpartition("|")[2].strip() for line in messages}
    assert not loaded & {"fastapi", "pandas", "psycopg", "redis", "sqlalchemy", "scipy.stats"}
