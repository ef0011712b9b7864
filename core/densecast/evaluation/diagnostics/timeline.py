"""A model's history: its volatilities and correlations at every row."""

from collections.abc import Iterable, Iterator, Sequence
from numbers import Integral

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.evaluation.diagnostics.paths import forecast_paths, narrowed, row_dates
from densecast.evaluation.diagnostics.results import History, PairHistory
from densecast.evaluation.diagnostics.runs import DenseRun, Run, runs_of, spanning_returns
from densecast.evaluation.diagnostics.selection import select
from densecast.forecasting import FilteredModel
from densecast.numerics.linalg.lanczos import largest_eigenpairs
from densecast.numerics.threads import on_one_blas_thread
from densecast.tables import Dates

_MOST_NUMBERS = 2_000_000
_MOST_DENSE = 64  # assets; beyond this, Lanczos beats a whole decomposition
_ON_GAPS = (
    "Every row has a forecast of that one row, also for an asset that is absent from it or not yet listed. "
    "A rolling correlation takes the latest rows in which both assets have a return that spans no gap."
)


@on_one_blas_thread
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
    few, largest, rows = narrowed(filtered, selection.involved), _LargestEigenvalues(), filtered.returns
    if few is filtered:
        paths = forecast_paths(few, selection, largest.along(runs_of(few), first))
    else:
        paths = forecast_paths(few, selection)
        spans = spanning_returns(filtered.model, rows)[first:].any()
        for run in runs_of(filtered) if spans else map(DenseRun.of, filtered.path(first)):
            largest.add(run, first if spans else 0)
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
        largest_eigenvalue=largest.values,
        rolling_window=int(rolling_window),
        notes=[*selection.notes, *[_ON_GAPS] * bool(np.isnan(rows).any())],
    )


@np.errstate(all="ignore")
def _rolling_correlation(x: Array, y: Array, length: int) -> list[float | None]:
    """Uncentred, since e has mean 0 under the model."""
    rows, values = np.flatnonzero(~np.isnan(x + y)), np.full(len(x), np.nan)
    if len(rows) >= length:
        xy, xx, yy = (sliding_window_view(each[rows], length).sum(axis=1) for each in (x * y, x * x, y * y))
        values[rows[length - 1 :]] = np.clip(xy / np.sqrt(xx * yy), -1.0, 1.0)
    return [None if np.isnan(value) else value for value in values.tolist()]


class _LargestEigenvalues:
    """Collects the largest eigenvalue of each row's correlation matrix."""

    def __init__(self) -> None:
        self.values: list[float] = []
        self._seen = 0
        self._vector: Array | float = 0.0

    def along(self, runs: Iterable[Run], first: int) -> Iterator[Run]:
        """The same runs, each added as it passes."""
        for run in runs:
            self.add(run, first)
            yield run

    def add(self, run: Run, first: int) -> None:
        """The next run. Rows before row `first` are skipped."""
        (count, size), skipped = run.mean.shape, max(first - self._seen, 0)
        self._seen += count
        if skipped >= count:
            return
        correlation = run.correlation().at(range(skipped, count)) if skipped else run.correlation()
        if size <= _MOST_DENSE:
            self.values += np.linalg.eigvalsh(correlation.dense())[:, -1].tolist()
            return
        # Each run starts near the last one's eigenvector. The uneven part is so as to miss no direction.
        start = self._vector + np.linspace(1e-3, 2e-3, size) / np.sqrt(size)
        values, vectors = largest_eigenpairs(correlation, np.tile(start, (count - skipped, 1)))
        self.values += values.tolist()
        self._vector = vectors[-1]
