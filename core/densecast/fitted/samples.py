"""Whatever a user of the library passes as returns to fit on."""

from dataclasses import replace
from typing import Any

import numpy as np

from densecast.tables import Kind, Returns, Table, read_table, to_returns
from densecast.tables.shapes import default_names


def as_sample(source: Any) -> Returns:
    if isinstance(source, Returns):
        return source
    # A clean array needs no reading, which would take longer than a small fit.
    is_matrix = type(source) is np.ndarray and source.dtype == np.float64 and source.ndim == 2
    if is_matrix and source.size and np.isfinite(source).all():
        names = tuple(default_names(source.shape[1]))
        return Returns(None, names, np.array(source, order="C"), np.arange(len(source)))
    source = read_if_file(source)
    table = source if isinstance(source, Table) else read_table(source, kind="returns")
    sample = to_returns(table)
    return replace(sample, notes=(*table.notes, *sample.notes))


def read_if_file(source: Any, kind: Kind | None = None) -> Any:
    """A file becomes a Table. Anything else stays as it is."""
    is_file = isinstance(source, str | bytes) or hasattr(source, "__fspath__") or hasattr(source, "read")
    return read_table(source, kind=kind) if is_file else source
