"""What the expansions share. With a basis density g and polynomials q_i for which E_g[q_i] = 1:

    f(x) = prod_i g(x_i) (1/n) sum_i q_i(x_i),    e = R^(1/2) diag(1/k) x,    k_i^2 = Var(x_i)

Each q_i = 1 + sum_s w_is B_s is linear in its weights w, and these are the search's coordinates.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.polynomial.hermite_e import herme2poly

from densecast.arrays import Array
from densecast.densities.base import Density
from densecast.densities.hermite import HermiteJoint
from densecast.densities.laws import LOG_TWO_PI, Joint
from densecast.densities.polynomials import sum_polynomials
from densecast.errors import InputError
from densecast.numerics.autodiff import Value, concatenate
from densecast.numerics.linalg.covariance import Covariance
from densecast.numerics.optimise.space import Space
from densecast.parts import NestedAt, Nests, ParameterLabel
from densecast.spec import Spec

MOST_ORDER = 8
LEAST_PLAIN_SHARE = 1e-4  # q never falls below this, so that no row has a density of 0


def normal_moments(count: int) -> Array:
    """E[x^k] for k below `count`."""
    moments = np.zeros(count)
    moments[::2] = np.cumprod(np.abs(np.arange(-1.0, count - 1.0, 2.0)))
    return moments


def hermite(order: int, length: int) -> Array:
    """The coefficients of He_order, by rising power."""
    return np.pad(herme2poly(np.eye(order + 1)[order]), (0, length - order - 1))


class Expansion(Density):
    """A density that is a basis times a mixture of polynomials.

    The basis is the normal, unless a subclass brings its own. The point starts with the weights.
    """

    elliptical = False
    options = frozenset({"orders"})
    nests: ClassVar[Nests] = {"normal": NestedAt.ON_BOUND}
    usual_orders: ClassVar[tuple[int, ...]]
    degree_per_order: ClassVar[int] = 1

    def __init__(self, spec: Spec, assets: Sequence[str]) -> None:
        super().__init__(spec, assets)
        self.orders = spec.orders if isinstance(spec.orders, tuple) else self.usual_orders
        self.length = self.degree_per_order * max(self.orders) + 1
        self.weight_count = self.size * len(self.orders)
        self.labels = [ParameterLabel(f"d{order}", asset) for asset in assets for order in self.orders]
        self.one = np.eye(self.length)[0]

    @classmethod
    def settle(cls, spec: Spec, assets: Sequence[str] | None) -> Spec:
        if spec.orders == "auto":
            return spec
        orders = tuple(sorted(spec.orders or cls.usual_orders))
        if fault := cls.fault_in(orders):
            raise InputError(
                "invalid-spec",
                f"The 'orders' of the density {spec.density!r} {fault}, and they are {list(orders)}. "
                f"Try {list(cls.usual_orders)}, or 'auto'.",
            )
        return replace(spec, orders=orders)

    @classmethod
    def fault_in(cls, orders: Sequence[int]) -> str | None:
        distinct = len(set(orders)) == len(orders) and max(orders) <= MOST_ORDER
        return None if distinct else f"must all differ, and be at most {MOST_ORDER}"

    def alternatives(self, chosen: Density | None) -> Sequence[Density]:
        held = chosen.orders if isinstance(chosen, Expansion) else ()
        wider = (tuple(sorted([*held, order])) for order in range(2, MOST_ORDER + 1))
        specs = [replace(self.spec, orders=orders) for orders in wider if not self.fault_in(orders)]
        return [type(self)(spec, self.assets) for spec in specs]

    def terms(self, moments: Value) -> Value:
        """B_s, one row an order, by rising power. Each has mean 0 under the basis."""
        raise NotImplementedError

    def basis(self, point: Value) -> tuple[Value, Value]:
        """The basis density's moments, up to two beyond the degree of q, and `terms` at them."""
        return self._normal_basis

    def basis_deviance(self, point: Value, whitened: Value, variances: Value) -> Value:
        """-2 sum_i log g(k_i z_i)."""
        squares = concatenate([np.tile([LOG_TWO_PI, 0.0], (self.size, 1)), variances], axis=1)
        return sum_polynomials(whitened, squares)

    def weights(self, point: Value) -> Value:
        return point[: self.weight_count].reshape(self.size, len(self.orders))

    def shape(self, point: Value) -> tuple[Value, Value]:
        """Each q_i by rising power, and each k_i^2, one row an asset."""
        moments, terms = self.basis(point)
        polynomials = self.one + self.weights(point) @ terms
        return polynomials, 1.0 + (polynomials @ moments[2:, None] - 1.0) / self.size

    def deviance(self, point: Value, measured: Value) -> Value:
        polynomials, variances = self.shape(point)
        log_variances = np.log(variances)
        stretched = polynomials * np.exp(log_variances * (0.5 * np.arange(self.length))) / self.size
        correction = -2.0 * np.log(sum_polynomials(measured, stretched)) - log_variances.sum()
        return self.basis_deviance(point, measured, variances) + correction

    def joint(self, point: Array, correlation: Covariance) -> Joint:
        return HermiteJoint(self.shape(point)[0], normal_moments(self.length + 4), correlation.dense())

    @cached_property
    def _normal_basis(self) -> tuple[Array, Array]:
        moments = normal_moments(self.length + 2)
        return moments, self.terms(moments)


class SquaredExpansion(Expansion):
    """An expansion in squared polynomials, which is positive by construction.

    q = (1 + sum_s d_s^2 P_s) / E[...] for squares P_s, which is a mixture of 1 and each P_s / E[P_s].

    In d, the normal is a stationary point and the sign is not identified. The mixture's weights have neither
    trouble.
    """

    degree_per_order = 2

    def __init__(self, spec: Spec, assets: Sequence[str]) -> None:
        super().__init__(spec, assets)
        count, orders = self.weight_count, len(self.orders)
        sums = np.kron(np.eye(self.size), np.ones(orders))
        self.space = Space.box([0.0] * count, [np.inf] * count).where(sums, at_most=1.0 - LEAST_PLAIN_SHARE)
        self.starts = [np.full(count, share / orders) for share in (0.05, 0.4, 0.0)]

    def squares(self, moments: Value) -> Value:
        """P_s, one row an order, by rising power."""
        raise NotImplementedError

    def terms(self, moments: Value) -> Value:
        squares = self.squares(moments)
        return squares / (squares @ moments[:-2, None]) - self.one

    def report(self, point: Array) -> Array:
        weights, moments = self.weights(point), self.basis(point)[0]
        plain_shares = 1.0 - weights.sum(axis=1, keepdims=True)
        return np.asarray(np.sqrt(weights / plain_shares / (self.squares(moments) @ moments[:-2])).ravel())
