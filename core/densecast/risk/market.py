"""The next row's joint law, in the form that revaluation needs."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from densecast.arrays import Array
from densecast.densities.base import Density
from densecast.densities.laws import Joint, Projection
from densecast.numerics.linalg.covariance import Covariance


class Outcomes(Protocol):
    """The laws that are served for some portfolios, calibrated or not: w'r = mean + volatility Z."""

    @property
    def weights(self) -> Array: ...

    @property
    def mean(self) -> Array: ...

    @property
    def volatility(self) -> Array: ...

    @property
    def law(self) -> Projection: ...


class Market(NamedTuple):
    """The next row's joint law.

    In the data's unit. `serve` gives the laws of any weights, with one row a portfolio.
    """

    mean: Array
    volatility: Array
    correlation: Covariance
    family: Density
    point: Array
    joint: Joint
    serve: Callable[[Array], Outcomes]

    @property
    def freedom(self) -> float | None:
        """The degrees of freedom, if the law is Student's t. The normal is taken as one with very many."""
        described = self.family.describe(self.point)
        return {"t": described.get("nu"), "normal": 1e6}.get(described["family"])


def outcomes_at(served: Outcomes, probabilities: Array) -> Array:
    """The quantiles of each portfolio's return."""
    z = served.law.quantile(probabilities[None].repeat(len(served.mean), axis=0))
    return served.mean[:, None] + served.volatility[:, None] * z
