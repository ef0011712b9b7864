"""The mean and covariance of one future row. A matrix of all the assets is made only when it is asked for."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from densecast.arrays import Array
from densecast.numerics.linalg.covariance import Covariance
from densecast.numerics.linalg.factor_covariance import FactorCovariance


@dataclass(frozen=True, eq=False)
class Factors:
    """A covariance as `loadings @ covariance @ loadings.T + diag(specific)`."""

    loadings: Array
    covariance: Array
    specific: Array


@dataclass(frozen=True, eq=False)
class Moments:
    """A row's means, volatilities and correlations, in the data's unit and in the order of `assets`."""

    assets: tuple[str, ...]
    mean: Array
    volatility: Array
    _correlation: Covariance = field(repr=False)

    @cached_property
    def correlation(self) -> Array:
        matrix: Array = self._correlation.dense()[0]
        if isinstance(self._correlation, FactorCovariance):
            np.fill_diagonal(matrix, 1.0)
        matrix.flags.writeable = False
        return matrix

    @property
    def covariance(self) -> Array:
        return self.correlation * np.outer(self.volatility, self.volatility)

    @property
    def factors(self) -> Factors | None:
        """The covariance in its factor form. None unless the dynamics is `factor`."""
        if not isinstance(own := self._correlation, FactorCovariance):
            return None
        volatility = self.volatility
        return Factors(
            own.loadings[0] * volatility[:, None], own.factors[0].copy(), own.specific[0] * volatility**2
        )


def cells_of(moments: Moments) -> int:
    """About how many numbers its covariance holds, in the form that its model gives."""
    own = moments._correlation
    return own.loadings.size + own.factors.size if isinstance(own, FactorCovariance) else own.size**2


def is_finite(moments: Moments) -> bool:
    """Each row of a matrix adds up to a finite number only if all of its entries are."""
    with np.errstate(all="ignore"):
        sums = moments._correlation.times(np.ones((1, len(moments.assets))))
        return bool(np.isfinite(moments.mean + moments.volatility**2 + sums).all())
