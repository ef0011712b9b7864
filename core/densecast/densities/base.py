"""What a density declares."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from densecast.arrays import Array
from densecast.densities.laws import Joint
from densecast.numerics.autodiff import Value
from densecast.numerics.linalg.covariance import Covariance
from densecast.parts import Part


class Density(Part):
    """A law for e with mean 0 and covariance R."""

    elliptical: ClassVar[bool] = True  # it depends on e through e' R^-1 e alone
    notes: ClassVar[tuple[str, ...]] = ()  # what an answer should say about how it was computed
    starts: Sequence[Array] = (np.empty(0),)

    def deviance(self, point: Value, measured: Value) -> Value:
        """-2 log f, without log|R|. `measured` is tiles of e' R^-1 e if elliptical, else of R^(-1/2) e."""
        raise NotImplementedError

    def joint(self, point: Array, correlation: Covariance) -> Joint:
        """The law at these parameters, for each of the correlation matrices."""
        raise NotImplementedError

    def conditional_scale(self, point: Array, distance: float, known: int) -> float:
        """If elliptical: how `known` values with this e' R^-1 e scale the others' conditional covariance."""
        raise NotImplementedError

    def report(self, point: Array) -> Array:
        """The parameters that `labels` names."""
        return point

    def alternatives(self, chosen: "Density | None") -> Sequence["Density"]:
        """The shapes that `orders: "auto"` tries next, having chosen this one so far."""
        return ()

    def describe(self, point: Array) -> dict[str, Any]:
        """The family and its parameters, ready for JSON. Those of the assets are lists in their order."""
        described: dict[str, Any] = {"family": self.spec.density}
        for (name, asset), value in zip(self.labels, self.report(point).tolist(), strict=True):
            described[name] = value if asset is None else [*described.get(name, ()), value]
        return described
