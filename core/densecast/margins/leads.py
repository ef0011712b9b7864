"""Leads: the part of a row's mean that the row before gives, as when markets close at different hours."""

from typing import NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast.tables.quality.lead_search import search_leads

_MOST_ROOT = 0.9


class Leads(NamedTuple):
    """The lagged portfolios, one a column of `weights`, and each asset's `slopes` on them.

    For demeaned returns, the lead part of the next row's mean is `slopes @ (weights.T @ last_row)`.
    """

    weights: Array
    slopes: Array


def find_leads(values: Array) -> Leads:
    """From rows of returns, in their unit. NaN counts as 0 when lagged, and is left out of its own equation.

    Both matrices have a row an asset, and no columns if nothing leads.
    """
    weights, slopes = search_leads(values)
    # Phi has the same roots as this smaller matrix, and zeros.
    root = np.abs(np.linalg.eigvals(weights.T @ slopes)).max(initial=0.0)
    return Leads(weights, slopes * (_MOST_ROOT / max(root, _MOST_ROOT)))
