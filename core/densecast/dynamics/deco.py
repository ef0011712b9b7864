"""Dynamic equicorrelation, whole or in blocks (Engle and Kelly, 2012)."""

from collections import Counter
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from densecast.dynamics.base import Targets
from densecast.dynamics.cdcc import CDCC
from densecast.dynamics.group_forms import correlation_sums
from densecast.dynamics.scalar import scalar_weights
from densecast.errors import InputError
from densecast.numerics.autodiff import Value, concatenate
from densecast.numerics.linalg.eigen import whiten
from densecast.numerics.linalg.pairs import all_pairs
from densecast.numerics.simd.tiles import broadcast_groups, group_sums, to_tiles
from densecast.parts import Nests
from densecast.spec import Spec
from densecast.wording import listed

_LEAST_ASSETS, _ASSETS_A_GROUP = 60, 6  # from here on, products of matrices beat following each entry of Q


class DECO(CDCC):
    """Dynamic equicorrelation.

    Each correlation is the mean of cDCC's over its pair of groups. Without `blocks` there is one group.

    R is never factorised. With M_gh = rho_gh sqrt(n_g n_h) and M_gg = 1 + (n_g - 1) rho_gg, it acts as M on
    the group sums over sqrt(n_g), and as 1 - rho_gg on the deviations within group g.
    """

    options = frozenset({"blocks"})
    splits_into_pairs = False
    nests: ClassVar[Nests] = {}

    def __init__(self, spec: Spec, assets: Sequence[str]) -> None:
        super().__init__(spec, assets)
        blocks = [members for _, members in spec.blocks or [("", self.assets)]]
        group_of = {asset: group for group, members in enumerate(blocks) for asset in members}
        self._groups = np.array([group_of[asset] for asset in assets])
        self._sizes = np.bincount(self._groups).astype(float)[:, None]
        self._cells = cells = all_pairs(len(blocks))
        # One cell for each pair of groups, and a last one for the diagonal of R.
        numbered = cells.unpack(np.arange(len(cells), dtype=float)).astype(np.int64)
        self._cell_of = numbered[self._groups[self.pairs.first], self._groups[self.pairs.second]]
        self._cell_of[self.pairs.diagonal] = len(cells)
        self._counts = np.maximum(np.bincount(self._cell_of), 1).astype(float)[:, None]
        self._own = (cells.first == cells.second).astype(float)[:, None]
        self._stretch = np.sqrt(cells.outer(self._sizes)) - self._own

    @classmethod
    def settle(cls, spec: Spec, assets: Sequence[str] | None) -> Spec:
        if spec.blocks is None:
            return spec
        named = Counter(asset for _, members in spec.blocks for asset in members)
        known = named if assets is None else set(assets)
        for wrong, fault in (
            ([asset for asset in named if named[asset] > 1], "names {} more than once"),
            ([asset for asset in named if asset not in known], "names {}, which the model does not have"),
            ([asset for asset in assets or () if asset not in named], "leaves out {}"),
        ):
            if wrong:
                problem = fault.format(listed(wrong))
                raise InputError("invalid-spec", f"'blocks' {problem}. Put each asset in exactly one group.")
        return spec

    def split(self, states: Value) -> tuple[Value, None]:
        return broadcast_groups(self._means(states), self._cell_of), None

    def distance(self, states: Value, vectors: Value) -> tuple[Value, Value]:
        log_determinant, whitened = self.whiten(states, vectors)
        return log_determinant, self._across(whitened * whitened)

    def whiten(self, states: Value, vectors: Value) -> tuple[Value, Value]:
        return self._whiten(self._means(states), vectors)

    def measure_at_once(
        self, point: Value, targets: Targets, drivers: Sequence[Value], shocks: Value, elliptical: bool
    ) -> tuple[Value, Value] | None:
        if self.size < _LEAST_ASSETS + _ASSETS_A_GROUP * len(self._sizes):
            return None
        a, b, _ = scalar_weights(point)
        sums = correlation_sums(a, b, targets["level"], drivers[0], self._groups)
        # Within a group, the sum has the diagonal of R, and each other entry twice.
        own, sizes = self._own[:, 0], self._sizes[self._cells.first, 0]
        means = (sums - own * sizes) * ((own * sizes != 1.0) / ((1.0 + own) * self._counts[:-1, 0]))
        means = concatenate([means, np.ones((len(means), 1))], axis=1)
        log_determinant, whitened = self._whiten(to_tiles(means), to_tiles(shocks))
        return log_determinant, self._across(whitened * whitened) if elliptical else whitened

    def _whiten(self, means: Value, vectors: Value) -> tuple[Value, Value]:
        roots = np.sqrt(self._sizes)
        sums = group_sums(vectors, self._groups, len(roots)) / roots
        log_determinant, between = whiten(means[:, :-1] * self._stretch + self._own, sums)
        within = 1.0 - broadcast_groups(means, self._cells.diagonal)
        stretch = 1.0 / np.sqrt(within)
        shift = (between - sums * stretch) / roots
        whitened = vectors * broadcast_groups(stretch, self._groups) + broadcast_groups(shift, self._groups)
        return log_determinant + self._across((self._sizes - 1.0) * np.log(within)), whitened

    def _means(self, states: Value) -> Value:
        return group_sums(self.pairs.split(states)[0], self._cell_of, len(self._counts)) / self._counts

    @staticmethod
    def _across(tiles: Value) -> Value:
        return group_sums(tiles, np.zeros(tiles.shape[1], dtype=np.int64), 1)
