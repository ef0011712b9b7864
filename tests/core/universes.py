"""A simulated universe with all that real ones have: sectors, twins, a lead, jumps, listings and gaps."""

from dataclasses import replace
from functools import cache

import numpy as np

from densecast.estimation import estimate
from densecast.forecasting import FilteredModel
from densecast.tables import Returns

WINDOW, ROWS, SIZE = 400, 480, 21
ASSETS = tuple(f"S{column}" for column in range(SIZE))
TWINS, LED, HALTED, DELISTED, LATE, NEW, UNLISTED = (0, 1), 2, 3, 4, 5, 6, 7


@cache
def whole():
    rng = np.random.default_rng(3)
    loadings = np.column_stack([rng.uniform(0.6, 1.4, SIZE), np.eye(3)[np.arange(SIZE) % 3] * 0.9])
    loadings[TWINS[1]], loadings[LED] = loadings[TWINS[0]], 0.0
    factors, own = rng.standard_t(7, (ROWS, 4)), rng.standard_t(7, (ROWS, SIZE))
    own[:, TWINS[1]] = own[:, TWINS[0]] + 0.1 * own[:, TWINS[1]]
    own[1:, LED] += 0.8 * factors[:-1, 0]
    own[[150, 430], [9, 10]] = 25.0, -25.0
    return 0.01 * (factors @ loadings.T + own) + 0.001


@cache
def ragged(spans):
    """If returns span gaps, each takes in those that were blanked since the asset's last."""
    absent = np.random.default_rng(4).random((ROWS, SIZE)) < 0.02
    absent[100:130, HALTED] = absent[395:405, HALTED] = absent[-2:, HALTED] = absent[340:, DELISTED] = True
    absent[:360, LATE] = absent[:440, NEW] = absent[:, UNLISTED] = True
    absent[200, 1:] = absent[450] = True
    absent[200, 0] = absent[450, NEW] = False  # one holiday for all but one asset, and one for all seasoned
    rows, listed = whole().copy(), np.logical_or.accumulate(~absent)
    for t in range(1, ROWS if spans else 0):
        rows[t] += rows[t - 1] * (absent[t - 1] & listed[t - 1])
    return np.where(absent, np.nan, rows)


def sample_of(values, spans=False, assets=ASSETS):
    kind = "prices" if spans else "returns"
    return Returns(None, tuple(assets), values, np.arange(len(values)), kind=kind)


@cache
def factor_model(spans):
    """Fitted on the ragged window."""
    return estimate(sample_of(ragged(spans)[:WINDOW], spans), "factor").model


@cache
def dense_model(spans):
    """Of the first nine assets, and fitted on their whole window."""
    spec = {"volatility": "gjr", "density": "t", "gaps": "advance"}
    model = estimate(sample_of(whole()[:WINDOW, :9], assets=ASSETS[:9]), spec, std_errors=False).model
    return replace(model, spans_gaps=spans)


def filtered(model, rows=None):
    rows = ragged(model.spans_gaps) if rows is None else rows
    return FilteredModel.through(model, rows[:, : len(model.assets)], None, WINDOW)
