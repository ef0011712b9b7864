"""The multivariate moments expansion (Niguez and Perote, 2016)."""

from typing import ClassVar

import numpy as np

from densecast.densities.expansion import SquaredExpansion
from densecast.numerics.autodiff import Value


class MomentsExpansion(SquaredExpansion):
    """The multivariate moments expansion (MME).

    q = 1 + sum_s d_s^2 (x^s - m_s)^2, where m_s = E[x^s] under the basis.
    """

    usual_orders: ClassVar[tuple[int, ...]] = (4, 6)

    def squares(self, moments: Value) -> Value:
        orders, powers = np.array(self.orders), np.eye(self.length)
        centres = moments[orders].reshape(-1, 1)
        return powers[2 * orders] - 2.0 * centres * powers[orders] + centres * centres * self.one
