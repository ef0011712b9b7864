"""Means: mu_t = mu + phi x_t + theta u_{t-1}, where x_t is a regressor known before row t."""

from collections.abc import Iterator, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast.margins.base import Equation
from densecast.numerics.optimise.space import Space
from densecast.tables import Returns

_MOST_ROOT = 0.999
LEVEL = Space.box([-np.inf], [np.inf], size=1.0)
_ROOT = Space.box([-_MOST_ROOT], [_MOST_ROOT], size=1.0)

Reported = tuple[str, str | None, float]  # a name, an asset and a value


class Regression(NamedTuple):
    """What a mean takes from its window before the search."""

    first: Array  # x_1
    constants: Array  # whatever else the regressor needs; frozen in the fit


class Mean:
    """A mean with no regressor."""

    equation: ClassVar[Equation]
    constant_names: ClassVar[tuple[str, ...]] = ()  # the leading constants, which are reported
    assets_needed: ClassVar[int | None] = None
    follows_prices: ClassVar[bool] = False  # the regressor is made of price levels, and not of returns

    def check(self, sample: Returns) -> None:
        """Raise InputError if this mean cannot be fitted on the sample."""

    def prepare(self, sample: Returns, scales: Array) -> Regression:
        return Regression(np.zeros(len(scales)), np.empty(0))

    def regressor(self, constants: Array, first: Array, returns: Array) -> Array:
        """x for each row of scaled returns, and for the row after the last."""
        return np.zeros((len(returns) + 1, len(first)))

    def units(self, constants: Array, scales: Array) -> dict[str, Array]:
        """For each parameter that has a unit, the factors that take it back to the data's."""
        return {"mu": scales}

    def ties_assets(self, constants: Array) -> bool:
        """Whether an asset's regressor may need any of the others."""
        return False

    def count(self, constants: Array) -> int:
        """How many parameters the constants add to those of `constant_names`."""
        return 0

    def report(self, constants: Array, assets: Sequence[str], scales: Array) -> Iterator[Reported]:
        """The constants that are parameters, in the data's unit."""
        for name, value in zip(self.constant_names, constants.tolist(), strict=False):
            yield name, None, value


class Zero(Mean):
    """The zero mean: mu_t = 0."""

    equation = Equation()


class Constant(Mean):
    """A constant mean: mu_t = mu."""

    equation = Equation({"mu": {"mu": 1}}, LEVEL, [[0.0]])


class Autoregressive(Mean):
    """An AR(1) mean: mu_t = mu + phi r_{t-1}, with r_0 the window's mean."""

    equation = Equation({"mu": {"mu": 1}, "phi": {"phi": 1}}, Space.product(LEVEL, _ROOT), [[0.0, 0.0]])

    def prepare(self, sample: Returns, scales: Array) -> Regression:
        return Regression(np.ascontiguousarray(sample.values.T).mean(axis=1) / scales, np.empty(0))

    def regressor(self, constants: Array, first: Array, returns: Array) -> Array:
        return np.concatenate([first[None], returns])


class MovingAverage(Mean):
    """An MA(1) mean: mu_t = mu + theta u_{t-1}, with u_0 = 0."""

    equation = Equation({"mu": {"mu": 1}, "theta": {"theta": 1}}, Space.product(LEVEL, _ROOT), [[0.0, 0.0]])
