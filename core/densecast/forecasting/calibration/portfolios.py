"""Portfolios under their calibrated laws."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import bdtr

from densecast.arrays import Array, Indices
from densecast.forecasting.calibration.semiparametric import SemiparametricLaw
from densecast.forecasting.portfolio import ModelPortfolios, Portfolios
from densecast.numerics.kernels import kernel
from densecast.risk.risks import Record, Risks, ZoneBasis

_ZONES = np.array(["green", "yellow", "red"])
_ZONE_ENDS = 0.95, 0.9999  # in the binomial distribution function of the breaches


def basel_zones(breaches: Any, rows: int, tails: Any) -> Any:
    """The colour for each count. With hardly any breach due, none at all would pass the yellow mark."""
    at_most = np.where(breaches > 0, bdtr(breaches, rows, tails), 0.0)
    return _ZONES[np.searchsorted(_ZONE_ENDS, at_most, side="right")].tolist()


@lru_cache(maxsize=256)
def _zone_starts(rows: int, tail: float) -> tuple[int, int]:
    """The least counts that are yellow, and red."""
    zones = basel_zones(np.arange(rows + 1), rows, tail)
    return zones.count("green"), len(zones) - zones.count("red")


def _zones(breaches: Indices, rows: int, tails: Array) -> list[Any]:
    """`basel_zones` for each portfolio and level, with no distribution function to work out again."""
    starts = [_zone_starts(rows, tail) for tail in tails.tolist()]
    return [
        [
            "green" if count < yellow else "yellow" if count < red else "red"
            for count, (yellow, red) in zip(counts, starts, strict=True)
        ]
        for counts in breaches.tolist()
    ]


@kernel
def _split(figures: Array, parts: Array, totals: Array, variance_parts: Array, volatility: Array) -> Array:
    """The `figures` in the shares that `parts` have of their `totals`.

    Of a total near 0, as at the level 0.5, shares mean nothing. Those of the variance stand in.
    """
    results = np.empty(parts.shape)
    for which in range(len(parts)):
        for level in range(parts.shape[1]):
            total, variance = totals[which, level], volatility[which] * volatility[which]
            usable = abs(total) > 0.1 * volatility[which]
            for i in range(parts.shape[2]):
                share = parts[which, level, i] / total if usable else variance_parts[which, i] / variance
                results[which, level, i] = figures[which, level] * share
    return results


@kernel
def _count_breaches(recent: Array, var: Array, mean: Array, scale: Array, unseen: int) -> Indices:
    """In all the `recent` rows, and in the last `unseen`."""
    counts = np.empty((2, var.shape[0], var.shape[1]), np.int64)
    for which in range(len(var)):
        for level in range(var.shape[1]):
            limit, breaches, later = (-var[which, level] - mean[which]) / scale[which], 0, 0
            for row in range(recent.shape[1]):
                breaches += recent[which, row] < limit
                later += (recent[which, row] < limit) & (row >= recent.shape[1] - unseen)
            counts[0, which, level], counts[1, which, level] = breaches, later
    return counts


class CalibratedPortfolios(Portfolios):
    """Portfolios under their calibrated laws.

    w'r = w'mu + sqrt(v w' Sigma w) times the shape. `mean` and `volatility` are this law's.
    """

    law: SemiparametricLaw

    def __init__(
        self,
        own: ModelPortfolios,
        shapes: SemiparametricLaw,
        variances: Array,
        recent: Array | None = None,
        appended: int = 0,
    ) -> None:
        self.weights, self.law = own.weights, shapes
        self._own, self._recent, self._appended = own, recent, appended
        self._scale = scale = own.volatility * np.sqrt(variances)
        self.mean, self.volatility = own.mean + scale * shapes.mean, scale * shapes.deviation

    def losses(self, levels: Array) -> tuple[Array, Array]:
        return self.law.losses(self.mean, self.volatility, levels)

    def risks(self, levels: Array) -> Risks:
        """Contributions keep the model's shares."""
        own, (var, es) = self._own.risks(levels), self.losses(levels)
        variances = np.ascontiguousarray(self._own.variance_parts), own.volatility
        var_parts = _split(var, own.var_contributions, own.var, *variances)
        es_parts = _split(es, own.es_contributions, own.es, *variances)
        record = self._record(var, 1.0 - levels)
        return Risks(
            self.weights, self.mean, self.volatility, var, es, var_parts, es_parts, record, _uncalibrated=own
        )

    def _record(self, var: Array, tails: Array) -> Record | None:
        if self._recent is None:
            return None
        recent, rows = np.ascontiguousarray(self._recent), self._recent.shape[1]
        unseen = min(self._appended, rows)
        counts = _count_breaches(recent, var, self._own.mean, self._scale, unseen)
        breaches, later, zones = counts[0], counts[1], _zones(counts[0], rows, tails)
        basis: ZoneBasis = (
            "out_of_sample" if unseen == rows else "partly_in_sample" if unseen else "in_sample"
        )
        later_zones = _zones(later, unseen, tails) if unseen else None
        return Record(rows, unseen, breaches, rows * tails, zones, basis, later, unseen * tails, later_zones)
