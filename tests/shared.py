"""Real data and reference values, which lie beside the checkout and are not part of it."""

import json
from pathlib import Path

import pandas as pd
import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def shared_file(name):
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is absent")
    return path


def shared_frame(name):
    frame = pd.read_csv(shared_file(f"data/{name}.csv"))
    return frame.set_index("date") if "date" in frame else frame


def reference(name):
    return json.loads(shared_file(f"reference/{name}.json").read_text())
