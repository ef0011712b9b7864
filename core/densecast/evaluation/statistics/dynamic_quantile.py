"""Engle and Manganelli's dynamic quantile (DQ) test, that nothing known beforehand predicts a breach.

With y = breach - (1 - level), and X holding a constant, the last four breaches and the row's VaR, the
statistic is y'X (X'X)^-1 X'y / (level (1 - level)).
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from densecast.arrays import Array, Flags
from densecast.evaluation.statistics.breaches import with_caution
from densecast.evaluation.statistics.monte_carlo import null_breaches, share_at_least
from densecast.evaluation.verdicts import Verdict, judge, too_few_rows

_LAGS = 4
_LEAST_ROWS = 30
_RIDGE = 1e-9  # with no breach, or a constant VaR, a column of X is empty


class _Histories(NamedTuple):
    """Sparse matrices of breaches at lags 0 to 4, a history a row, and each history's cross products."""

    lagged: list[Any]
    products: Array


def dynamic_quantile(breached: Flags, var: Array, level: float) -> Verdict:
    from scipy.sparse import csr_array

    if len(breached) < _LEAST_ROWS:
        return too_few_rows("dynamic_quantile", len(breached), _LEAST_ROWS)
    statistic = float(_statistics(_histories(csr_array(breached[None].astype(float))), var, level)[0])
    test = judge(
        "dynamic_quantile",
        statistic,
        share_at_least(_statistics(_null_histories(len(breached), level), var, level), statistic),
        passed="No sign that breaches can be foreseen.",
        rejected="Breaches are wrong in number, or can be foreseen from recent ones or from VaR itself.",
    )
    return with_caution(test, len(breached), level)


@lru_cache(maxsize=10)
def _null_histories(rows: int, level: float) -> _Histories:
    return _histories(null_breaches(rows, level))


def _histories(breaches: Any) -> _Histories:
    draws, rows = breaches.shape
    lagged = [breaches[:, _LAGS - lag : rows - lag] for lag in range(_LAGS + 1)]
    products = np.empty((draws, _LAGS + 1, _LAGS + 1))
    for i, j in zip(*np.triu_indices(_LAGS + 1), strict=True):
        products[:, i, j] = products[:, j, i] = lagged[i].multiply(lagged[j]).sum(axis=1)
    return _Histories(lagged, products)


def _statistics(histories: _Histories, var: Array, level: float) -> Array:
    centred = var[_LAGS:] - var[_LAGS:].mean()
    spread = centred.std()
    varies = spread > 1e-12 * np.abs(var).max()
    fixed = np.column_stack([np.ones(len(centred)), centred / spread if varies else 0.0 * centred])
    mixed = np.stack([breaches @ fixed for breaches in histories.lagged], axis=1)
    common = np.broadcast_to(fixed.T @ fixed, (len(mixed), 2, 2))
    # The order is: the breach itself, its lags, the constant, VaR.
    moments = np.block([[histories.products, mixed], [mixed.transpose(0, 2, 1), common]])
    sums = moments[:, 1:, 0] - (1.0 - level) * moments[:, 1:, -2]
    slopes = np.linalg.solve(moments[:, 1:, 1:] + _RIDGE * np.eye(_LAGS + 2), sums[:, :, None])[:, :, 0]
    return np.asarray((sums * slopes).sum(axis=1) / (level * (1.0 - level)))
