"""What was stored opens again. A file under stored/ is never rewritten: a new format adds a file."""

import base64
import json
from pathlib import Path

import numpy as np
import pytest

from densecast import storage
from tests.core.designs import REGISTRIES

STORED = Path(__file__).parent / "stored"
FITS = {
    f"{path.stem} {name}": fit
    for path in sorted(STORED.glob("*.json"))
    for name, fit in json.loads(path.read_text()).items()
}


def figures(state, row):
    """What a stored filter must go on giving."""
    state, scores = state.score(row)
    portfolio = state.forecast().portfolio(np.arange(1.0, len(row) + 1))
    return [scores.log_score[0], portfolio.mean, portfolio.volatility, portfolio.es(0.99)]


@pytest.mark.parametrize("name", FITS)
def test_a_stored_fit_gives_the_numbers_that_it_gave(name):
    fit = FITS[name]
    state = storage.load_filter(
        storage.load_model(base64.b64decode(fit["model"])), base64.b64decode(fit["state"])
    )
    np.testing.assert_allclose(figures(state, fit["row"]), fit["figures"], rtol=1e-8)


@pytest.mark.parametrize("key", REGISTRIES)
def test_every_part_has_a_stored_fit_in_the_current_format(key):
    """`python -m tests.core.store_fits` adds those that are missing."""
    stored = json.loads((STORED / f"format-{storage.FORMAT_VERSION}.json").read_text())
    specs = [storage.load_model(base64.b64decode(fit["model"])).spec for fit in stored.values()]
    assert REGISTRIES[key].keys() - {getattr(spec, key) for spec in specs} == set()


def test_a_later_format_is_refused():
    with pytest.raises(ValueError, match="Upgrade densecast"):
        storage.load_model(storage.pack({"format": storage.FORMAT_VERSION + 1}, {}))
