"""The diff between two states of a dataset's rows."""

from typing import Any

import numpy as np

from densecast.arrays import Array, Indices
from densecast_service.ledger.rows import KeyedRows, Layout

_MOST_LISTED = 1000


def compare_rows(old_layout: Layout, old: KeyedRows, layout: Layout, new: KeyedRows) -> dict[str, Any]:
    """The rows added, removed and changed, and the first cells that differ among the assets of both."""
    assets = list(filter(set(old_layout.assets).__contains__, layout.assets))
    keys = np.union1d(old.keys, new.keys)
    before, after = _align(old_layout, old, keys, assets), _align(layout, new, keys, assets)
    differs = (before != after) & ~(np.isnan(before) & np.isnan(after))
    was, stays = np.isin(keys, old.keys), np.isin(keys, new.keys)
    listed = np.flatnonzero(differs.any(axis=1))[:_MOST_LISTED]
    cells = [(listed[row], column) for row, column in np.argwhere(differs[listed])[:_MOST_LISTED]]
    return {
        "added": int((~was).sum()),
        "removed": int((~stays).sum()),
        "changed": int((was & stays & differs.any(axis=1)).sum()),
        "cells": [
            {
                "date": (layout if stays[row] else old_layout).label(keys[row]),
                "asset": assets[column],
                "before": _number(before[row, column]),
                "after": _number(after[row, column]),
            }
            for row, column in cells
        ],
    }


def _align(layout: Layout, rows: KeyedRows, keys: Indices, assets: list[str]) -> Array:
    values = np.full((len(keys), len(assets)), np.nan)
    values[keys.searchsorted(rows.keys)] = rows.values[:, layout.columns(assets)]
    return values


def _number(value: float) -> float | None:
    return None if np.isnan(value) else float(value)
