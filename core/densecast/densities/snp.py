"""The positive semi-nonparametric density: SNP-II in Del Brio, Niguez and Perote (2010), also called MGC."""

import numpy as np

from densecast.densities.expansion import SquaredExpansion, hermite
from densecast.numerics.autodiff import Value


class SemiNonparametric(SquaredExpansion):
    """The positive semi-nonparametric (SNP) density.

    q = 1 + sum_s d_s^2 He_s(x)^2.
    """

    usual_orders = (2, 4, 6)

    def squares(self, moments: Value) -> Value:
        roots = [hermite(order, self.length // 2 + 1) for order in self.orders]
        return np.array([np.convolve(root, root) for root in roots])
