"""A window of returns, scaled to unit variance, and the model that is to be fitted on it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from densecast.arrays import Array
from densecast.densities.base import Density
from densecast.dynamics.base import Residuals, Targets
from densecast.estimation.likelihood import Likelihood
from densecast.estimation.outliers import shrink_outliers
from densecast.estimation.work import Work
from densecast.margins.margin import MarginPath
from densecast.model import Structure, structure_for
from densecast.numerics.autodiff import Value
from densecast.tables import Returns


class WindowMargins(NamedTuple):
    """The margins' path through a window, and the residuals that the dynamics takes from it."""

    path: MarginPath
    residuals: Residuals


class Window:
    """The rows that a fit uses. The `outliers` are shrunk in `returns`, and whole in `sample`."""

    def __init__(self, structure: Structure, sample: Returns, work: Work) -> None:
        self.structure, self.sample, self.work = structure, sample, work
        self.rows = len(sample.values)
        values, self.outliers = shrink_outliers(sample.values)
        # Along rows of the transpose, so that an asset's scale does not depend on its neighbours.
        self.scales = np.ascontiguousarray(values.T).std(axis=1)
        self.returns = values / self.scales
        mean = structure.margin.mean
        # A shrunk return would shift every later price.
        source = sample if mean.follows_prices else replace(sample, values=values)
        self.regression = mean.prepare(source, self.scales)
        lagged = sample.values / self.scales if mean.follows_prices else self.returns
        self.regressor = mean.regressor(self.regression.constants, self.regression.first, lagged)[:-1]

    @property
    def parameter_count(self) -> int:
        """The structure's, and those that the mean found in these rows."""
        return self.structure.parameter_count + self.structure.margin.mean.count(self.regression.constants)

    def choose(self, density: Density) -> None:
        """Go on with the orders that the second step picked."""
        if density.spec != self.structure.spec:
            self.structure = structure_for(density.spec, density.assets)

    def margins(self, points: Value, level_factor: Value = None) -> WindowMargins:
        path = self.structure.margin.filter(points, self.returns, self.regressor, level_factor)
        return WindowMargins(path, Residuals(path.residuals, path.residuals / np.sqrt(path.variances)))


class WholeLikelihood(NamedTuple):
    """The log density of the scaled returns, as a function of a whole point.

    Further coordinates, one an asset, multiply the levels that the margins target.
    """

    window: Window
    kind: type[Likelihood] = Likelihood
    targets: Targets | None = None
    density: Density | None = None  # unless it is the structure's

    def total(self, point: Value) -> Value:
        """With the dynamics' penalty taken off."""
        likelihood, variances, arguments = self._at(point)
        return likelihood.total(*arguments, penalised=True) - 0.5 * np.log(variances).sum()

    def by_row(self, point: Array) -> Array:
        likelihood, variances, arguments = self._at(point)
        return np.asarray(likelihood.by_row(*arguments) - 0.5 * np.log(variances).sum(axis=1))

    def _at(self, point: Value) -> tuple[Likelihood, Value, tuple[Value, Density, Value]]:
        structure = self.window.structure
        end = structure.margin_count + len(structure.dynamics.space) + len(structure.density.space)
        margin_points, dynamics_point, density_point = structure.split(point[:end])
        path, residuals = self.window.margins(margin_points, point[end:] if len(point) > end else None)
        likelihood = self.kind(structure.dynamics, residuals, self.window.work, self.targets)
        return (
            likelihood,
            path.variances,
            (dynamics_point, self.density or structure.density, density_point),
        )
