"""Scores of the covariance forecasts, and the minimum-variance portfolio that they imply."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from densecast.arrays import Array, Indices
from densecast.evaluation.backtests.pieces import BacktestRuns
from densecast.evaluation.backtests.summary import CovarianceResult
from densecast.evaluation.statistics.confidence_set import LEAST_ROWS
from densecast.forecasting.filtering.block import FilteredBlock, too_extreme
from densecast.wording import listed

COVARIANCE_COLUMNS = ("qlike", "mahalanobis", "least_return", "least_mean", "least_volatility")


def covariance_columns(block: FilteredBlock) -> dict[str, Array]:
    """Each row's scores, and its `least_weights`: those of least variance that add up to 1.

    A row covers the assets that are present in it.
    """
    count = len(block.returns)
    weights, (distances, log_dets, precisions) = np.zeros(block.returns.shape), np.empty((3, count))
    for rows, columns in _alike(block):
        cells, whole = (
            (rows[:, None], columns),
            len(rows) == count and len(columns) == len(block.model.assets),
        )
        correlation = block.correlation if whole else block.correlation.at(rows).subset(columns)
        volatility = block.volatility[cells]
        try:
            distances[rows] = (correlation.decorrelate(block.shocks[cells]) ** 2).sum(axis=1)
            log_dets[rows] = correlation.log_det() + 2.0 * np.log(volatility).sum(axis=1)
            unscaled = correlation.solve(1.0 / volatility) / volatility
        except np.linalg.LinAlgError:
            raise too_extreme() from None
        precisions[rows] = unscaled.sum(axis=1)
        weights[cells] = unscaled / precisions[rows, None]
    return {
        "qlike": log_dets + distances,
        "mahalanobis": distances / (~block.absent).sum(axis=1),
        "least_return": np.where(block.absent, 0.0, weights * block.returns).sum(axis=1),
        "least_mean": np.where(block.absent, 0.0, weights * block.mean).sum(axis=1),
        "least_volatility": precisions**-0.5,
        "least_weights": weights,
    }


def has_covariance_scores(columns: Mapping[str, Array]) -> bool:
    """Not if an earlier release ran any part of the backtest."""
    return all(name in columns for name in COVARIANCE_COLUMNS)


def covariance_result(columns: Mapping[str, Array]) -> CovarianceResult | None:
    if not has_covariance_scores(columns):
        return None
    standardised = (columns["least_return"] - columns["least_mean"]) / columns["least_volatility"]
    return CovarianceResult(
        qlike=float(columns["qlike"].mean()),
        mahalanobis_ratio=float(columns["mahalanobis"].mean()),
        min_variance_volatility=math.sqrt((columns["least_return"] ** 2).mean()),
        min_variance_bias=math.sqrt((standardised**2).mean()),
    )


def outweighing_rows(runs: BacktestRuns) -> Iterator[str]:
    """A note on each row that makes up most of some spec's Mahalanobis ratio."""
    by_row: dict[int, list[str]] = {}
    for label, run in runs.by_spec.items():
        distances = run.columns.get("mahalanobis", np.empty(0))
        if len(distances) >= LEAST_ROWS and distances.max() > 0.5 * distances.sum():
            by_row.setdefault(int(distances.argmax()), []).append(label)
    for row, labels in by_row.items():
        yield (
            f"One row, {runs.dates[row]}, makes up most of the Mahalanobis ratio of {listed(labels)}. The "
            "scores of the covariance say little about the other rows."
        )


def _alike(block: FilteredBlock) -> Iterator[tuple[Indices, Indices]]:
    """Rows that have the same assets, and those assets."""
    alike: dict[bytes, list[int]] = {}
    for row, absent in enumerate(block.absent):
        alike.setdefault(absent.tobytes(), []).append(row)
    return ((np.array(rows), np.flatnonzero(~block.absent[rows[0]])) for rows in alike.values())
