"""Portfolios under their calibrated laws."""

from typing import Any

import numpy as np
from scipy.special import bdtr

from densecast.arrays import Array
from densecast.forecasting.calibration.semiparametric import SemiparametricLaw
from densecast.forecasting.portfolio import ModelPortfolios, Portfolios
from densecast.risk.risks import Record, Risks, ZoneBasis

_ZONES = np.array(["green", "yellow", "red"])
_ZONE_ENDS = 0.95, 0.9999  # in the binomial distribution function of the breaches


def basel_zones(breaches: Any, rows: int, tails: Any) -> Any:
    """The colour for each count. With hardly any breach due, none at all would pass the yellow mark."""
    at_most = np.where(breaches > 0, bdtr(breaches, rows, tails), 0.0)
    return _ZONES[np.searchsorted(_ZONE_ENDS, at_most, side="right")].tolist()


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
        var_parts = var[..., None] * self._shares(own.var_contributions, own.var)
        es_parts = es[..., None] * self._shares(own.es_contributions, own.es)
        record = self._record(var, 1.0 - levels)
        return Risks(
            self.weights, self.mean, self.volatility, var, es, var_parts, es_parts, record, _uncalibrated=own
        )

    def _shares(self, parts: Array, totals: Array) -> Array:
        """Of a total near 0, as at the level 0.5, shares mean nothing. Those of the variance stand in."""
        own = self._own
        usable = (np.abs(totals) > 0.1 * own.volatility[:, None])[..., None]
        of_variance = (own.variance_parts / own.volatility[:, None] ** 2)[:, None]
        return np.where(usable, parts / np.where(usable, totals[..., None], 1.0), of_variance)

    def _record(self, var: Array, tails: Array) -> Record | None:
        if self._recent is None:
            return None
        rows, limits = self._recent.shape[1], (-var - self._own.mean[:, None]) / self._scale[:, None]
        breached, unseen = self._recent[:, None] < limits[..., None], min(self._appended, rows)
        breaches, later = breached.sum(axis=2), breached[..., rows - unseen :].sum(axis=2)
        zones = basel_zones(breaches, rows, tails)
        basis: ZoneBasis = (
            "out_of_sample" if unseen == rows else "partly_in_sample" if unseen else "in_sample"
        )
        later_zones = basel_zones(later, unseen, tails) if unseen else None
        return Record(rows, unseen, breaches, rows * tails, zones, basis, later, unseen * tails, later_zones)
