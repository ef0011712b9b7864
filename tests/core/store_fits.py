"""Add a stored fit for each case that has none: `python -m tests.core.store_fits`."""

import base64
import json

from densecast import storage
from tests.core.designs import CASES, fitted, sample_for
from tests.core.test_storage import STORED, figures

path = STORED / f"format-{storage.FORMAT_VERSION}.json"
stored = json.loads(path.read_text()) if path.exists() else {}
for case in CASES:
    if case not in stored:
        state, row = fitted(case)._filtered.state, sample_for(case).values[0].tolist()
        model, dumped = storage.dump_model(state.model), storage.dump_state(state)
        texts = {"model": base64.b64encode(model).decode(), "state": base64.b64encode(dumped).decode()}
        stored[case] = {**texts, "row": row, "figures": figures(state, row)}
path.write_text(json.dumps(stored, indent=1) + "\n")
