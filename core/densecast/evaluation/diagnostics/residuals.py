"""Tests on the standardised residuals: Ljung-Box, ARCH LM, Jarque-Bera and constant correlation."""

import numpy as np
from scipy.special import chdtrc

from densecast.arrays import Array
from densecast.evaluation.verdicts import Verdict, inconclusive, judge, too_few_rows

_LEAST_ROWS = 100
_LJUNG_BOX_LAGS = 20
_LAGS = 5
_STILL = "An asset that never moves leaves nothing to test."


def ljung_box(shocks: Array, fitted_lags: int = 0) -> Verdict:
    """`fitted_lags` counts the mean's autoregressive and moving-average terms."""
    if len(shocks) < _LEAST_ROWS:
        return too_few_rows("ljung_box", len(shocks), _LEAST_ROWS)
    if np.ptp(shocks) == 0.0:
        return inconclusive("ljung_box", _STILL)
    # Not statsmodels', which works out every lag, at a cost that grows as the square of the rows.
    centred, rows, lags = shocks - shocks.mean(), len(shocks), np.arange(1, _LJUNG_BOX_LAGS + 1)
    correlations = np.array([centred[lag:] @ centred[:-lag] for lag in lags]) / (centred @ centred)
    statistic = float(rows * (rows + 2.0) * np.sum(correlations**2 / (rows - lags)))
    return judge(
        "ljung_box",
        statistic,
        float(chdtrc(_LJUNG_BOX_LAGS - fitted_lags, statistic)),
        passed="No serial correlation shows in the standardised residuals.",
        rejected="The standardised residuals are serially correlated, so the mean misses something.",
    )


def arch_lm(shocks: Array) -> Verdict:
    from statsmodels.stats.diagnostic import het_arch

    if len(shocks) < _LEAST_ROWS:
        return too_few_rows("arch_lm", len(shocks), _LEAST_ROWS)
    if np.ptp(shocks) == 0.0:
        return inconclusive("arch_lm", _STILL)
    found = het_arch(shocks, nlags=_LAGS, result_object=True)
    return judge(
        "arch_lm",
        found.lm,
        found.lmpval,
        passed="No clustering of volatility is left in the standardised residuals.",
        rejected="The standardised residuals still cluster in volatility, which can pass for moving "
        "correlations.",
    )


def jarque_bera(shocks: Array) -> Verdict:
    from scipy import stats

    if len(shocks) < _LEAST_ROWS:
        return too_few_rows("jarque_bera", len(shocks), _LEAST_ROWS)
    if np.ptp(shocks) == 0.0:
        return inconclusive("jarque_bera", _STILL)
    found = stats.jarque_bera(shocks)
    return judge(
        "jarque_bera",
        float(found.statistic),
        float(found.pvalue),
        passed="The standardised residuals have the skewness and kurtosis of a normal law.",
        rejected="The standardised residuals are not normal. That counts against a normal density only.",
    )


def constant_correlation(shocks: Array) -> Verdict:
    """Engle and Sheppard's: one autoregression for the cross products of all the whitened residuals.

    Whitening by the sample's own moments makes the products' mean exactly 0. So the intercept is left out,
    with its degree of freedom, which would make the test reject too seldom.
    """
    name, (rows, size) = "constant_correlation", shocks.shape
    if size < 2:
        return inconclusive(name, "One asset has no correlation to test.")
    if rows < (needed := max(_LEAST_ROWS, 10 * size)):
        return too_few_rows(name, rows, needed)
    if not shocks.any(axis=0).all():
        return inconclusive(name, _STILL)
    shocks = shocks / np.sqrt(np.mean(shocks**2, axis=0))
    values, basis = np.linalg.eigh(shocks.T @ shocks / rows)
    if values[0] < 1e-10:
        return inconclusive(name, "One asset's residuals are a combination of the others'.")
    whitened = shocks @ (basis / np.sqrt(values)) @ basis.T
    first, second = np.triu_indices(size, 1)
    products = whitened[:, first] * whitened[:, second]
    lagged = [products[_LAGS - lag : rows - lag].ravel() for lag in range(_LAGS + 1)]
    gram = np.array([[x @ y for y in lagged] for x in lagged])
    explained = gram[0, 1:] @ np.linalg.solve(gram[1:, 1:], gram[0, 1:])
    statistic = len(lagged[0]) * explained / (gram[0, 0] - explained)
    return judge(
        name,
        statistic,
        chdtrc(_LAGS, statistic),
        passed="The correlations cannot be told from constant ones.",
        rejected="The correlations move over time.",
    )
