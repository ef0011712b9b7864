"""A model's history: its volatilities and correlations at every row."""

from collections.abc import Iterator, Sequence
from numbers import Integral

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.evaluation.diagnostics.paths import forecast_paths, narrowed, row_dates
from densecast.evaluation.diagnostics.results import History, PairHistory
from densecast.evaluation.diagnostics.selection import select
from densecast.forecasting import FilteredModel
from densecast.tables import Dates

_MOST_NUMBERS = 2_000_000
_MOST_DENSE = 64  # assets; beyond this, Lanczos beats a whole decomposition


def history(
    filtered: FilteredModel,
    dates: Dates | None = None,
    *,
    assets: Sequence[str] | None = None,
    pairs: Sequence[Sequence[str]] | None = None,
    last: int | None = None,
    rolling_window: int = 60,
) -> History:
    """Every row seen, or the `last` ones. The largest eigenvalue is that of all the model's assets."""
    selection = select(filtered.model.assets, assets, pairs, most=100)
    if not (isinstance(rolling_window, Integral) and 5 <= rolling_window <= 1000):
        raise InputError("invalid-window", "'rolling_window' must be a number of rows from 5 to 1000.")
    if not (last is None or (isinstance(last, Integral) and last >= 1)):
        raise InputError("invalid-rows", "'last' must be a number of rows, 1 or more.")
    first = 0 if last is None else max(len(filtered) - last, 0)
    series = len(selection.assets) + 2 * len(selection.pairs) + 1
    if (len(filtered) - first) * series > _MOST_NUMBERS:
        raise InputError(
            "answer-too-large",
            f"This history would hold more than {_MOST_NUMBERS:,} numbers. Choose fewer assets and pairs, or "
            f"set 'last' to {_MOST_NUMBERS // series} or less.",
        )
    paths = forecast_paths(narrowed(filtered, selection.involved), selection)
    return History(
        dates=row_dates(filtered, dates, first),
        in_sample=max(filtered.window - first, 0),
        volatility={asset: paths.volatility[asset][first:].tolist() for asset in selection.assets},
        pairs=[
            PairHistory(
                pair,
                paths.correlation[pair][first:].tolist(),
                _rolling_correlation(*(paths.shocks[asset] for asset in pair), rolling_window)[first:],
            )
            for pair in selection.pairs
        ],
        largest_eigenvalue=list(_largest_eigenvalues(filtered, first)),
        rolling_window=int(rolling_window),
        notes=list(selection.notes),
    )


@np.errstate(all="ignore")
def _rolling_correlation(x: Array, y: Array, length: int) -> list[float | None]:
    """Uncentred, since e has mean 0 under the model."""
    if len(x) < length:
        return [None] * len(x)
    xy, xx, yy = (sliding_window_view(product, length).sum(axis=1) for product in (x * y, x * x, y * y))
    values = np.clip(xy / np.sqrt(xx * yy), -1.0, 1.0).tolist()
    return [*[None] * (length - 1), *(None if np.isnan(value) else value for value in values)]


def _largest_eigenvalues(filtered: FilteredModel, first: int) -> Iterator[float]:
    size = len(filtered.model.assets)
    if size <= _MOST_DENSE:
        for block in filtered.path(first):
            yield from np.linalg.eigvalsh(block.correlation.dense())[:, -1].tolist()
        return
    from scipy.sparse.linalg import eigsh

    # Each row starts from the last one's eigenvector. The first start is uneven, so as to miss no direction.
    vector = np.linspace(1.0, 2.0, size)
    for block in filtered.path(first):
        for matrix in block.correlation.dense():
            values, vectors = eigsh(matrix, k=1, which="LA", v0=vector, ncv=6, tol=1e-7)
            vector = vectors[:, 0]
            yield float(values[0])
