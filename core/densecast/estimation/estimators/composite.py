"""For many assets: the summed likelihoods of neighbouring pairs, with a shrunk target.

This is DCC-NL (Engle, Ledoit and Wolf, 2019). A step costs rows x assets, where the full likelihood costs
rows x assets^3.
"""

import numpy as np

from densecast.densities.base import Density
from densecast.densities.normal import Normal
from densecast.dynamics.base import Targets
from densecast.dynamics.scan import Scanner
from densecast.estimation.estimators.second_step import fit_second_step, fit_shape
from densecast.estimation.estimators.two_step import first_step
from densecast.estimation.likelihood import Likelihood
from densecast.estimation.solution import Solution, Stage, unconverged
from densecast.estimation.window import WholeLikelihood, Window
from densecast.numerics.autodiff import Value
from densecast.numerics.linalg.pairs import Pairs, chained_pairs
from densecast.numerics.linalg.shrinkage import shrunk_moment
from densecast.numerics.optimise.space import Space
from densecast.numerics.simd.lanes import WIDTH
from densecast.numerics.simd.tiles import broadcast_groups, to_tiles

_ROUNDS = 3  # of target and search, where the target depends on the parameters


class PairLikelihood(Likelihood):
    """The composite likelihood of neighbouring pairs.

    Takes a density set up for two assets. Neighbours go by name, so that column order does not matter.
    """

    whole = False

    @staticmethod
    def cost(assets: int) -> int:
        return 8 * assets

    def _lay_out(self) -> tuple[Pairs, Scanner, Value]:
        order = np.argsort(self.dynamics.assets)
        pairs = chained_pairs(order)
        vectors = broadcast_groups(to_tiles(self.residuals.standardised), order.repeat(2)[1:-1])
        return pairs, Scanner(pairs, self.dynamics.products), vectors

    def _measure(self, density: Density, states: Value, vectors: Value) -> tuple[Value, Value]:
        both = self.dynamics.distance(states.reshape(-1, 3, WIDTH), vectors.reshape(-1, 2, WIDTH))
        return both[0].reshape(len(states), -1, WIDTH), both[1].reshape(len(states), -1, WIDTH)


def composite(window: Window) -> Solution:
    margin_points, margins, failed = first_step(window)
    dynamics, density, residuals = window.structure.dynamics, window.structure.density, margins.residuals
    paired = (type(density) if density.elliptical else Normal)(density.spec, density.assets[:2])
    count, carry = len(dynamics.space), dynamics.first_carry(residuals)
    dynamics_point = dynamics.starts(residuals)[0]
    targets: Targets = {}
    for _ in range(_ROUNDS if dynamics.drivers_move else 1):
        targets = dynamics.targets(
            residuals, dynamics.drivers(dynamics_point, residuals, carry)[0], shrunk_moment
        )
        _, maximum, lead = fit_second_step(PairLikelihood(dynamics, residuals, window.work, targets), paired)
        dynamics_point, density_point = maximum.point[:count], maximum.point[count:]
    failed += unconverged("the dynamics", maximum.ending)
    by_pairs = WholeLikelihood(window, PairLikelihood, targets, paired)
    stages = [Stage(margin_points.size, Space.product(dynamics.space, paired.space), by_pairs)]

    window.work.phase(0.8, ticks=window.rows / 16)
    full = Likelihood(dynamics, residuals, window.work, targets)
    if density.elliptical:
        # This pass is most of a wide fit. If rows were shrunk, it is made on the real ones instead.
        value = (
            None if len(window.outliers.rows) else float(full.total(dynamics_point, density, density_point))
        )
    else:
        # Pairs would bias the shape, because the mixture's weights are shared out over all n assets.
        density, shape = fit_shape(full, dynamics_point, density)
        window.choose(density)
        density_point, value = shape.point, shape.value
        failed += unconverged("the density", shape.ending)
        whole = WholeLikelihood(window, Likelihood, targets)
        stages.append(Stage(margin_points.size + count, density.space, whole))
    point = np.concatenate([margin_points.ravel(), dynamics_point, density_point])
    return Solution(point, margins, targets, value, stages, failed, lead)
