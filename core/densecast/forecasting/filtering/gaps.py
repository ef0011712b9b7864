"""What a dense model makes of one row in which assets are absent, or come back. All numbers are scaled."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dsygv

from densecast.arrays import Array, Flags, Indices
from densecast.forecasting.filtering.block import too_extreme
from densecast.numerics.kernels import kernel

# An absent asset's returns cannot correct its variance, so the others' news could compound there without
# bound. After so many rows, that variance follows its expected path.
_LONG_ABSENCE = 20


@dataclass(frozen=True, eq=False)
class Gaps:
    """The open gaps: each asset's rows since its last return, which are infinite before its first.

    If returns span gaps, `expected` is the sum that each asset is thought to have returned meanwhile, and
    `unexplained` is the covariance of the errors in those sums. Otherwise both are 0.
    """

    rows: Array
    expected: Array
    unexplained: Array

    @staticmethod
    def after(rows: float, size: int) -> "Gaps":
        """Every asset has been absent so long, with nothing expected of it."""
        return Gaps(np.full(size, rows), np.zeros(size), np.zeros((size, size)))

    @staticmethod
    def from_arrays(arrays: Mapping[str, Array]) -> "Gaps | None":
        if "gap_rows" not in arrays:
            return None
        rows = arrays["gap_rows"]
        unexplained, absent = np.zeros((len(rows), len(rows))), np.flatnonzero(rows)
        unexplained[np.ix_(absent, absent)] = arrays["gap_unexplained"].reshape(len(absent), -1)
        return Gaps(rows, arrays["gap_expected"], unexplained)

    def to_arrays(self) -> dict[str, Array]:
        absent = np.flatnonzero(self.rows)
        unexplained = self.unexplained[np.ix_(absent, absent)]
        return {"gap_rows": self.rows, "gap_expected": self.expected, "gap_unexplained": unexplained}

    @property
    def spanned(self) -> Flags:
        """The assets whose next return covers more than one row."""
        return np.asarray(self.unexplained.diagonal() > 0.0)

    @property
    def long(self) -> Flags:
        return np.asarray(self.rows >= _LONG_ABSENCE)


class Inference(NamedTuple):
    """What a row says of its own u, and the gaps that it leaves open.

    `residual` is E[u], for the means. `news` and `doubt` are the mean and covariance of what drives the
    variances and the dynamics. `doubt` is 0 but among the absent assets.
    """

    residual: Array
    news: Array
    doubt: Array
    gaps: Gaps | None


def infer(
    gaps: Gaps,
    row: Array,
    mean: Array,
    covariance: Array,
    widening: Callable[[float, int], float],
    spans: Flags,
) -> Inference:
    """From the row's returns and its one-row forecast. `widening` is the density's `conditional_scale`."""
    absent = np.isnan(row)
    back = gaps.spanned & ~absent
    plain = ~(absent | back)
    surprise = row - mean - gaps.expected
    residual, doubt, distance = _condition(covariance, surprise, plain.nonzero()[0])
    stretch = np.where(gaps.long, 1.0, np.sqrt(widening(distance, int(np.count_nonzero(plain)))))
    doubt *= stretch[:, None] * stretch
    news, since, unexplained = residual, residual, doubt + gaps.unexplained

    if len(columns := back.nonzero()[0]):
        # In this basis the returning assets' errors have unit covariance, of which this row makes `shares`.
        own, whole = doubt[columns], unexplained[columns]
        shares, basis, failed = dsygv(own[:, columns], whole[:, columns])
        if failed:
            raise too_extreme()
        errors = (basis.T * (surprise - residual)[columns]).sum(axis=1)
        of_row, of_span = np.einsum("ik,ij->kj", basis, own), np.einsum("ik,ij->kj", basis, whole)
        # The news is the whole error, resized to one row's. E[u] would all but hide a fall during a halt.
        of_news = of_row / np.sqrt(shares)[:, None]
        news, since, residual = (
            residual + np.einsum("k,kj->j", errors, each) for each in (of_news, of_span, of_row)
        )
        doubt = (doubt - np.einsum("ki,kj->ij", of_news, of_news)) * (absent[:, None] & absent)
        unexplained -= np.einsum("ki,kj->ij", of_span, of_span)

    if not absent.any():
        return Inference(residual, news, doubt, None)
    rows = np.where(absent, gaps.rows + 1.0, 0.0)
    owing = absent & np.isfinite(rows) & spans
    expected = np.where(owing, gaps.expected + mean + since, 0.0)
    return Inference(residual, news, doubt, Gaps(rows, expected, unexplained * (owing[:, None] & owing)))


@kernel
def _condition(covariance: Array, values: Array, known: Indices) -> tuple[Array, Array, float]:
    """The mean and covariance of a vector given its `known` values, and their squared distance."""
    size = len(values)
    # Each known value explains the outer product of one row of `factor`, as in Cholesky's method.
    factor, mean, distance = np.empty((len(known), size)), np.zeros(size), 0.0
    for k, pivot in enumerate(known):
        row = covariance[pivot].copy()
        for earlier in range(k):
            by, other = factor[earlier, pivot], factor[earlier]
            for i in range(size):
                row[i] -= by * other[i]
        root = np.sqrt(row[pivot])
        error = (values[pivot] - mean[pivot]) / root
        distance += error * error
        for i in range(size):
            factor[k, i] = row[i] / root
            mean[i] += error * factor[k, i]
    unknown, rest = np.ones(size), np.zeros((size, size))
    for pivot in known:
        unknown[pivot], mean[pivot] = 0.0, values[pivot]
    for j in range(size):
        if unknown[j]:
            row = covariance[j].copy()
            for k in range(len(known)):
                by, other = factor[k, j], factor[k]
                for i in range(size):
                    row[i] -= by * other[i]
            for i in range(size):
                rest[j, i] = row[i] * unknown[i]
    return mean, rest, distance
