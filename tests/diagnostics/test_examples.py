"""Each example runs from its command line, on a small file."""

import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.core.designs import market

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
RUNS = {
    "snp_dcc": ("--assets A B --forecasts 100 --refit-every 50", "snp less t, joint: "),
    "mme_deco": ("--crisis 2004-01-01 2005-06-01 --calm 2007-01-01 2008-06-01 --refit-every 99", "Calm: "),
    "t_dcc": ("--assets A C --start 2008-01-01 --until 2008-06-01", "refitted every 13"),
    "mbl_hedge": ("--assets A B", "Out of sample"),
    "dcc_bekk": ("--refit-every 200", "dcc less bekk: "),
}


@pytest.fixture
def run(tmp_path, monkeypatch):
    prices = market().to_frame().set_axis(pd.date_range("1996-01-05", periods=701, freq="W-FRI", name="date"))
    prices.to_csv(tmp_path / "prices.csv")
    monkeypatch.syspath_prepend(EXAMPLES)

    def run(name, options):
        monkeypatch.setattr(sys, "argv", [name, str(tmp_path / "prices.csv"), *options.split()])
        runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")

    return run


@pytest.mark.parametrize("name", sorted({path.stem for path in EXAMPLES.glob("*.py")} - {"study"}))
def test_example_runs(name, run, capsys):
    options, expected = RUNS[name]
    run(name, options)
    assert expected in capsys.readouterr().out


def test_bad_input_ends_in_a_sentence(run):
    with pytest.raises(SystemExit, match="no asset 'Z'"):
        run("dcc_bekk", "--assets Z")
