"""A series' sample moments, quantile plot and histogram, beside the fitted and normal laws."""

import numpy as np
from scipy.special import ndtr, ndtri

from densecast.arrays import Array
from densecast.evaluation.diagnostics.results import Histogram, Moments, QuantilePlot
from densecast.forecasting import Portfolio

WHOLE = np.linspace(-5.0, 5.0, 41)
LEFT_TAIL = np.linspace(-10.0, -2.0, 17)
_MOST_POINTS = 101


def moments_of(series: Array) -> Moments:
    mean, variance = float(series.mean()), float(series.var())
    if np.ptp(series) == 0.0 or variance == 0.0:
        return Moments(mean, 0.0, None, None)
    rescaled = _rescaled(series)
    return Moments(mean, variance, float(np.mean(rescaled**3)), float(np.mean(rescaled**4)))


def quantile_plot(law: Portfolio, raw: Array, standardised: Array, devolatilized: Array) -> QuantilePlot:
    """Order statistics, evenly spread in normal scores, so that the extremes are all among them."""
    rows = len(raw)
    reach = ndtri(0.5 / rows)
    ranks = np.unique((rows * ndtr(np.linspace(reach, -reach, _MOST_POINTS))).astype(int))
    probabilities = (ranks + 0.5) / rows
    fitted = (np.asarray(law.quantile(probabilities)) - law.mean) / law.volatility
    samples = (np.sort(each)[ranks] for each in (_rescaled(raw), standardised, _rescaled(devolatilized)))
    return QuantilePlot(*(each.tolist() for each in (probabilities, ndtri(probabilities), fitted, *samples)))


def histogram(law: Portfolio, standardised: Array, edges: Array) -> Histogram:
    counts = np.histogram(standardised, edges)[0]
    fitted = np.diff(law.cdf(law.mean + law.volatility * edges)).clip(min=0.0)
    observed, fitted, normal = (
        (shares / np.diff(edges)).tolist()
        for shares in (counts / len(standardised), fitted, np.diff(ndtr(edges)))
    )
    return Histogram(edges.tolist(), observed, fitted, normal, len(standardised) - int(counts.sum()))


def _rescaled(series: Array) -> Array:
    if np.ptp(series) == 0.0:
        return np.zeros(len(series))
    rescaled: Array = (series - series.mean()) / series.std()
    return rescaled
