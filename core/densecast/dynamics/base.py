"""What a dynamics declares. The recursion itself is in `densecast.dynamics.scan`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast.dynamics.scan import Recursion, Scanner
from densecast.numerics.autodiff import Value
from densecast.numerics.linalg.cholesky import squared_distance
from densecast.numerics.linalg.eigen import whiten
from densecast.numerics.linalg.matrices import unit_diagonal
from densecast.numerics.linalg.pairs import Pairs, all_pairs
from densecast.parts import ParameterLabel, Part

Targets = Mapping[str, Value]  # what a dynamics takes from its window; frozen in the fit
Moment = Callable[[Value], Value]  # an estimator of mean(x x')


class Residuals(NamedTuple):
    """The margins' residuals, as a dynamics takes them."""

    raw: Value  # u
    standardised: Value  # e; the same as u where the dynamics models the covariance


class Dynamics(Part):
    """A recursion for a matrix Q. By default it is driven by e e' and R is Q rescaled.

    A fit calls `first_carry`, `drivers`, `targets` and `recursion`, in that order. Their arguments may be
    traced, so they keep to what `densecast.numerics.autodiff` can differentiate.
    """

    models_covariance: ClassVar[bool] = False  # Q is the covariance, and there is no volatility
    drivers_move: ClassVar[bool] = False  # the drivers depend on the parameters
    takes_gaps: ClassVar[bool] = False  # `expected_products` is right for its drivers
    narrower: ClassVar[type["Dynamics"] | None] = None  # a nested dynamics, fitted first to start from
    splits_into_pairs = True  # any two assets follow the same dynamics, as the composite likelihood needs
    products: Sequence[tuple[int, int]] = ((0, 0),)  # the drivers that each weight multiplies
    resting_point: Array | None = None  # where the correlations stand still

    @cached_property
    def pairs(self) -> Pairs:
        return all_pairs(self.size)

    @cached_property
    def scanner(self) -> Scanner:
        return Scanner(self.pairs, self.products)

    @property
    def parameter_count(self) -> int:
        """How many numbers come from the data, the targeted ones too."""
        return len(self.space) + len(self.pairs) - (0 if self.models_covariance else self.size)

    def first_carry(self, residuals: Residuals) -> Value:
        """What `drivers` remembers before the first row, with one column an asset."""
        return np.empty((0, self.size))

    def drivers(self, point: Value, residuals: Residuals, carry: Value) -> tuple[list[Value], Value]:
        """The series whose products drive Q, and what to remember for the rows that follow."""
        return [residuals.standardised], carry

    def expected_products(
        self, point: Array, mean: Array, covariance: Array, carry: Array
    ) -> tuple[list[Array], Array]:
        """In place of `drivers`, for one row of which only e's moments are known: a matrix a product."""
        return [mean[:, None] * mean + covariance] * len(self.products), carry

    def targets(self, residuals: Residuals, drivers: Sequence[Value], moment: Moment) -> Targets:
        """`level` is Q for the first row."""
        if self.models_covariance:
            return {"level": moment(residuals.raw)}
        return {"level": unit_diagonal(moment(residuals.standardised))}

    def recursion(self, point: Value, targets: Targets, pairs: Pairs) -> Recursion:
        raise NotImplementedError

    def penalty(self, point: Value, targets: Targets) -> Value | None:
        """What the search subtracts from the log likelihood, to respect a constraint that is not linear."""
        return None

    def starts(self, residuals: Residuals) -> Sequence[Array]:
        return [np.empty(0)]

    def widen(self, narrower_point: Array) -> Array:
        """The point at which this dynamics is the narrower one."""
        raise NotImplementedError

    def report(self, point: Array, targets: Targets, scales: Array) -> Array:
        """The parameters that `labels` names, in the data's unit."""
        return point

    def is_integrated(self, point: Array) -> bool:
        """Whether the persistence lies on its bound."""
        return False

    def expected(self, recursion: Recursion, state: Array, steps: int) -> Array | None:
        """Q that many rows after `state`, in expectation or near it. None if only simulation can tell."""
        return None

    def split(self, states: Value) -> tuple[Value, Value | None]:
        """Tiles of Q as tiles of R and, if Q is a covariance, of the volatilities."""
        correlation, scale = self.pairs.split(states)
        return correlation, scale if self.models_covariance else None

    def distance(self, states: Value, vectors: Value) -> tuple[Value, Value]:
        """log|V| and e' V^-1 e, where V is the covariance of e."""
        return squared_distance(states, vectors, rescale=not self.models_covariance)

    def whiten(self, states: Value, vectors: Value) -> tuple[Value, Value]:
        """log|V| and R^(-1/2) D^-1 e, where V = D R D."""
        correlation, scale = self.split(states)
        if scale is None:
            return whiten(correlation, vectors)
        log_determinant, whitened = whiten(correlation, vectors / scale)
        return log_determinant + 2.0 * np.log(scale).sum(1).reshape(*log_determinant.shape), whitened

    def measure_at_once(
        self, point: Value, targets: Targets, drivers: Sequence[Value], shocks: Value, elliptical: bool
    ) -> tuple[Value, Value] | None:
        """`distance`, or else `whiten`, for a whole window, if there is a quicker way than through each Q."""
        return None

    def normal_at_once(
        self, point: Value, targets: Targets, drivers: Sequence[Value], shocks: Value
    ) -> Value | None:
        """The normal log likelihood of a whole window, if that is quicker still."""
        return None

    def pair_labels(self, name: str, first: Iterable[int], second: Iterable[int]) -> list[ParameterLabel]:
        """One label for each of these entries of a matrix."""
        return [
            ParameterLabel(name, f"{self.assets[j]},{self.assets[i]}")
            for i, j in zip(first, second, strict=True)
        ]
