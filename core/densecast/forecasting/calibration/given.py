"""Calibrated portfolios, given some assets' returns."""

from densecast.arrays import Array
from densecast.forecasting.calibration.portfolios import CalibratedPortfolios
from densecast.risk.risks import Risks


class CalibratedGivenPortfolios(CalibratedPortfolios):
    """Portfolios with a conditional mean and volatility, and the shape and scale of their hedged selves."""

    def risks(self, levels: Array) -> Risks:
        """What calibration adds is split by the unexplained variance, of which a given asset has none."""
        own, (var, es) = self._own.risks(levels), self.losses(levels)
        shares = (self._own.variance_parts / self._own.volatility[:, None] ** 2)[:, None]
        var_parts = own.var_contributions + (var - own.var)[..., None] * shares
        es_parts = own.es_contributions + (es - own.es)[..., None] * shares
        return Risks(
            self.weights, self.mean, self.volatility, var, es, var_parts, es_parts, _uncalibrated=own
        )
