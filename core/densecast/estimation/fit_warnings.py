"""The warnings that a fit carries."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from densecast.arrays import Array
from densecast.estimation.outliers import outlier_warnings
from densecast.estimation.solution import Solution
from densecast.estimation.standard_errors import Uncertainty
from densecast.estimation.window import Window
from densecast.numerics.optimise.space import MOST_PERSISTENCE
from densecast.warnings import FitWarning
from densecast.wording import listed

_LEAST_LEAD = 3.0  # half the 5% point of chi-square(2). Only a guide: at a = 0 the ratio has no standard law.
_AMPLE_ROWS = 250
_ARCH_LAGS = 5
_ARCH_LEVEL = 0.01  # for all the assets together


def fit_warnings(window: Window, solution: Solution, uncertainty: Uncertainty | None) -> Iterator[FitWarning]:
    structure = window.structure
    assets = np.array(structure.assets, dtype=object)
    if solution.unconverged:
        yield FitWarning.of(
            "not-converged",
            f"The search did not converge for {' and for '.join(solution.unconverged)}. Do not rely on these "
            "numbers. Look for wild values, or try a longer window or a simpler spec.",
        )
    yield from solution.warnings
    yield from outlier_warnings(window.outliers, window.sample)
    yield from _of_size(window.rows, len(assets))
    on_bound = structure.margin.persistence(structure.split(solution.point)[0]) >= MOST_PERSISTENCE - 1e-9
    if structure.margin.volatility.has_level and on_bound.any():
        yield FitWarning.of(
            "persistence-on-bound",
            f"The volatility of {listed(assets[on_bound].tolist())} has its persistence on the bound just "
            "below 1, so it has no usable long-run level. A break or an outlier often causes this.",
        )
    if structure.dynamics.is_integrated(structure.split(solution.point)[1]):
        yield FitWarning.of(
            "dynamics-persistence-on-bound",
            "The dynamics has its persistence on the bound just below 1, so it has no usable long-run level.",
        )
    if solution.lead < _LEAST_LEAD:
        yield FitWarning.of(
            "constant-correlation",
            "The correlations move too little to tell from constant ones, and b is poorly determined. "
            "The dynamics 'ccc' fits about as well.",
        )
    if not structure.dynamics.models_covariance:
        left = _arch_p_values(solution.margins.residuals.standardised) < _ARCH_LEVEL / len(assets)
        if left.any():
            yield FitWarning.of(
                "arch-in-residuals",
                f"The standardised residuals of {listed(assets[left].tolist())} still cluster in volatility, "
                "which can pass for moving correlations. Try another volatility.",
            )
    if uncertainty is not None and uncertainty.skipped:
        yield FitWarning.of(
            "std-errors-skipped",
            "With so many assets and parameters, standard errors beyond the margins' would take far longer "
            "than the fit, and some were left out. The forecast does not depend on them.",
        )


def few_rows(rows: int) -> Iterator[FitWarning]:
    if rows < _AMPLE_ROWS:
        yield FitWarning.of(
            "few-rows",
            f"The fit rests on {rows} rows, so its parameters and tails are poorly determined. Use "
            f"{_AMPLE_ROWS} or more.",
        )


def _of_size(rows: int, assets: int) -> Iterator[FitWarning]:
    yield from few_rows(rows)
    if rows <= assets:
        yield FitWarning.of(
            "fewer-rows-than-assets",
            f"There are {rows} rows for {assets} assets, so the correlations rest largely on shrinkage, and "
            "a portfolio chosen by them will look safer than it is. Use more rows or fewer assets.",
        )


def _arch_p_values(shocks: Array) -> Array:
    """McLeod and Li's test: Ljung-Box on the squares."""
    squares = np.ascontiguousarray(shocks.T) ** 2
    rows = squares.shape[1]
    squares -= squares.mean(axis=1, keepdims=True)
    sums = np.array([np.vecdot(squares[:, lag:], squares[:, : rows - lag]) for lag in range(_ARCH_LAGS + 1)])
    weights = rows * (rows + 2.0) / (rows - np.arange(1, _ARCH_LAGS + 1))
    return np.asarray(chdtrc(_ARCH_LAGS, weights @ (sums[1:] / sums[0]) ** 2))
