"""A model: its parts, and the numbers that a fit froze."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from densecast.arrays import Array, Flags
from densecast.densities import DENSITIES
from densecast.densities.base import Density
from densecast.dynamics import DYNAMICS
from densecast.dynamics.ccc import CCC
from densecast.dynamics.scan import Recursion
from densecast.intraday.profile import Profile
from densecast.margins.fitted import FittedMargins
from densecast.margins.margin import margin_for
from densecast.numerics.autodiff import Value
from densecast.numerics.optimise.space import Space
from densecast.spec import Spec

STANDARDISED_BOUND = "surprise_bound"  # a key of `DenseModel.targets`, in a fit that shrank extreme rows


class Structure:
    """The parts that a spec names, set up for these assets.

    A whole point holds each asset's margin in turn, then the dynamics, then the density.
    """

    def __init__(self, spec: Spec, assets: tuple[str, ...]) -> None:
        self.spec, self.assets = spec, assets
        kind = DYNAMICS[spec.dynamics]
        # One asset has no correlation to model.
        self.dynamics = (kind if len(assets) > 1 or kind.models_covariance else CCC)(spec, assets)
        self.margin = margin_for(spec.mean, spec.volatility, spec.targeting)
        self.density = density_for(spec, assets)
        self.margin_count = len(assets) * len(self.margin.space)

    @cached_property
    def space(self) -> Space:
        return Space.product(*[self.margin.space] * len(self.assets), self.dynamics.space, self.density.space)

    @property
    def parameter_count(self) -> int:
        """How many numbers come from the data, the targeted ones too."""
        targeted = len(self.assets) * self.margin.targets_omega + len(self.margin.mean.constant_names)
        return self.margin_count + targeted + self.dynamics.parameter_count + len(self.density.space)

    def split(self, point: Value) -> tuple[Value, Value, Value]:
        """The margins' points, one row an asset; the dynamics' point; and the density's."""
        end = self.margin_count + len(self.dynamics.space)
        margins = point[: self.margin_count].reshape(len(self.assets), len(self.margin.space))
        return margins, point[self.margin_count : end], point[end:]


@lru_cache(maxsize=64)
def structure_for(spec: Spec, assets: tuple[str, ...]) -> Structure:
    return Structure(spec, assets)


@lru_cache(maxsize=64)
def density_for(spec: Spec, assets: tuple[str, ...]) -> Density:
    return DENSITIES[spec.density](spec, assets)


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """A fitted model: all that filtering needs. Its numbers are for returns divided by `scales`."""

    spec: Spec
    assets: tuple[str, ...]
    scales: Array
    density_point: Array
    spans_gaps: bool = False  # A return after a gap covers the gap too, as one made from prices does.
    levels: tuple[str, ...] = ()  # But not for these assets, whose values are taken as they are.
    profile: Profile | None = None  # Bars within the day are first divided by their slot's scale.

    @cached_property
    def density(self) -> Density:
        return density_for(self.spec, self.assets)

    @property
    def standardised_bound(self) -> float | None:
        """The largest standardised return that calibration takes at its full size. None if any is."""
        return None

    @property
    def floors_calibration(self) -> bool:
        """Whether calibration may only raise a portfolio's volatility above the model's own."""
        return False

    @cached_property
    def spanning(self) -> Flags:
        """The assets whose return after a gap covers the gap."""
        return np.array([self.spans_gaps and asset not in self.levels for asset in self.assets])

    @property
    def handled_warnings(self) -> frozenset[str]:
        """The codes of the warnings on the data whose causes it takes into account."""
        factor = self.spec.dynamics == "factor"
        handled = {
            "overnight-gap": self.profile is not None,
            "asynchronous": factor or self.spec.mean == "var1",
            "many-assets": factor,
        }
        return frozenset(code for code in handled if handled[code])


@dataclass(frozen=True, eq=False, kw_only=True)
class DenseModel(Model):
    """A model with a margin for each asset, and a recursion for a whole matrix."""

    margins: FittedMargins
    dynamics_point: Array
    targets: Mapping[str, Array]
    first_carry: Array

    @cached_property
    def structure(self) -> Structure:
        return structure_for(self.spec, self.assets)

    @property
    def standardised_bound(self) -> float | None:
        return float(self.targets[STANDARDISED_BOUND][0]) if STANDARDISED_BOUND in self.targets else None

    @cached_property
    def recursion(self) -> Recursion:
        dynamics = self.structure.dynamics
        return dynamics.recursion(self.dynamics_point, self.targets, dynamics.pairs)

    @cached_property
    def table(self) -> Array:
        """The recursion's coefficients, as the scan takes them."""
        table: Array = self.recursion.table()
        return table
