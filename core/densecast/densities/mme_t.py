"""The moments expansion on a basis of independent Student t's (Niguez and Perote, 2016)."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from densecast.arrays import Array
from densecast.densities.laws import Joint
from densecast.densities.mme import MomentsExpansion
from densecast.densities.student import MOST_FREEDOM, student_deviance
from densecast.densities.student_mixture import StudentMixtureJoint, student_moments
from densecast.numerics.autodiff import Value
from densecast.numerics.linalg.covariance import Covariance
from densecast.numerics.optimise.space import Space
from densecast.parts import Nests, ParameterLabel
from densecast.spec import Spec


class StudentMomentsExpansion(MomentsExpansion):
    """`mme` with unit-variance t densities and their moments. The last coordinate is 1 / nu.

    The variance needs nu > 2 max(s) + 2. It does not nest `t`, whose coordinates are not independent.
    """

    usual_orders = (4,)
    most_assets = 20
    nests: ClassVar[Nests] = {}
    notes = (
        "Portfolio and marginal figures come from numerical inversion, and are good to 1e-4.",
        "Each conditional PIT is for that asset given all the others, by quadrature.",
    )

    def __init__(self, spec: Spec, assets: Sequence[str]) -> None:
        super().__init__(spec, assets)
        heaviest = 1.0 / (2 * max(self.orders) + 2.5)
        self.space = Space.product(self.space, Space.box([1.0 / MOST_FREEDOM], [heaviest]))
        self.labels = [*self.labels, ParameterLabel("nu")]
        self.starts = [np.append(start, 0.7 * heaviest) for start in self.starts]

    def basis(self, point: Value) -> tuple[Value, Value]:
        moments = student_moments(1.0 / point[-1], self.length + 2)
        return moments, self.terms(moments)

    def basis_deviance(self, point: Value, whitened: Value, variances: Value) -> Value:
        each = student_deviance(1.0 / point[-1], whitened * whitened * variances, 1)
        return each.sum(1).reshape(len(whitened), 1, -1)

    def joint(self, point: Array, correlation: Covariance) -> Joint:
        return StudentMixtureJoint(self.shape(point)[0], float(1.0 / point[-1]), correlation.dense())

    def report(self, point: Array) -> Array:
        return np.append(super().report(point), 1.0 / point[-1])
