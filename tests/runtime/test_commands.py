"""How the commands behave in a terminal and in a pipeline."""

import json
import os
import pty
import signal
import subprocess
from importlib.metadata import version

import psutil
import pytest

from densecast.tables.options import OPTIONS
from densecast_service.cli.commands import build
from densecast_service.demo import PRICES
from tests.running import DENSECAST, environment, is_alive, run_densecast, wait_for
from tests.service.calls import prices


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "prices.csv"
    prices(0, 150).rename(columns={"JPY": "円"}).to_csv(path)
    return path


def test_the_version():
    assert run_densecast("--version", check=True).stdout == f"densecast {version('densecast')}\n"


def test_help_is_whole_in_a_narrow_terminal():
    words = " ".join(run_densecast("--help", env={"COLUMNS": "40"}, check=True).stdout.split())
    for name, command in build().commands.items():
        summary = " ".join(command.help.split("\n\n")[0].split())
        assert f"{name} {summary}" in words
    assert "Examples: densecast serve" in words


@pytest.mark.parametrize("name", ["forecast", "backtest"])
def test_each_reading_option_is_a_flag(name):
    assert {each.name for each in build().commands[name].params} >= OPTIONS.keys()


@pytest.mark.slow
def test_a_small_ascii_terminal_loses_nothing(file):
    env = {"PYTHONIOENCODING": "ascii", "COLUMNS": "10", "LINES": "5"}
    answer = json.loads(
        run_densecast(
            "forecast", file, "--spec=riskmetrics", "--json", env=env, check=True, encoding="utf-8"
        ).stdout
    )
    assert answer["forecast"]["assets"][1] == "円"
    done = run_densecast("forecast", file, "--spec=riskmetrics", env=env, check=True)
    figures = [f"{answer['forecast'][name][1]:.3%}" for name in ("mean", "volatility")]
    assert ["\\u5186", "0.333333", *figures] in [line.split() for line in done.stdout.splitlines()]


def test_a_closed_pipe_is_quiet_and_does_not_cost_the_report(file):
    report = file.with_name("report.html")
    reading, writing = os.pipe()
    os.close(reading)
    command = [DENSECAST, "backtest", file, "--spec=ccc", "--report", report]
    done = subprocess.run(command, env=environment(), stdout=writing, stderr=subprocess.PIPE, text=True)
    os.close(writing)
    assert (done.returncode, done.stderr) == (1, f"Wrote the report to {report}\n")
    assert "</html>" in report.read_text()


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_is_told_in_one_line():
    with open("/dev/full", "w") as full:
        done = subprocess.run([DENSECAST, "--version"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (1, "Error: No space left on device.\n")


def test_a_report_never_replaces_the_data(file):
    before = file.read_bytes()
    done = run_densecast("backtest", file, "--report", file)
    assert (done.returncode, done.stdout, file.read_bytes()) == (2, "", before)


@pytest.mark.slow
def test_a_terminal_shows_progress_and_ctrl_c_ends_every_process():
    screen, terminal = pty.openpty()
    command = [DENSECAST, "backtest", PRICES, "--spec=ccc", "--refit-every=1", "--workers=2"]
    with subprocess.Popen(
        command,
        env=environment({"TERM": "xterm"}),
        stdout=subprocess.PIPE,
        stderr=terminal,
        # A shell without job control has its background commands ignore Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:
        try:
            workers = wait_for(psutil.Process(run.pid).children, 240)
            run.send_signal(signal.SIGINT)
            assert (run.wait(60), run.stdout.read()) == (-signal.SIGINT, b"")
        finally:
            run.kill()
    wait_for(lambda: not any(map(is_alive, workers)))
    os.write(terminal, b".")
    shown = os.read(screen, 1 << 16).decode()
    os.close(terminal)
    os.close(screen)
    assert "Backtesting" in shown
    assert "Traceback" not in shown
    assert shown.rfind("\x1b[?25h") > shown.rfind("\x1b[?25l"), "the cursor was left hidden"
