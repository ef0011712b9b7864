"""The vector autoregressive mean, for markets that close at different hours."""

from collections.abc import Iterator, Sequence

import numpy as np

from densecast.arrays import Array
from densecast.margins.base import Equation
from densecast.margins.leads import find_leads
from densecast.margins.means import LEVEL, Mean, Regression, Reported
from densecast.numerics.kernels import kernel
from densecast.tables import Returns


class VectorAutoregressive(Mean):
    """A sparse VAR(1) mean: mu_t = mu + Phi r_{t-1}, with r_0 the window's mean.

    `find_leads` gives Phi first, and the regressor is Phi r. The constants are the leads' weights and then
    their slopes, each with one row a lead.
    """

    equation = Equation({"mu": {"mu": 1}}, LEVEL, [[0.0]], fixed={"phi": 1.0})

    def prepare(self, sample: Returns, scales: Array) -> Regression:
        returns = sample.values / scales
        constants = np.ascontiguousarray(np.array(find_leads(returns)).transpose(0, 2, 1))
        return Regression(_lead(constants, returns.mean(axis=0)[None])[0], constants)

    def regressor(self, constants: Array, first: Array, returns: Array) -> Array:
        if not self.ties_assets(constants):
            return super().regressor(constants, first, returns)
        rows = np.ascontiguousarray(returns).reshape(-1, constants.shape[2])
        return np.concatenate([first[None], _lead(constants, rows).reshape(returns.shape)])

    def ties_assets(self, constants: Array) -> bool:
        return bool(constants.size)

    def count(self, constants: Array) -> int:
        """The weights are not counted: they follow from the covariance, which is."""
        return int(np.count_nonzero(constants[1]))

    def report(self, constants: Array, assets: Sequence[str], scales: Array) -> Iterator[Reported]:
        """`phi` of "A,B" multiplies A's last return in B's mean. A lagged portfolio is given in full."""
        for number, (weights, slopes) in enumerate(zip(*constants, strict=True), start=1):
            weights, slopes = weights / scales, slopes * scales
            held, followers = np.flatnonzero(weights).tolist(), np.flatnonzero(slopes).tolist()
            if len(held) == 1:
                leader = held[0]
                for i in followers:
                    yield "phi", f"{assets[leader]},{assets[i]}", float(slopes[i] * weights[leader])
            else:
                gross = np.abs(weights).sum()
                yield from ((f"weight{number}", assets[i], float(weights[i] / gross)) for i in held)
                yield from ((f"phi{number}", assets[i], float(slopes[i] * gross)) for i in followers)


@kernel
def _lead(constants: Array, rows: Array) -> Array:
    """Phi r for each row. BLAS would give a row other bits among others than alone."""
    leads = np.zeros(rows.shape)
    for row in range(len(rows)):
        for k in range(constants.shape[1]):
            lagged = 0.0
            for i in range(rows.shape[1]):
                lagged += constants[0, k, i] * rows[row, i]
            for i in range(rows.shape[1]):
                leads[row, i] += constants[1, k, i] * lagged
    return leads
