"""Sums of correlations over pairs of groups under scalar weights, with no matrix for each row.

With u_t = diag(Q_t)^(-1/2), such a sum is a quadratic form of Q_t in u_t. Q starts at S, and is always
(1 - a / (1 - b)) S + P_t, where k rows after a known P,

    P_t = b^k P + a sum over s < k of b^(k - 1 - s) x_s x_s'.

So the forms of a run of rows are a few products of matrices.
"""

import numpy as np

from densecast.arrays import Array, Indices
from densecast.numerics.autodiff import Value, concatenate, plain, record

_ROWS_AT_ONCE = 128
_FORGOTTEN = 1e-100  # smaller weights would give subnormal products, which are slow


def correlation_sums(a: Value, b: Value, level: Value, drivers: Value, groups: Indices) -> Value:
    """For each row, the sums of R over the lower triangle of pairs of groups. `level` is S."""
    order = np.argsort(groups, kind="stable")
    if (np.diff(groups) < 0).any():
        level, drivers = level[order[:, None], order], drivers[:, order]
    (rows, size), ends = drivers.shape, np.cumsum(np.bincount(groups))
    members = list(map(slice, [0, *ends[:-1]], ends))
    membership, diagonal = np.eye(len(ends))[groups[order]], (np.arange(size),) * 2
    powers = _powers(b, np.arange(_ROWS_AT_ONCE + 1)[:, None] - np.arange(_ROWS_AT_ONCE + 1))
    moving = a / (1.0 - b) * level
    still, runs = level - moving, []
    still_rows, still_diagonal = [still[own] for own in members], still[diagonal]
    for start in range(0, rows, _ROWS_AT_ONCE):
        x = drivers[start : start + _ROWS_AT_ONCE]
        length = len(x)
        kept, weights = powers[:length, :1], a * powers[:length, 1 : length + 1]
        u = 1.0 / np.sqrt(still_diagonal + kept * moving[diagonal] + weights @ (x * x))
        sums = []
        for group, own in enumerate(members):
            part = u[:, own]
            applied = part @ still_rows[group] + (kept * part) @ moving[own]
            applied = applied + (weights * (part @ x[:, own].T)) @ x
            sums.append((applied * u) @ membership[:, : group + 1])
        runs.append(concatenate(sums, axis=1))
        if start + length < rows:
            moving = powers[length, 0] * moving + (x.T * (a * powers[length, 1:])) @ x
    return concatenate(runs)


def _powers(base: Value, exponents: Indices) -> Value:
    """0 where the exponent is negative."""
    values = plain(base) ** np.arange(exponents.max() + 1)
    values = np.append(0.0, np.where(values < _FORGOTTEN, 0.0, values))

    def raised(by: Indices) -> Array:
        return np.asarray(values.take(by + 1, mode="clip"))

    return record(raised(exponents), (base,), lambda bar: ((bar * exponents * raised(exponents - 1)).sum(),))
